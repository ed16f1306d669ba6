"""Baarda's data snooping: blame the channel with the largest normalised residual, and look at the rest again."""

import numpy as np

from bdfault.core.numerics.linalg import Array, apply, diagonal, outer

_ROUNDING = 1e-10  # with less than this share of its weight left, a channel has nothing to be tested against
_TIE_BREAK = 1e-5  # channels that cannot be told apart have equal scores, and rounding must not choose between them


def snoop(residual: Array, weight: Array, threshold: float) -> tuple[Array, Array]:
    """Which channels are outliers, and the normalised residuals of the others once those are set aside.

    ``residual`` is ``(rows, m)``, and ``weight``, ``(rows, m, m)``, is the (pseudo-)inverse of its covariance. A
    channel is an outlier if the square of its normalised residual is above ``threshold``. An untested one scores 0.
    """
    z, outliers = _scores(residual, weight, 0.0), np.zeros(residual.shape, bool)
    rows = np.flatnonzero((z * z > threshold).any(-1))
    weight, order = weight[rows], 1.0 + _TIE_BREAK * np.arange(z.shape[-1])
    spent = _ROUNDING * diagonal(weight)
    while rows.size:
        each, worst = np.arange(len(rows)), np.argmax(z[rows] ** 2 * order, -1)
        outliers[rows, worst], column = True, weight[each, worst]
        weight = weight - outer(column, column / column[each, worst, None])
        z[rows] = _scores(residual[rows] * ~outliers[rows], weight, spent) * ~outliers[rows]
        more = (z[rows] ** 2 > threshold).any(-1)
        rows, weight, spent = rows[more], weight[more], spent[more]
    return outliers, z


def _scores(residual: Array, weight: Array, spent: Array | float) -> Array:
    left = diagonal(weight)
    return apply(weight, residual) / np.sqrt(np.where(left > spent, left, np.inf))
