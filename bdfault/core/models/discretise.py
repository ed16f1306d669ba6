"""From continuous time to one step."""

import numpy as np
from scipy.linalg import expm

from bdfault.core.numerics.linalg import Array, sandwich, symmetric


def zero_order_hold(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """The step's ``A`` and ``B`` for inputs held over the step. ``A`` may be singular."""
    import control  # slow to import, and most uses of the package do not need it

    n, inputs = B.shape
    padded = np.hstack([B, np.zeros((n, 1))])  # python-control wants at least one input
    system = control.c2d(control.ss(A, padded, np.eye(n), 0), dt, "zoh")
    return np.asarray(system.A), np.asarray(system.B)[:, :inputs]


def van_loan(A: Array, density: Array, dt: float) -> Array:
    """The covariance that white noise of this spectral density builds up in one step (Van Loan, 1978).

    The method exponentiates ``−A``, which overflows for a stiff system. So it is used on a short step, and the
    result is doubled up to ``dt``.
    """
    n = len(A)
    doublings = int(np.ceil(np.log2(max(np.abs(A).sum(0).max() * dt, 1.0))))
    scale = np.abs(density).max() or 1.0
    exponential = expm(np.block([[-A, density / scale], [np.zeros((n, n)), A.T]]) * (dt / 2**doublings))
    transition = exponential[n:, n:].T
    Q = transition @ exponential[:n, n:]
    for _ in range(doublings):
        Q = sandwich(transition, Q) + Q
        transition = transition @ transition
    return symmetric(Q) * scale
