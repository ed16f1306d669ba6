"""From continuous time to one step.

A library's exponential chooses its order and its number of squarings from a norm of the matrix, so its accuracy depends
on the units of the states. Here a short step is chosen from the rates in ``A``, which do not. Over that step the power
series converges in every entry, however small, and an entry that should be zero stays zero. The step is then doubled.
"""

import numpy as np

from bdfault.core.numerics.linalg import Array, sandwich, spectral_radius, symmetric

_TERMS = 20  # beyond the longest chain of states; enough for the precision of a float at half a time constant


def zero_order_hold(A: Array, B: Array, dt: float) -> tuple[Array, Array]:
    """The step's ``A`` and ``B`` for inputs held over the step. ``A`` may be singular."""
    (n, inputs), doublings = B.shape, _doublings(A, dt)
    exponential = _series(np.block([[A, B], [np.zeros((inputs, n + inputs))]]) * np.ldexp(dt, -doublings))
    for _ in range(doublings):
        exponential = exponential @ exponential
    return exponential[:n, :n], exponential[:n, n:]


def van_loan(A: Array, density: Array, dt: float) -> Array:
    """The covariance that white noise of this spectral density builds up in one step (Van Loan, 1978)."""
    n, doublings = len(A), _doublings(A, dt)
    exponential = _series(np.block([[-A, density], [np.zeros((n, n)), A.T]]) * np.ldexp(dt, -doublings))
    transition = exponential[n:, n:].T
    Q = transition @ exponential[:n, n:]
    for _ in range(doublings):
        Q = sandwich(transition, Q) + Q
        transition = transition @ transition
    return symmetric(Q)


def _doublings(A: Array, dt: float) -> int:
    return max(int(np.frexp(2 * spectral_radius(np.abs(A)) * dt)[1]), 0)


def _series(M: Array) -> Array:
    total = identity = np.eye(len(M))
    for k in range(len(M) + _TERMS, 0, -1):
        total = identity + M @ total / k
    return total
