"""Where a Kalman or a decoupled filter's covariance settles."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from bdfault.core.estimators.unknown_input import absorption
from bdfault.core.models.view import View
from bdfault.core.numerics.factors import beside, condition, product, root_of, square, triangular
from bdfault.core.numerics.linalg import Array

_DOUBLINGS = 48  # an error that lasts longer than 2⁴⁸ ticks counts as lasting for ever
_MOST_REFINEMENTS = 48
_SETTLED = 1e-9


class _Errors(NamedTuple):
    """The error before a correction is ``A e + into_state n``, and the residual ``C e + into_residual n``.

    ``e`` is the error after the last correction, and ``n`` is unit noise.
    """

    A: Array
    C: Array
    into_state: Array
    into_residual: Array

    def update(self, root: Array) -> tuple[Array, Array, Array]:
        """The best gain, the residual's whitener and the next root."""
        residual = beside(product(self.C, root), self.into_residual)
        return condition(residual, beside(product(self.A, root), self.into_state))


def steady_sigma(view: View, *, decoupled: bool, pushes: Array | None = None) -> Array | None:
    """Each state's sigma once the filter has settled, or ``None`` if it never does.

    ``pushes`` is the root of more process noise. SciPy's Riccati solver is accurate only beside the largest number that
    it meets, so its answer is refined by Newton's method (Hewer, 1971): take the best gain for a covariance, and then
    the covariance at which that gain settles.
    """
    C = view.C
    M, Z, free = np.zeros(C.T.shape), np.eye(len(view.A)), np.eye(len(C))
    if decoupled:
        (_, M, Z), free = absorption(view), view.free
    w, v = root_of(view.Q) if pushes is None else beside(root_of(view.Q), pushes), view.R_root
    # Cancelling d leaves the error Z (A e + w) − M v, and the free part of the residual C (A e + w) + v.
    errors = _Errors(
        A=product(Z, view.A),
        C=product(product(free, C), view.A),
        into_state=beside(product(Z, w), -product(M, v)),
        into_residual=product(free, beside(product(C, w), v)),
    )
    try:
        root = _solved(errors, view.scales.states)
        for _ in range(_MOST_REFINEMENTS):
            before, root = np.linalg.norm(root, axis=1), _settled(errors, errors.update(root)[0])
            if (np.abs((sigma := np.linalg.norm(root, axis=1)) - before) <= _SETTLED * sigma).all():
                break
    except (ValueError, np.linalg.LinAlgError):
        return None
    return sigma if np.isfinite(sigma).all() else None


def _solved(errors: _Errors, states: Array) -> Array:
    """The steady root according to SciPy, which is given the states in these units and the residual whitened."""
    unit = np.diag(states)
    if not len(errors.C):
        return unit
    W = errors.update(unit)[1]
    A, C = errors.A * states / states[:, None], product(W, errors.C) * states
    w, v = errors.into_state / states[:, None], product(W, errors.into_residual)
    try:
        P = solve_discrete_are(A.T, C.T, square(w), square(v), s=w @ v.T)
    except (ValueError, np.linalg.LinAlgError):  # a lasting mode has no noise. With some, the gain is still a start
        P = solve_discrete_are(A.T, C.T, square(w) + np.eye(len(A)), square(v), s=w @ v.T)
    return unit @ root_of(P)


def _settled(errors: _Errors, K: Array) -> Array:
    """The root at which the error settles under a constant gain."""
    keep = beside(np.eye(len(K)), -K)
    A = product(keep, np.vstack([errors.A, errors.C]))
    root = triangular(product(keep, np.vstack([errors.into_state, errors.into_residual])))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(_DOUBLINGS):
            later = A @ root
            if (np.linalg.norm(later, axis=1) <= _SETTLED * np.linalg.norm(root, axis=1)).all():
                break
            root, A = triangular(beside(root, later)), A @ A
    return root
