"""The estimate: the members mixed by their probabilities, and each state's blend of the rungs."""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.fault_tolerant.bank import TOP, Gains, of_member
from bdfault.core.estimators.fault_tolerant.fit import running
from bdfault.core.numerics.linalg import Array

_KEEP = 1 - 1 / np.array([8.0, 48.0])[:, None, None, None]  # of the running means
_ENERGY_MEMORY = 6.0
_USUAL_ENERGY, _PER_ENERGY = 1.5, 10.0  # a state's error grows faster with a rough disturbance than its corrections do
_SIGNIFICANT = 12.0  # the unrest from which the calm rung is given up
_CAUTION = 2.0  # on a squared bias, since to overrate one costs little and to underrate it much
_APART, _MOST_HIDDEN = 3.0**2, 20.0**2  # in variances of the top rung, and of the one that is behind it
_CLEAR = 24.0  # an unrest that calm conditions do not bring


class Unrest(NamedTuple):
    """Running statistics of the corrections that each rung but the top makes to each state, in sigmas."""

    means: Array
    energy: Array


class Blend(NamedTuple):
    x: Array  # with d
    P: Array  # without
    unrest: Unrest


def start_unrest(rungs: int, size: int) -> Unrest:
    return Unrest(np.zeros((len(_KEEP), rungs - 1, size, 1)), np.ones((rungs - 1, size, 1)))


def blend(
    x: Array, move: Array, gains: Gains, trust: Array, leader: Array, unrest: Unrest, noise: Array, n: int
) -> Blend:
    """From every filter's state and the correction that it has just made, and each member's weight."""
    split = np.flatnonzero(trust.max(0) < 1)

    def mixed(array: Array) -> Array:
        whole = of_member(array, leader, 1)
        if len(split):
            whole = np.array(np.broadcast_to(whole, (*whole.shape[:-1], len(leader))))
            part = array[..., split] if array.shape[-1] > 1 else array
            whole[..., split] = np.einsum("lj...r,jr->l...r", part, trust[:, split])
        return whole

    means = mixed(x)
    weights = shares = np.ones((len(x), x.shape[2], 1))
    if len(x) > 1:
        unrest, worst = _add(unrest, mixed(move[:TOP]) * of_member(gains.per_move, leader, 1))
        weights, shares = _climb(means, mixed(gains.variance), worst, noise)
    estimate, sigmas = np.einsum("lsr,lsr->sr", weights, means), np.sqrt(shares[:, :n])
    P = np.einsum("labr,lar,lbr->abr", mixed(gains.P[:, :, :n, :n]), sigmas, sigmas)
    if len(split):
        apart = (x[:, :, :n, split] * np.broadcast_to(weights, means.shape)[:, None, :n, split]).sum(0)
        apart = (apart - estimate[:n, split]) * np.sqrt(trust[:, None, split])
        P[..., split] += np.einsum("jar,jbr->abr", apart, apart)
    return Blend(estimate, P, unrest)


def at_rest(unrest: Unrest) -> Array:
    """Whether the first rung that follows a disturbance has been keeping up with it."""
    return unrest.energy[1:2].max((0, 1), initial=0.0) < _SIGNIFICANT


def _add(old: Unrest, z: Array) -> tuple[Unrest, Array]:
    """The new statistics, and the worst of them as a squared standard normal."""
    squared = z * z
    new = Unrest(_KEEP * old.means + np.sqrt(1 - _KEEP**2) * z, running(old.energy, z * z, 1 / _ENERGY_MEMORY))
    worst = np.maximum(np.maximum((new.means**2).max(0), new.energy), squared)
    worst += _PER_ENERGY * np.maximum(new.energy - _USUAL_ENERGY, 0.0)
    return new, np.maximum(worst, worst.max(1, keepdims=True) / 2)  # one state's unrest foretells the others'


def _climb(x: Array, variance: Array, unrest: Array, noise: Array) -> tuple[Array, Array]:
    """Each rung's weight in the estimate of each state, and its share in the variance.

    A rung whose corrections are too large by some factor is taken to have a bias b of about as many sigmas. The
    blend of the rungs above it is noisier by a variance D, and then deserves the weight b² / (b² + D).
    """
    spread, weights, shares = variance[TOP], np.ones(x.shape), np.ones(x.shape)
    inherited: Array | float = 1e-300  # what has clearly left a faster rung behind has left this one too
    for rung in reversed(range(len(x) - 1)):
        bias = _CAUTION * unrest[rung] * variance[rung] + inherited
        inherited = np.maximum(inherited, bias - _CAUTION * _CLEAR * variance[rung])
        # A disturbance near a zero of the plant hardly shows in the corrections, but it does against the top rung.
        beyond = (x[rung] - x[TOP]) ** 2 - _APART * noise * variance[TOP]
        bias += np.minimum(np.maximum(beyond, 0.0), _MOST_HIDDEN * variance[rung])
        if not rung:  # the calm rung may be so sure of a state that its sigma is no measure
            apart = ((weights[1:] * x[1:]).sum(0) - x[0]) ** 2
            bias += np.clip(unrest[rung] / _SIGNIFICANT - 1, 0.0, 1e20) ** 2 * (spread + apart)
        extra = np.maximum(spread - variance[rung], 0.0)
        weights[rung], up = extra / (bias + extra), bias / (bias + extra)
        weights[rung + 1 :] *= up
        up *= up
        shares[rung + 1 :] *= up
        shares[rung] = 1 - up
        spread = up * spread + shares[rung] * variance[rung]
    return weights, shares
