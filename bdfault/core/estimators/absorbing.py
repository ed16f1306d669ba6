"""The absorbing Kalman filter of Volovyk and Nikolenko."""

from bdfault.core.estimators.absorption import AbsorbingEstimator
from bdfault.core.estimators.base import Estimate
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.unknown_input import report_decoupled
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array


class Absorbing(AbsorbingEstimator):
    """Absorbs the disturbance into the prediction, then updates with the same measurement."""

    def update(self, state: Belief, view: View, y: Array, Bu: Array | float) -> tuple[Belief, Estimate]:
        _, belief, r, gain, _, d = self._use_twice(state, view, y, Bu)
        return belief, report_decoupled(view, belief, r, gain, d, self._dof(view))
