"""The absorbing Kalman filter of Volovyk and Nikolenko."""

from bdfault.core.estimators.absorption import absorption, second_use
from bdfault.core.estimators.base import Estimate, report
from bdfault.core.estimators.gaussian import Gaussian, predict
from bdfault.core.estimators.unknown_input import UnknownInputEstimator
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, mul, sandwich, symmetric


class Absorbing(UnknownInputEstimator):
    """Absorbs the disturbance into the prediction, then updates with the same measurement."""

    def __init__(self, model: Model, *, as_published: bool = False) -> None:
        super().__init__(model)
        self._as_published = bool(as_published)

    def start(self) -> Gaussian:
        return Gaussian(self.model.x0, self.model.P0)

    def update(self, state: Gaussian, view: View, y: Array, Bu: Array | float) -> tuple[Gaussian, Estimate]:
        M, Z, solve, _ = absorption(view)
        plain = predict(state, view.A, Bu, view.decoupling.Q)
        x = apply(Z, plain.x) + apply(M, y)
        P = sandwich(Z, plain.P) + sandwich(M, view.R)
        r = y - apply(view.C, x)
        K, W, weight, dof = second_use(P, view, self._as_published)
        belief = Gaussian(x + apply(K, r), symmetric(P - mul(K, W.mT)))

        absorbed = y - apply(view.C, plain.x)
        if not self._as_published:  # take off the noise that the residual reveals
            absorbed = absorbed - apply(sandwich(view.C, plain.P) + view.R, apply(weight, r))
        return belief, report(view, *belief, r, weight, dof, disturbance=apply(solve, absorbed))
