"""Many steps of the Kalman filter's covariance at once, by doubling (Anderson, 1978)."""

import numpy as np

from bdfault.core.estimators.gaussian import Gaussian, fuse
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, eye, mul, sandwich, symmetric


def covariances_ahead(P: Array, view: View, count: int) -> Array:
    """``P`` and the ``count − 1`` covariances that follow it.

    Any number of steps is a map ``P → G + A (I + P J)⁻¹ P Aᵀ``, and the map for twice as many follows from that one.
    """
    n = len(P)
    (_, G), (K, W) = fuse(Gaussian(np.zeros(n), view.Q), view.C, view.R, np.zeros(len(view.C)))
    A, seen = view.A - K @ view.C @ view.A, W @ view.C @ view.A
    J, known = seen.T @ seen, P[None]

    def onward(P: Array) -> Array:
        return symmetric(G + sandwich(A, np.linalg.solve(eye(n) + mul(P, J), P)))

    while len(known) < count:
        known = np.concatenate([known, onward(known[: count - len(known)])])
        through = np.linalg.solve(eye(n) + G @ J, A)
        A, G, J = A @ through, onward(G), symmetric(J + through.T @ J @ A)
    return known
