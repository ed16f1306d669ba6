"""The Kalman filter."""

from bdfault.core.estimators.base import Estimate, Estimator, report
from bdfault.core.estimators.beliefs import Belief, fuse, predict
from bdfault.core.estimators.doubling import covariances_ahead
from bdfault.core.models.scales import is_wide
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, diagonal, sandwich


class Kalman(Estimator):
    """The Kalman filter: optimal with no disturbance and healthy sensors."""

    linear = takes_stacks = True

    def start(self) -> Belief:
        return self._prior

    def about(self, state: Belief) -> tuple[Array, Array | None]:
        return state.x, None

    def update(self, state: Belief, view: View, y: Array, Bu: Array | float) -> tuple[Belief, Estimate]:
        prior = predict(state, view.A, Bu, view.Q, view.sharpness, view.changing)
        r = y - apply(view.C, prior.x)
        belief, gain = fuse(prior, view.C, view.R, r)
        return belief, report(view, belief.x, belief.P, r, gain, len(view.R))

    def _ahead(self, state: Belief, valid: Array | None, count: int) -> Belief | None:
        if state.rooted:
            return None
        view = self._view(1, valid)
        P = covariances_ahead(state.P, view, count)
        if is_wide(diagonal(sandwich(view.A, P) + view.Q), view.sharpness):
            raise FloatingPointError("the covariance grows too wide to be computed this far ahead")
        return Belief.plain(self.model.x0, P)
