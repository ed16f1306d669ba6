"""A look at a nonlinear system around its operating point: its Jacobians, its scales, and what its outputs depend on.

Finite differences need a step for each variable, and the integrator a size for each state's error. Both come from the
model's natural units (see ``scales``), and so do not depend on the user's. Those follow from the Jacobians in turn, so
the two are found together.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bdfault.core.models.dynamics import Dynamics, around, slopes, steps_at
from bdfault.core.models.functions import Call
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.scales import natural_scales
from bdfault.core.numerics.linalg import Array

_ROUNDS = 8
_DECADES = 24  # over which a step is sought
_BENT = 0.1  # the share of its linear terms by which a function may depart from them within a scale
_PROBES = 6


class Survey(NamedTuple):
    value: Array  # of the update and then the output
    J: Array  # their Jacobian by [x; u; d]
    scales: Array
    felt: Array  # for each channel and each of [x; u; d], whether the one depends on the other anywhere near


def survey(dynamics: Dynamics, point: Array, guess: Array, discretised: Callable[[Array], Matrices]) -> Survey:
    """``point`` is ``[x; u; d]``, and ``guess`` a first size for each. ``discretised(J)`` has ``[B E]`` as its E."""
    n, middle = dynamics.f.shape[0], point[:, None, None]
    numeric = dataclasses.replace(dynamics, dfdx=None, dhdx=None)

    def both(points: Array, *, strict: bool = False) -> Array:
        call = Call(None, dynamics.params, {}, strict)
        x, inputs = points[:n].swapaxes(1, 2), points[n:].swapaxes(1, 2)  # as runs, so that each has inputs of its own
        with np.errstate(all="ignore"):
            return np.concatenate([numeric.update(0.0, x, inputs, call), numeric.measure(x, inputs, call)]).swapaxes(
                1, 2
            )

    def jacobian(scales: Array) -> Array:
        steps = steps_at(middle, scales)
        return slopes(both(around(middle, steps, 0, len(point))), steps)[..., 0].T

    def straightened(scales: Array, J: Array, noticed: Array) -> Array:
        least = 1e-6 * np.minimum(scales, guess)  # a jump is bent at any scale
        for _ in range(_DECADES):
            moves = both(around(middle, scales[:, None], 0, len(point)))[:, 1:, 0] - value[:, None]
            misses = np.abs(moves - np.hstack([J * scales, -J * scales]))
            bent = (misses > _BENT * np.maximum(noticed, np.abs(J) @ scales)[:, None]).any(0).reshape(2, -1).any(0)
            if not (bent := bent & (scales > least)).any():
                break
            scales = np.where(bent, scales / 10, scales)
        return scales

    value = both(middle, strict=True)[:, 0, 0]
    scales, J = _first_steps(jacobian, guess)
    for _ in range(_ROUNDS):
        if not np.isfinite(J).all():
            raise ValueError(
                f"{dynamics.f.name} or {dynamics.h.name} is not finite on either side of the operating point, where "
                f"{dynamics.f.describe(point[:n])}: give x0 or operating_point within their domain"
            )
        found = natural_scales(discretised(J))
        natural = np.where(
            J.any(0), np.r_[found.states, found.disturbances], np.minimum(guess, np.r_[found.states, guess[n:]])
        )
        noticed = np.r_[found.states / (1.0 if dynamics.period else dynamics.dt), found.channels]
        before, scales = scales, straightened(natural, J, noticed)
        J = jacobian(scales)
        if np.isfinite(J).all() and (np.abs(np.log(scales / before)) < 0.5).all():
            break
    _confirm_jacobians(dynamics, point, J, scales, noticed)

    felt, random = J[n:] != 0, np.random.default_rng(0)
    for size in np.logspace(0, 3, _PROBES):
        near = middle + (size * scales * random.normal(size=len(point)))[:, None, None]
        outputs = both(around(near, size * scales[:, None], 0, len(point)))[n:, :, 0]
        felt |= (np.abs(outputs[:, 1:] - outputs[:, :1]) > 0).reshape(len(felt), 2, -1).any(1)
    return Survey(value, J, scales, felt)


def _first_steps(jacobian: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
    """The guess, made larger where it moves nothing and smaller where it leaves the domain, and the Jacobian."""
    scales, trial, J = guess, guess, jacobian(guess)
    for _ in range(_DECADES // 4):
        lost, still = ~np.isfinite(J).all(0), ~J.any(0)
        if not (lost | still).any():
            break
        trial = trial * np.where(lost, 1e-4, np.where(still, 1e4, 1.0))
        other = jacobian(trial)
        better = np.isfinite(other).all(0) & (lost | still & other.any(0))
        scales, J = np.where(better, trial, scales), np.where(better, other, J)
    return scales, J


def _confirm_jacobians(dynamics: Dynamics, point: Array, J: Array, scales: Array, noticed: Array) -> None:
    n = dynamics.f.shape[0]
    x, u = point[:n, None, None], dynamics.usual[:, None, None]
    for given, rows in ((dynamics.dfdx, slice(n)), (dynamics.dhdx, slice(n, None))):
        if given is not None:
            theirs, ours = given(0.0, x, u, Call(None, dynamics.params, {}, strict=True)).reshape(-1, n), J[rows, :n]
            excess = np.abs(theirs - ours) - 1e-3 * np.abs(ours) - 1e-5 * noticed[rows, None] / scales[:n]
            if (excess > 0).any():
                i, j = np.argwhere(excess > 0)[0]
                raise ValueError(
                    f"{given.name} has {theirs[i, j]:.6g} at [{i}, {j}] at the operating point, but finite differences "
                    f"give {ours[i, j]:.6g}: correct it, or leave it out"
                )
