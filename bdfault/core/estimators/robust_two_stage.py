"""The robust two-stage filter (Hsieh, 2000, as presented by Volovyk)."""

from typing import NamedTuple

from bdfault.core.estimators.base import Estimate, report
from bdfault.core.estimators.gaussian import Gaussian, fuse, predict
from bdfault.core.estimators.unknown_input import InputStage, UnknownInputEstimator, free_dof, input_stage
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, mul, sandwich, symmetric


class RobustStep(NamedTuple):
    belief: Gaussian
    stage: InputStage
    V: Array  # how the input stage's estimate moves the state


def robust_step(state: Gaussian, view: View, y: Array, Bu: Array | float) -> RobustStep:
    E, N, Q, *_ = view.decoupling
    prior = predict(state, view.A, Bu, Q)
    r = y - apply(view.C, prior.x)
    free, (K, W) = fuse(prior, view.C, view.R, r)  # the stage that ignores d
    stage = input_stage(N, W, r)
    V = E - mul(K, N)
    return RobustStep(Gaussian(free.x + apply(V, stage.d), symmetric(free.P + sandwich(V, stage.P_d))), stage, V)


class RobustTwoStage(UnknownInputEstimator):
    """A Kalman stage that ignores the disturbance, joined to a stage that assumes nothing about it."""

    def start(self) -> Gaussian:
        return Gaussian(self.model.x0, self.model.P0)

    def update(self, state: Gaussian, view: View, y: Array, Bu: Array | float) -> tuple[Gaussian, Estimate]:
        belief, stage, _ = robust_step(state, view, y, Bu)
        d = apply(view.decoupling.basis, stage.d)
        return belief, report(view, *belief, stage.residual, stage.weight, free_dof(view), disturbance=d)
