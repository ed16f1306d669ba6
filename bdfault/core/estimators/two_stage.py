"""The optimal two-stage filter of Hsieh and Chen (1999)."""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.base import Estimate, report
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.gaussian import Gain, Gaussian, Moments, fuse, predict
from bdfault.core.estimators.random_walk import RandomWalkEstimator, Walk, joint_step
from bdfault.core.models.scales import is_wide
from bdfault.core.models.view import View
from bdfault.core.numerics.factors import above, beside, over
from bdfault.core.numerics.linalg import Array, apply, diagonal, mul, sandwich, symmetric, zeros


class Stages(NamedTuple):
    """Two independent estimates, with ``x = x̄ + V d``.

    While they are wide, their equations would cancel to rounding error. They are then kept as the root of ``[x; d]``,
    with the two marginals in ``free`` and ``walk`` and with ``V = 0``, and take the augmented filter's step.
    """

    free: Gaussian  # x̄, P̄
    walk: Gaussian  # d, P_d
    V: Array
    root: Array

    @classmethod
    def of(cls, joint: Belief, n: int) -> "Stages":
        """From a belief about ``[x; d]``, where ``x`` has ``n`` entries."""
        x, P = joint.x[..., :n], joint.P[..., :n, :n]
        walk, cross = Gaussian(joint.x[..., n:], joint.P[..., n:, n:]), joint.P[..., :n, n:]
        if joint.rooted:
            return cls(Gaussian(x, P), walk, np.zeros(cross.shape[-2:]), joint.factor())
        V = over(cross, walk.P)
        return cls(Gaussian(x - apply(V, walk.x), symmetric(P - sandwich(V, walk.P))), walk, V, joint.root)

    def joined(self) -> Gaussian:
        x = self.free.x + apply(self.V, self.walk.x)
        return Gaussian(x, symmetric(self.free.P + sandwich(self.V, self.walk.P)))

    def joint(self) -> Belief:
        return joint_belief(self.joined(), self.walk, mul(self.V, self.walk.P))._replace(root=self.root)


def joint_belief(state: Moments, walk: Gaussian, cross: Array) -> Belief:
    x = beside(state.x[..., None, :], walk.x[..., None, :])[..., 0, :]
    return Belief.plain(x, above(beside(state.P, cross), beside(cross.mT, walk.P)))


class TwoStageStep(NamedTuple):
    stages: Stages
    residual: Array
    gain: Gain
    N: Array  # how d shows in the residual


def two_stage_step(stages: Stages, view: View, y: Array, Bu: Array | float, walk: Walk) -> TwoStageStep:
    A, C, R, (E, F, Qd, Qxd, sharpness, changing), n = view.A, view.C, view.R, walk, len(view.Q)
    if changing or np.count_nonzero(stages.root):
        return _joint_step(stages.joint(), view, y, Bu, walk)
    d, P_d = stages.walk.x, stages.walk.P + Qd
    U_bar = mul(A, stages.V) + E
    cross = Qxd - mul(U_bar, Qd)
    U = U_bar + over(cross, P_d)
    prior = predict(stages.free, A, Bu + apply(U_bar - U, d), view.Q - mul(Qxd, U_bar.mT) - mul(U, cross.mT))

    spread = diagonal(prior.P) + (mul(U_bar, P_d) * U_bar).sum(-1)
    if is_wide(spread, sharpness[:n]) or is_wide(diagonal(P_d), sharpness[n:]):
        return _joint_step(stages.joint(), view, y, Bu, walk)

    r_free = y - apply(C, prior.x)
    free, free_gain = fuse(prior, C, R, r_free)
    N = mul(C, U) + F
    r = r_free - apply(N, d)
    moved, gain = fuse(Gaussian(d, P_d), N, sandwich(C, prior.P) + R, r)
    return TwoStageStep(Stages(free, moved, U - mul(free_gain.K, N), zeros(len(sharpness))), r, gain, N)


def _joint_step(joint: Belief, view: View, y: Array, Bu: Array | float, walk: Walk) -> TwoStageStep:
    n = len(view.Q)
    if joint.rooted:  # the marginals alone do not give the covariance
        joint = Belief.from_root(joint.x, joint.factor())
    moved = mul(beside(view.A, walk.E), joint.P[..., n:]) + walk.Qxb
    N = mul(view.C, over(moved, joint.P[..., n:, n:] + walk.Qb)) + walk.F
    after, r, gain = joint_step(joint, view, y, Bu, walk)
    return TwoStageStep(Stages.of(after, n), r, gain, N)


class TwoStage(RandomWalkEstimator):
    """The augmented filter's estimate from two small filters, without forming the large one."""

    takes_stacks = True

    def start(self) -> Stages:
        return Stages.of(self._joint_prior, self.model.n_states)

    def about(self, state: Stages) -> tuple[Array, Array | None]:
        return state.joined().x, state.walk.x[..., : self.model.n_disturbances]

    def update(self, state: Stages, view: View, y: Array, Bu: Array | float) -> tuple[Stages, Estimate]:
        stages, r, gain, _ = two_stage_step(state, view, y, Bu, self._walk(view))
        return stages, report(view, *stages.joined(), r, gain, len(view.R), **self._named(stages.walk.x))
