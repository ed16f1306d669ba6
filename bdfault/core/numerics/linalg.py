"""Linear algebra with an optional axis of runs.

A vector is ``(n,)`` or ``(runs, n)``, and a matrix ``(n, m)`` or ``(runs, n, m)``. Whatever lacks the leading axis is
shared by all runs and computed once. NumPy's broadcasting, ``.mT`` and ``[..., i]`` work as usual.

Large stacks are kept in Fortran order, so that the runs lie last *in memory*. Every operation is then a few long
loops instead of thousands of tiny ones, which is several times faster than ``@`` and ``np.linalg`` on a stack. Any
other order gives the same numbers, only more slowly.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpotrf, dtrtri

__all__ = ["apply", "diagonal", "dot", "eye", "mul", "outer", "sandwich", "symmetric", "whitener"]

Array = NDArray[Any]

_SMALL = 32  # up to this many matrices, NumPy's own loop over a stack is the quicker way


class SingularError(ValueError):
    """A covariance that must be factorised is not positive definite."""


@cache
def eye(n: int) -> Array:
    """The identity matrix, shared and read-only."""
    identity = np.eye(n)
    identity.flags.writeable = False
    return identity


@cache
def zeros(n: int) -> Array:
    """The square matrix of zeros, shared and read-only."""
    nothing = np.zeros((n, n))
    nothing.flags.writeable = False
    return nothing


def spectral_radius(A: Array) -> float:
    """The largest size of an eigenvalue."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def without_growth(A: Array) -> Array:
    """``A``, scaled down if need be until no eigenvalue lies outside the unit circle."""
    return A / max(spectral_radius(A), 1.0)


def mul(A: Array, *others: Array) -> Array:
    """The matrix product ``A B ...``."""
    for B in others:
        A = A.dot(B) if A.ndim == 2 and B.ndim == 2 else _mul_stacks(A, B)
    return A


def apply(A: Array, x: Array) -> Array:
    """The product ``A x`` of a matrix and a vector."""
    if A.ndim == 2 and x.ndim <= 2:
        return A.dot(x.T).T
    return _mul_stacks(A, x[..., None])[..., 0]


def sandwich(A: Array, P: Array) -> Array:
    """``A P Aᵀ``: the covariance of ``A x``."""
    return A.dot(P).dot(A.T) if A.ndim == P.ndim == 2 else mul(A, P, A.mT)


def symmetric(P: Array) -> Array:
    """``P`` without the asymmetry that rounding leaves."""
    total = np.add(P, P.mT, order="F") if P.ndim > 2 else P + P.T
    total *= 0.5
    return total


def dot(x: Array, y: Array) -> Array:
    """The inner product of two vectors, one number a run."""
    return np.einsum("...i,...i->...", x, y)


def outer(x: Array, y: Array) -> Array:
    """The matrix ``x yᵀ``."""
    return np.multiply(x[..., :, None], y[..., None, :], order="F")


def diagonal(P: Array) -> Array:
    """The diagonal of a matrix, as a vector."""
    return P.diagonal(0, -2, -1)


def sigmas_of(P: Array) -> Array:
    """The standard deviations in a covariance, in which rounding may have left a variance just below zero."""
    return np.sqrt(np.maximum(diagonal(P), 0.0))


def whitener(S: Array) -> Array:
    """The inverse ``W`` of the Cholesky factor of ``S``: ``W S Wᵀ = I`` and ``S⁻¹ = Wᵀ W``.

    A shared ``S`` that is not positive definite raises. In a stack such a run turns to NaN and the others go on.
    """
    if S.shape[-1] == 0:
        return S
    if S.ndim == 2:
        L, failed = dpotrf(S, 1)
        if failed and np.isfinite(S).all():
            raise SingularError("a covariance is not positive definite")
        return np.full_like(S, np.nan) if failed else dtrtri(L, 1)[0]
    if _is_small(S):
        try:
            return np.linalg.inv(np.linalg.cholesky(S))
        except np.linalg.LinAlgError:
            pass
    with np.errstate(invalid="ignore", divide="ignore"):
        return _whiten_stack(S)


def log_determinant(W: Array) -> Array:
    """``log det S``, from the whitener of ``S``."""
    return -2.0 * np.log(diagonal(W)).sum(-1)


def _is_small(A: Array) -> bool:
    return A.size <= _SMALL * A.shape[-1] * A.shape[-2]


def _mul_stacks(A: Array, B: Array) -> Array:
    if (_is_small(A) and _is_small(B)) or not (A.size and B.size):
        return A @ B
    if A.ndim > 2 and B.ndim > 2:
        return np.einsum("...ij,...jk->...ik", _runs_last(A), _runs_last(B), order="F")
    out = np.empty((*(A.shape[:-2] or B.shape[:-2]), A.shape[-2], B.shape[-1]), order="F")
    if A.ndim == 2:
        np.matmul(A, _columns(_runs_last(B)), out=_columns(out))
    else:
        np.matmul(B.T, _columns(_runs_last(A)).swapaxes(0, 1), out=_columns(out).swapaxes(0, 1))
    return out


def _runs_last(A: Array) -> Array:
    return A if A.strides[0] == A.itemsize else np.asfortranarray(A)


def _columns(A: Array) -> Array:
    """A stack as (column, row, run)."""
    return A.T.reshape(A.shape[-1], A.shape[-2], -1)


def _whiten_stack(S: Array) -> Array:
    """Gaussian elimination on ``[S | I]``, one pivot at a time for all runs at once."""
    m = S.shape[-1]
    rest = _columns(np.array(S, order="F"))
    W = np.zeros(S.shape, order="F")
    columns = _columns(W)
    for j in range(m):
        scale = 1.0 / np.sqrt(rest[j, j])
        columns[:j, j] *= scale
        columns[j, j] = scale
        below = rest[j, j + 1 :] * scale
        for i, factor in enumerate(below, j + 1):
            rest[i, i:] -= factor * below[i - j - 1 :]
            columns[: j + 1, i] -= factor * columns[: j + 1, j]
    return W
