"""The Kalman filter on the state and the disturbance together."""

from bdfault.core.estimators.base import Estimate, report
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.random_walk import RandomWalkEstimator, joint_step
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array


class Augmented(RandomWalkEstimator):
    """A Kalman filter that carries the disturbance and sensor biases as random-walk states."""

    takes_stacks = True

    def start(self) -> Belief:
        return self._joint_prior

    def about(self, state: Belief) -> tuple[Array, Array | None]:
        n = self.model.n_states
        return state.x[..., :n], state.x[..., n : n + self.model.n_disturbances]

    def update(self, state: Belief, view: View, y: Array, Bu: Array | float) -> tuple[Belief, Estimate]:
        n = len(view.Q)
        belief, r, gain = joint_step(state, view, y, Bu, self._walk(view))
        x, P = belief.x[..., :n], belief.P[..., :n, :n]
        return belief, report(view, x, P, r, gain, len(view.R), **self._named(belief.x[..., n:]))
