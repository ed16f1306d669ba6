"""The Kalman filter."""

from bdfault.core.estimators.base import Estimate, Estimator, report
from bdfault.core.estimators.doubling import covariances_ahead
from bdfault.core.estimators.gaussian import Gaussian, fuse, predict
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply


class Kalman(Estimator):
    """The Kalman filter: optimal with no disturbance and healthy sensors."""

    linear = True

    def start(self) -> Gaussian:
        return Gaussian(self.model.x0, self.model.P0)

    def _ahead(self, state: Gaussian, valid: Array | None, count: int) -> Gaussian:
        return Gaussian(self.model.x0, covariances_ahead(state.P, self._view(1, valid), count))

    def update(self, state: Gaussian, view: View, y: Array, Bu: Array | float) -> tuple[Gaussian, Estimate]:
        prior = predict(state, view.A, Bu, view.Q)
        r = y - apply(view.C, prior.x)
        belief, gain = fuse(prior, view.C, view.R, r)
        return belief, report(view, *belief, r, gain.weight, len(view.C))
