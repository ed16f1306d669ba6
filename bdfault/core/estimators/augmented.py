"""The Kalman filter on the state and the disturbance together."""

import numpy as np
from scipy.linalg import block_diag

from bdfault.core.estimators.base import Estimate, report
from bdfault.core.estimators.gaussian import Gaussian, fuse, predict
from bdfault.core.estimators.random_walk import RandomWalkEstimator, entries, with_zeros
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply


class Augmented(RandomWalkEstimator):
    """A Kalman filter that carries the disturbance and sensor biases as random-walk states."""

    def start(self) -> Gaussian:
        return Gaussian(np.r_[self.model.x0, np.zeros(len(self._Qb))], block_diag(self.model.P0, self._Pb0))

    def update(self, state: Gaussian, view: View, y: Array, Bu: Array | float) -> tuple[Gaussian, Estimate]:
        E, F = entries(view)
        n, size = len(E), sum(E.shape)
        A, C = np.eye(size), np.hstack([view.C, F])
        A[:n] = np.hstack([view.A, E])
        prior = predict(state, A, with_zeros(Bu, size), self._joint_noise(view.Q))
        r = y - apply(C, prior.x)
        belief, gain = fuse(prior, C, view.R, r)
        x, P = belief.x[..., :n], belief.P[..., :n, :n]
        return belief, report(view, x, P, r, gain.weight, len(C), **self._named(belief.x[..., n:]))
