"""A short cut for the Kalman filter on a time-varying model.

Only two recursions must go tick by tick, and each gets a loop with nothing else in it: a forecast of the covariances,
and then the means. In between, the filter's own equations take one step from every forecast at once, with the ticks as
their runs. That gives the gains and the outputs, and must confirm each next forecast.
"""

from typing import Any

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dposv, dpotrf

from bdfault.core.estimators import beliefs
from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.gaussian import only
from bdfault.core.estimators.kalman import Kalman
from bdfault.core.models.scales import information
from bdfault.core.numerics.factors import root_of
from bdfault.core.numerics.linalg import Array, mul, outer, symmetric
from bdfault.core.offline.leaping import FORESEEN, SHORTEST_LEAP, matrices_agree

_BLOCK = 1 << 14  # numbers in the covariances of one sweep


class Sweep:
    """Like a :class:`~leaping.Leap`, for the ticks from ``first`` on, whose measured channels are ``valid``."""

    varying = ("x", "residual")
    weight_root = None

    def __init__(self, estimator: Estimator, P: Array, first: int, valid: Array) -> None:
        model, view, count = estimator.model, estimator._first_view, len(valid)
        self._M = M = model._over(range(first, first + count))
        both, self._valid = outer(valid, valid), valid
        C, R = map(np.ascontiguousarray, only(valid, M.C, M.R))
        forecast = _forecast(P, *(np.broadcast_to(each, (count, *each.shape[-2:])) for each in (M.A, C, M.Q, R)))

        sharpness, zero = np.maximum(view.sharpness, information(M.C, M.R)), np.zeros(len(P))
        prior = beliefs.predict(Belief.plain(zero, forecast[:-1]), M.A, 0.0, M.Q, sharpness, view.changing)
        after, gain = beliefs.fuse(prior, C, R, np.zeros(valid.shape))
        self.confirmed = not prior.rooted and matrices_agree(P, after.P, forecast[1:], FORESEEN)
        self.fixed: dict[str, Any] = {"P": after.P, "weight": gain.weight * both, "dof": valid.sum(1, keepdims=True)}
        self._K, self._kept = gain.K, np.ascontiguousarray(M.A - mul(gain.K, C, M.A))

    def over(self, state: Belief, y: Array, u: Array | None, targets: dict[str, Array]) -> Belief:
        """Fill the ``(ticks, runs, width)`` targets, and return the state after the last tick."""
        M, valid = self._M, self._valid[..., None]
        y = np.where(valid, y.reshape(len(y), -1, y.shape[-1]).mT, 0.0)
        drive = np.zeros((len(y), M.A.shape[-1], 1))
        if u is not None:
            u = u.reshape(len(u), -1, u.shape[-1]).mT
            drive, y = M.B @ u, y - M.D @ u
        x = np.empty((len(y) + 1, M.A.shape[-1], y.shape[-1]))
        x[0], x[1:] = np.atleast_2d(state.x).T, drive + self._K @ ((y - M.C @ drive) * valid)
        rows = list(x)
        for kept, before, after in zip(self._kept, rows, rows[1:], strict=False):
            after += kept.dot(before)
        targets["x"][...], targets["residual"][...] = x[1:].mT, ((y - M.C @ (M.A @ x[:-1] + drive)) * valid).mT
        return Belief.plain(x[-1].T.reshape(state.x.shape), np.ascontiguousarray(self.fixed["P"][-1]))


class Sweeper:
    """Finds the sweeps, for runs that all measure the same channels."""

    def __init__(self, estimator: Estimator, valid: Array | None, ticks: int) -> None:
        self._estimator, self._next = estimator, 0
        self._reach = max(_BLOCK // max(estimator.model.n_states, estimator.n_channels) ** 2, SHORTEST_LEAP)
        self._valid = (
            np.ones((ticks, estimator.n_channels), bool)
            if valid is None
            else valid.reshape(ticks, -1, valid.shape[-1])[:, 0]
        )

    @staticmethod
    def suits(estimator: Estimator, valid: Array | None) -> bool:
        alike = valid is None or valid.ndim == 2 or bool((valid == valid[:, :1]).all())
        kind = type(estimator)
        return alike and isinstance(estimator, Kalman) and kind.__module__.startswith("bdfault.")

    def plan(self, state: Belief, row: int) -> tuple[Sweep, int] | None:
        valid = self._valid[row : row + self._reach]
        if row < self._next or len(valid) < SHORTEST_LEAP or state.rooted:
            return None
        try:
            if (sweep := Sweep(self._estimator, state.P, row + 1, valid)).confirmed:
                return sweep, len(valid)
        except FloatingPointError:
            pass
        self._next = row + len(valid)  # these ticks need the filter's full care
        return None


def _forecast(P: Array, A: Array, C: Array, Q: Array, R: Array) -> Array:
    """``P`` and each covariance after it. The Cholesky factor of the covariance of ``[y; x]`` ends in the next root."""
    m, roots, CQ = R.shape[-1], [root_of(P)], C @ Q
    steps, noises = np.concatenate([C @ A, A], axis=1), np.block([[CQ @ C.mT + R, CQ], [CQ.mT, Q]])
    for step, noise in zip(steps, noises.mT, strict=True):
        factor, failed = dpotrf(dsyrk(1.0, step.dot(roots[-1]).T, 1.0, noise, 1, 1, 1), 1, 1, 1)
        if failed:
            return _forecast_singular(P, A, C, Q, R)
        roots.append(factor[m:, m:])
    L = np.array(roots)
    covariances = symmetric(L @ L.mT)
    covariances[0] = P
    return covariances


def _forecast_singular(P: Array, *matrices: Array) -> Array:
    """The same where something is known exactly, by the shortest form of the update."""
    covariances = [P]
    for i, (A, C, Q, R) in enumerate(zip(*matrices, strict=True)):
        P = A.dot(P if i % 4 else symmetric(P)).dot(A.T) + Q
        CP = C.dot(P)
        _, gain, failed = dposv(CP.dot(C.T) + R, CP)
        if failed:
            raise FloatingPointError
        P -= CP.T.dot(gain)
        covariances.append(P)
    return symmetric(np.array(covariances))
