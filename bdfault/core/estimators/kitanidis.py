"""Kitanidis's unbiased minimum-variance filter (1987), with Gillijns and De Moor's estimate of the input (2007)."""

from bdfault.core.estimators.base import Estimate
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.gaussian import correct, gain
from bdfault.core.estimators.unknown_input import (
    UnknownInputEstimator,
    decoupled_prior,
    input_stage,
    report_decoupled,
    root_step,
)
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, mul


class Kitanidis(UnknownInputEstimator):
    """The best linear filter whose error does not depend on the disturbance."""

    takes_stacks = True

    def update(self, state: Belief, view: View, y: Array, Bu: Array | float) -> tuple[Belief, Estimate]:
        E, N, *_ = view.decoupling
        prior = decoupled_prior(state, view, Bu)
        r = y - apply(view.C, prior.x)
        if prior.rooted:
            belief, stage, _ = root_step(prior, view, r)
        else:
            K, W = gain(prior.P, view.C, view.R)
            stage = input_stage(N, W, r)
            L = K + mul(E - mul(K, N), stage.G)
            belief = Belief.plain(*correct(prior, L, view.C, view.R, r))
        return belief, report_decoupled(view, belief, stage.residual, stage.gain, stage.d)
