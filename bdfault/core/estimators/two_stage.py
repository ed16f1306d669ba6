"""The optimal two-stage filter of Hsieh and Chen (1999)."""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.base import Estimate, report
from bdfault.core.estimators.gaussian import Gaussian, fuse, predict
from bdfault.core.estimators.random_walk import RandomWalkEstimator, entries
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, SingularError, apply, diagonal, eye, mul, sandwich, symmetric, whitener


class Stages(NamedTuple):
    """Two independent estimates, with ``x = x̄ + V d``."""

    free: Gaussian  # x̄, P̄
    walk: Gaussian  # d, P_d
    V: Array

    def joined(self) -> Gaussian:
        x = self.free.x + apply(self.V, self.walk.x)
        return Gaussian(x, symmetric(self.free.P + sandwich(self.V, self.walk.P)))


class TwoStageStep(NamedTuple):
    stages: Stages
    residual: Array
    weight: Array
    N: Array  # how d shows in the residual


def over(X: Array, P: Array) -> Array:
    """``X P⁻¹`` for a covariance in which some components may be known exactly."""
    try:
        W = whitener(P + eye(P.shape[-1]) * (diagonal(P) == 0)[..., None])
    except SingularError:
        return mul(X, np.linalg.pinv(P, hermitian=True))
    return mul(X, W.mT, W)


def two_stage_step(
    stages: Stages, view: View, y: Array, Bu: Array | float, *, E: Array, F: Array, Qd: Array, Qxd: Array
) -> TwoStageStep:
    A, C, R = view.A, view.C, view.R
    d, P_d = stages.walk.x, stages.walk.P + Qd
    U_bar = mul(A, stages.V) + E
    cross = Qxd - mul(U_bar, Qd)
    U = U_bar + over(cross, P_d)
    prior = predict(stages.free, A, Bu + apply(U_bar - U, d), view.Q - mul(Qxd, U_bar.mT) - mul(U, cross.mT))

    r_free = y - apply(C, prior.x)
    free, free_gain = fuse(prior, C, R, r_free)
    N = mul(C, U) + F
    r = r_free - apply(N, d)
    walk, walk_gain = fuse(Gaussian(d, P_d), N, sandwich(C, prior.P) + R, r)
    return TwoStageStep(Stages(free, walk, U - mul(free_gain.K, N)), r, walk_gain.weight, N)


class TwoStage(RandomWalkEstimator):
    """The augmented filter's estimate from two small filters, without forming the large one."""

    def start(self) -> Stages:
        walk = Gaussian(np.zeros(len(self._Qb)), self._Pb0)
        return Stages(Gaussian(self.model.x0, self.model.P0), walk, np.zeros_like(self._Qxb))

    def update(self, state: Stages, view: View, y: Array, Bu: Array | float) -> tuple[Stages, Estimate]:
        E, F = entries(view)
        stages, r, weight, _ = two_stage_step(state, view, y, Bu, E=E, F=F, Qd=self._Qb, Qxd=self._Qxb)
        return stages, report(view, *stages.joined(), r, weight, len(view.C), **self._named(stages.walk.x))
