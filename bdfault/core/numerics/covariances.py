"""Whether a matrix is a covariance, and taking rounding errors out of one.

Covariances are judged as correlations, so that a state in small units is held to the same standard as one in large
units. ``P`` may be a stack of them.
"""

import numpy as np
from scipy.linalg.lapack import dpotrf

from bdfault.core.numerics.linalg import Array, diagonal, outer, symmetric

ROUNDING = 1e-14  # a flaw this small is all that double precision can promise

_GROSS = 1e-7  # and one this large is more than rounding in sound entries
_CANCELLED = 1e-12  # a variance this far below the largest may be what is left of terms that cancel


def is_plainly_sound(P: Array) -> bool:
    """Whether one matrix is symmetric and positive definite, which is quick to see and the same in any units."""
    return not P.size or (bool((P == P.T).all()) and not dpotrf(P)[1])


def is_sound_beside_largest(P: Array) -> bool:
    """Whether one matrix has no flaw but what rounding in its largest entries could leave. That depends on units."""
    sigma = np.sqrt(np.abs(P.diagonal()) + _CANCELLED * np.abs(P).max() + 1e-300)
    scaled, slack = P / sigma / sigma[:, None], 1e-8 + 2e-4 * (P.diagonal() <= 0).any()
    return bool(np.abs(scaled - scaled.T).max() <= 1e-8 and np.linalg.eigvalsh(scaled)[0] >= -slack)


def correlations(P: Array) -> Array:
    """``P`` with each variance scaled to ±1. A state with no variance and yet a covariance gets a correlation of 2."""
    sigma = np.sqrt(np.abs(diagonal(P)))
    scale = outer(sigma, sigma)
    with np.errstate(over="ignore"):
        return np.clip(np.divide(P, scale, out=2.0 * np.sign(P), where=scale > 0), -2.0, 2.0)


def flaw(P: Array) -> Array:
    """How far the correlations' lowest eigenvalue is below zero, divided by the number of states."""
    return -np.linalg.eigvalsh(correlations(P)).min(-1, initial=0.0) / max(P.shape[-1], 1)


def projected(P: Array) -> Array:
    """``P`` without the negative eigenvalues of its correlations."""
    values, vectors = np.linalg.eigh(correlations(P))
    root = np.sqrt(np.abs(diagonal(P)))[..., None] * vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]
    return symmetric(root @ root.mT)


def mend(P: Array) -> None:
    """Take the rounding errors out of a stack of computed covariances, in place.

    Where the terms of a variance cancel, what is left has arbitrary correlations. Projecting those would spoil the
    other states, so such a state gets no variance at all.
    """
    flaws = flaw(P)
    if (rows := np.flatnonzero(flaws > _GROSS)).size:
        part, variances = P[rows], diagonal(P[rows])
        kept = variances > _CANCELLED * variances.max(-1, keepdims=True)
        for i in np.argsort(-variances.max(0)):
            trial = kept | (np.arange(P.shape[-1]) == i)
            kept[:, i] |= flaw(part * outer(trial, trial)) <= _GROSS
        P[rows] = part * outer(kept, kept)
    if (rows := np.flatnonzero(flaws > ROUNDING)).size:
        P[rows] = projected(P[rows])
