"""Setting single samples aside. The members' gains stay as they are, so runs go on sharing their covariances."""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.fault_tolerant.bank import TOP, Gains, per_sigma, times
from bdfault.core.numerics.linalg import Array

GATE = 3.5  # sigmas. A healthy sample is beyond it once in 2,000
_HUGE = 1e7  # sigmas, beyond which the rounding of one sample would drown the others


class Update(NamedTuple):
    move: Array  # K r, for each rung and member
    scores: Array  # of each rung, member and channel; an outlier keeps the one that gave it away
    aside: Array  # for each member and channel
    worst: Array  # each top member's largest squared score
    stake: Array  # for each member, the factor by which losing those samples may raise the variance of its error


def gate(precision: Array, R: Array) -> Array:
    """The squared score that marks an outlier. It is higher for a channel that the others replace badly, by just so
    much that losing a healthy sample by chance costs the same on every channel."""
    return GATE**2 + 2 * np.log(_stake(precision, R))


def update(gains: Gains, r: Array, R: Array, noise: Array, slack: Array, quiet: Array) -> Update:
    """Each member's update without the samples that its top rung finds beyond the gate, worst first (Baarda).

    ``R`` is each channel's variance. A healthy score has the variance of its channel's ``noise`` times its member's
    ``slack``. In the runs that are ``quiet``, a lower rung has a say in which sample is the worst.
    """
    size, out = gains.size, times(gains.maps, r)
    scores = out[:, :, size:]
    squared = (scores[TOP] * gains.per_sigma[TOP]) ** 2
    found = Update(out[:, :, :size], scores, np.zeros(squared.shape, bool), squared.max(1), np.ones(slack.shape))
    member, run = np.nonzero(found.worst > GATE**2 * slack)
    if len(run):
        own, scale = run * (gains.maps.shape[-1] > 1), (noise[:, run] * slack[member, run]).T
        precision = gains.precision[:, member, :, own]
        z = scores[:, member, :, run] * gains.per_sigma[:, member, :, own]
        channel, left = _worst(z**2, scale * gate(precision[:, TOP], R), quiet[run])
        if (huge := left & (found.worst[member, run] > _HUGE**2)).any():
            r = r.copy()
            r[:, member[huge], channel[huge], run[huge]] = 0.0
            out[...] = times(gains.maps, r)
        part, aside, pairs = out[:, member, :, run], np.zeros(scale.shape, bool), np.arange(len(run))
        earlier: list[tuple[Array, Array]] = []
        while left.any():
            # Gaussian elimination of the channel gives the update of a filter that did not get this sample.
            column = gains.maps[:, member, :, channel, own]
            for before, pivot in earlier:
                column = column - before * (before[pairs, :, size + channel] / pivot)[..., None]
            pivot = np.where(left[:, None], column[pairs, :, size + channel], np.inf)
            earlier.append((column, pivot))
            part -= column * (part[pairs, :, size + channel] / pivot)[..., None]
            precision = precision - column[..., size:] ** 2 / pivot[..., None]
            aside[pairs, channel] |= left
            found.stake[member[left], run[left]] *= _stake(pivot[left, TOP], R[channel[left]])
            rest = part[..., size:] * per_sigma(precision, gains.least[:, 0]) * ~aside[:, None]
            z = np.where(aside[:, None], z, rest)
            channel, left = _worst(rest**2, scale * gate(precision[:, TOP], R), quiet[run])
    scores *= gains.per_sigma
    if len(run):
        part[..., size:] = z
        out[:, member, :, run], found.aside[member, :, run] = part, aside
    return found


def _stake(precision: Array, R: Array) -> Array:
    return 1 / np.clip(precision * R, 1e-16, 1.0)


def _worst(squared: Array, gate: Array, quiet: Array) -> tuple[Array, Array]:
    """The channel to blame, and whether there is one."""
    top = squared[:, TOP]
    both = np.where(quiet[:, None], np.minimum(top, squared[:, min(1, squared.shape[1] - 1)]), top)
    # Equal sensors have equal scores, and rounding must not be what chooses between them.
    both *= 1 + 1e-6 * np.arange(gate.shape[-1])
    return np.where(top > gate, both - gate, -np.inf).argmax(-1), (top > gate).max(-1)
