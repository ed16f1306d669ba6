"""The robust two-stage filter (Hsieh, 2000, as presented by Volovyk)."""

from bdfault.core.estimators.base import Estimate
from bdfault.core.estimators.beliefs import Belief, fuse
from bdfault.core.estimators.unknown_input import (
    DecoupledStep,
    UnknownInputEstimator,
    decoupled_prior,
    input_stage,
    report_decoupled,
    root_step,
)
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, mul, sandwich, symmetric


def robust_step(state: Belief, view: View, y: Array, Bu: Array | float) -> DecoupledStep:
    E, N, *_ = view.decoupling
    prior = decoupled_prior(state, view, Bu)
    r = y - apply(view.C, prior.x)
    if prior.rooted:
        return root_step(prior, view, r)
    free, (K, W) = fuse(prior, view.C, view.R, r)  # the stage that ignores d
    stage = input_stage(N, W, r)
    V = E - mul(K, N)
    belief = Belief.plain(free.x + apply(V, stage.d), symmetric(free.P + sandwich(V, stage.P_d)))
    return DecoupledStep(belief, stage, V)


class RobustTwoStage(UnknownInputEstimator):
    """A Kalman stage that ignores the disturbance, joined to a stage that assumes nothing about it."""

    takes_stacks = True

    def update(self, state: Belief, view: View, y: Array, Bu: Array | float) -> tuple[Belief, Estimate]:
        belief, stage, _ = robust_step(state, view, y, Bu)
        return belief, report_decoupled(view, belief, stage.residual, stage.gain, stage.d)
