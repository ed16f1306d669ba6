"""Kitanidis's unbiased minimum-variance filter (1987), with Gillijns and De Moor's estimate of the input (2007)."""

from bdfault.core.estimators.base import Estimate, report
from bdfault.core.estimators.gaussian import Gaussian, correct, gain, predict
from bdfault.core.estimators.unknown_input import UnknownInputEstimator, free_dof, input_stage
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, mul


class Kitanidis(UnknownInputEstimator):
    """The best linear filter whose error does not depend on the disturbance."""

    def start(self) -> Gaussian:
        return Gaussian(self.model.x0, self.model.P0)

    def update(self, state: Gaussian, view: View, y: Array, Bu: Array | float) -> tuple[Gaussian, Estimate]:
        E, N, Q, basis, *_ = view.decoupling
        prior = predict(state, view.A, Bu, Q)
        r = y - apply(view.C, prior.x)
        K, W = gain(prior.P, view.C, view.R)
        stage = input_stage(N, W, r)
        L = K + mul(E - mul(K, N), stage.G)
        belief = correct(prior, L, view.C, view.R, r)
        d = apply(basis, stage.d)
        return belief, report(view, *belief, stage.residual, stage.weight, free_dof(view), disturbance=d)
