"""Putting each measured angle on the turn that the filter expects, after which it is a measurement like any other."""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.linearising import About, Linearised, held, known_terms, sampled
from bdfault.core.models.model import Model
from bdfault.core.models.nonlinear import NonlinearModel
from bdfault.core.numerics.linalg import Array, apply, sandwich

_LEAN = 1 / 8  # of a channel's last residual, so that a sensor which is off by half a turn stays off on one side


class Last(NamedTuple):
    """The last estimate, and each channel's last residual."""

    x: Array
    P: Array
    residual: Array


def unwrapped(
    model: Model, periods: Array, last: Last, k: int, y: Array, u: Array | None, valid: Array | None
) -> tuple[Array, Array]:
    """``y`` with whole turns added, and the residuals. ``periods`` is 0 for a channel that is no angle."""
    M, known = model.at(k), np.ones(len(periods), bool) if valid is None else valid
    surprise = np.where(known, y - _expected(model, k, last.x, u), last.residual)
    r = (surprise - _LEAN * last.residual) * known
    turns = _turns(r, periods)
    r = r - turns * periods
    if len(periods) > 1 and (far := np.asarray(((4 * np.abs(r) > periods) & (periods > 0)).any(-1))).any():
        A, C = M.A, M.C
        if isinstance(model, NonlinearModel):
            A, C, *_ = Linearised.about(model.dynamics, M, k, About(last.x), u)
        S = np.broadcast_to(sandwich(C, sandwich(A, last.P) + M.Q) + M.R, (*r.shape, len(periods)))
        turns[far] += _agreeing(r[far], S[far], np.broadcast_to(known, r.shape)[far], periods, M.R.diagonal())
    return y - turns * periods, surprise - turns * periods


def _expected(model: Model, k: int, x: Array, u: Array | None) -> Array:
    if isinstance(model, NonlinearModel):
        dynamics = model.dynamics
        return dynamics.output(k, dynamics.step(k, x, held(dynamics, u)), sampled(dynamics, u))
    M = model.at(k)
    drive, level = known_terms(M, model.operating_point, u)
    return apply(M.C, apply(M.A, x) + drive) + level


def _turns(r: Array, periods: Array) -> Array:
    return np.round(r / np.where(periods > 0, periods, np.inf))


def _agreeing(r: Array, S: Array, left: Array, periods: Array, noise: Array) -> Array:
    """More turns, so that sensors which read 179° and −179° agree with each other even if the prediction is 0°.

    The channels are fused one by one, the least surprising first, and each takes the turn that those before it expect.
    """
    runs, turns = np.arange(len(r)), np.zeros(r.shape)
    for _ in range(len(periods) - 1):
        variances = np.maximum(S.diagonal(0, 1, 2), noise + 1e-300)
        j = np.where(left, np.abs(r) / np.sqrt(variances), np.inf).argmin(1)
        gain = S[runs, :, j] / variances[runs, j, None] * left[runs, j, None]
        r, S = r - gain * r[runs, j, None], S - gain[..., None] * S[runs, None, j]
        left[runs, j] = False
        more = _turns(r, periods) * left
        r, turns = r - more * periods, turns + more
    return turns
