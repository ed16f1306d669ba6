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
    weight = weight[rows]
    spent = _ROUNDING * diagonal(weight)
    while rows.size:
        each, worst = np.arange(len(rows)), _worst(z[rows])
        outliers[rows, worst], column = True, weight[each, worst]
        weight = weight - outer(column, column / column[each, worst, None])
        z[rows] = _scores(residual[rows] * ~outliers[rows], weight, spent) * ~outliers[rows]
        more = (z[rows] ** 2 > threshold).any(-1)
        rows, weight, spent = rows[more], weight[more], spent[more]
    return outliers, z


def snoop_by_root(residual: Array, W: Array, threshold: float) -> tuple[Array, Array]:
    """``snoop`` for one row whose weight is ``Wᵀ W``. To set a channel aside is to project its column out."""
    white, flags, spent = W @ residual, np.zeros(len(residual), bool), 1e-8 * np.linalg.norm(W, axis=0)
    while True:
        lengths = np.linalg.norm(W, axis=0)
        units = W / np.where(lengths > spent, lengths, np.inf)
        z = white @ units
        worst = _worst(z)
        if not z[worst] ** 2 > threshold:
            return flags, z
        flags[worst], W = True, W - np.outer(units[:, worst], units[:, worst] @ W)
        white = white - z[worst] * units[:, worst]


def _worst(z: Array) -> Array:
    """The channel with the largest score. Of those that cannot be told apart, it is the last."""
    return np.argmax(z * z * (1.0 + _TIE_BREAK * np.arange(z.shape[-1])), -1)


def _scores(residual: Array, weight: Array, spent: Array | float) -> Array:
    left = diagonal(weight)
    return apply(weight, residual) / np.sqrt(np.where(left > spent, left, np.inf))
