"""Factorisations whose accuracy does not depend on units: square roots of covariances, and elimination.

A *root* of a covariance is any ``L`` with ``L Lᵀ = P``. Each row is a variable, and each column an independent source
of unit noise. A root spans twice the decades that ``P`` can.

Every sum here is compared with the terms that it is made of. One that has cancelled down to their rounding error is
set to zero, so that what is left of a huge number cannot pass for a small one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bdfault.core.numerics.linalg import Array, SingularError, diagonal, dot, eye, mul, outer, whitener

ROUNDING = 4 * float(np.finfo(float).eps)
_DEPENDENT = 1e-11  # the share of its terms below which elimination takes an entry to have cancelled


def product(A: Array, B: Array, tolerance: float = ROUNDING) -> Array:
    """``A B``, with zeros where its terms cancel."""
    return _significant(mul(A, B), mul(np.abs(A), np.abs(B)), tolerance)


def root_of(P: Array) -> Array:
    """A square root of a covariance, which may be singular."""
    return _shared_root(P.astype(float, copy=False).tobytes(), len(P)) if P.ndim == 2 else _pivoted_root(P)


def cholesky(P: Array) -> Array:
    """The lower triangular root of a covariance, which may be singular."""
    L = np.array(P, dtype=float, order="F")
    for j in range(P.shape[-1]):
        column = L[..., j:, j]
        for i in range(j):
            column -= L[..., j:, i] * L[..., j, i, None]
        pivot = column[..., :1]
        column /= np.sqrt(np.where(pivot > ROUNDING * P[..., j, j, None], pivot, np.inf))
        L[..., :j, j] = 0.0
    return L


def square(L: Array) -> Array:
    """The covariance ``L Lᵀ``."""
    return np.einsum("...ik,...jk->...ij", L, L, order="F" if L.ndim > 2 else "C")


def beside(*blocks: Array) -> Array:
    """``[A B ...]``: the root of a sum of independent terms. Shared blocks are repeated for each run."""
    if all(block.ndim == 2 for block in blocks):
        return np.concatenate(blocks, axis=1)
    runs = np.broadcast_shapes(*(block.shape[:-2] for block in blocks))
    whole = np.empty((*runs, blocks[0].shape[-2], sum(block.shape[-1] for block in blocks)), order="F")
    start = 0
    for block in blocks:
        whole[..., start : start + block.shape[-1]] = block
        start += block.shape[-1]
    return whole


def above(*blocks: Array) -> Array:
    """``[A; B; ...]``: the joint root of variables that are made of the same sources."""
    return beside(*(block.mT for block in blocks)).mT


def triangular(L: Array) -> Array:
    """The square, lower triangular root of ``L Lᵀ``, by the modified Gram–Schmidt process on the rows."""
    rest, n = np.array(L, dtype=float, order="F"), L.shape[-2]
    lower = np.zeros((*L.shape[:-1], n), order="F")
    for j in range(n):
        row, below = rest[..., j, :], rest[..., j + 1 :, :]
        lower[..., j, j] = length = np.sqrt(dot(row, row))
        unit = (row / np.where(length > 0, length, 1.0)[..., None])[..., None, :]
        terms = below * unit
        size = np.abs(terms).sum(-1, keepdims=True)
        along = _significant(terms.sum(-1, keepdims=True), size)
        lower[..., j + 1 :, j : j + 1] = along
        below[...] = _significant(below - along * unit, np.abs(below) + np.abs(along * unit))
    return lower


def condition(seen: Array, wanted: Array) -> tuple[Array, Array, Array]:
    """What observing one variable tells of another, given their roots over the same sources.

    Returns the gain ``K``, the lower triangular whitener ``W`` of what is seen, and the root of what stays unknown.
    If what is seen is singular, a shared root raises, and in a stack such a run turns to NaN.
    """
    m = seen.shape[-2]
    lower = triangular(above(seen, wanted))
    pivots = diagonal(lower)[..., :m]
    if lower.ndim == 2 and (pivots == 0).any():
        raise SingularError("a covariance is not positive definite")
    pivots, W = np.where(pivots > 0, pivots, np.nan), np.zeros_like(lower[..., :m, :m])
    for j in range(m):
        W[..., j, :] = (eye(m)[j] - (lower[..., j, :j, None] * W[..., :j, :]).sum(-2)) / pivots[..., j, None]
    return mul(lower[..., m:, :m], W), W, lower[..., m:, m:]


def sound_whitener(P: Array, limit: float) -> Array | None:
    """The whitener of the variables that are not known exactly, or ``None`` if they are too nearly dependent.

    That is so if, in any run, knowing those before it cuts some variable's variance by more than ``limit``.
    """
    variances = diagonal(P)
    try:
        W = whitener(P + eye(P.shape[-1]) * (variances == 0)[..., None])
    except SingularError:
        return None
    return W if (diagonal(W) ** 2 * variances < limit).all() else None


def over(X: Array, P: Array) -> Array:
    """``X P⁺`` for a covariance that may be singular, with the pseudo-inverse taken on correlations."""
    if (W := sound_whitener(P, 1e12)) is not None:
        return mul(X, W.mT, W)
    sigma = np.sqrt(np.where(diagonal(P) > 0, diagonal(P), np.inf))
    scale = outer(1 / sigma, 1 / sigma)
    return mul(X, scale * np.linalg.pinv(np.nan_to_num(P * scale), 1e-14, hermitian=True))


class Elimination(NamedTuple):
    columns: Array  # the numbers of a largest set of independent columns
    inverse: Array  # a left inverse of those columns
    null: Array  # independent rows with ``null @ matrix = 0``, each in the units of one row of the matrix


def eliminate(matrix: Array, scales: Array) -> Elimination:
    """Gauss–Jordan elimination, which pivots on the entries that are largest for the ``scales`` of their rows."""
    m, p = matrix.shape
    work = beside(matrix, eye(m))
    terms, left, columns, pivots = np.abs(work), np.ones(m, bool), [], []
    for j in range(p):
        sizes = np.abs(work[:, j]) * left / scales
        if not sizes.any():
            continue
        i = int(sizes.argmax())
        row, row_terms = work[i] / work[i, j], terms[i] / abs(work[i, j])
        taken = work[:, j, None] * row
        terms = np.maximum(terms, np.abs(taken))
        work = _significant(work - taken, terms, _DEPENDENT)
        work[i], terms[i], left[i] = row, row_terms, False
        columns.append(j)
        pivots.append(i)
    return Elimination(np.array(columns, dtype=int), work[pivots, p:], work[left, p:])


def _significant(total: Array, terms: Array, tolerance: float = ROUNDING) -> Array:
    return total * (np.abs(total) >= tolerance * terms)


@lru_cache(maxsize=64)
def _shared_root(data: bytes, n: int) -> Array:
    root = _pivoted_root(np.frombuffer(data).reshape(n, n))
    root.flags.writeable = False
    return root


def _pivoted_root(P: Array) -> Array:
    """Cholesky's method, taking next the variable of which the largest share is still unexplained."""
    n, variances = P.shape[-1], np.where(diagonal(P) > 0, diagonal(P), np.inf)
    rest, root = P, np.zeros(P.shape, order="F")
    for j in range(n):
        shares = diagonal(rest) / variances
        chosen = eye(n)[shares.argmax(-1)]
        column = (rest * chosen[..., None, :]).sum(-1) * (shares > 0)
        pivot = np.where(shares.max(-1) > n * ROUNDING, dot(column, chosen), np.inf)
        root[..., j] = column = column / np.sqrt(pivot)[..., None]
        rest = (rest - outer(column, column)) * outer(1 - chosen, 1 - chosen)
    return root
