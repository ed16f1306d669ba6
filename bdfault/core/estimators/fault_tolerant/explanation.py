"""Explaining a surprising residual with the fewest causes: outliers on some channels, or a jump in the state.

Costs are in units of −2 log probability, like a chi-square. Everything here works on a flat stack of filters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array, apply, diagonal, dot, eye, mul, outer, whitener

# Calling a sample an outlier costs this much: one sample in ten, with 25 times the noise, gives 2 log(9 × 25).
OUTLIER = 10.8
# A channel that errs to one side runs up a debt, by what each sample costs beyond this allowance.
_ALLOWANCE = 2.0
# A jump that would have spared a debt is credited with this share of it. A jump thus wins once an error has lasted for
# a few ticks, but not over a chance run of outliers.
_REFUND = 0.3
_ROUNDING = 1e-10


class Fit(NamedTuple):
    """A residual with its outliers set aside."""

    cost: Array
    inflation: Array  # the variance added to each outlier
    z: Array  # each channel's normalised residual, an outlier's being capped


def set_outliers_aside(weight: Array, r: Array) -> Fit:
    """Baarda's data snooping: blame the channel with the largest normalised residual, and look at the rest again."""
    weighted = apply(weight, r)
    z = weighted / np.sqrt(np.where(diagonal(weight) > 0, diagonal(weight), np.inf))
    fit = Fit(dot(r, weighted), np.zeros_like(z), z)
    rows = np.flatnonzero((z * z > OUTLIER).any(-1))
    if not rows.size:
        return fit
    weight, r, z = (tree.pick(array, rows) for array in (weight, r, z))
    spent = _ROUNDING * diagonal(weight)  # below this, nothing is left to test a channel against
    each, aside, inflation = np.arange(len(rows)), np.zeros_like(r), np.zeros_like(r)
    for _ in range(r.shape[-1]):
        worst = np.argmax(z * z * _tie_break(r.shape[-1]), -1)
        size, column = z[each, worst], np.asfortranarray(weight[each, worst])
        found = size * size > OUTLIER
        if not found.any():
            break
        precision = np.where(found, column[each, worst], np.inf)
        aside[each, worst] += found * np.sign(size)
        inflation[each, worst] += (size * size) ** 2 / precision  # its pull on the estimate then fades as it grows
        weight = weight - outer(column, column) / precision[:, None, None]
        r = r * (aside == 0)
        weighted, left = apply(weight, r) * (aside == 0), diagonal(weight)
        z = weighted / np.sqrt(np.where(left > spent, left, np.inf))
    fit.cost[rows] = np.maximum(dot(r, weighted), 0.0) + OUTLIER * np.abs(aside).sum(-1)
    fit.inflation[rows] = inflation
    fit.z[rows] = z + np.sqrt(OUTLIER) * aside
    return fit


def _tie_break(channels: int) -> Array:
    """Channels that cannot be told apart have equal residuals. Rounding must not be what chooses between them."""
    return 1.0 + 1e-5 * np.arange(channels)


def run_up(debt: Array, z: Array) -> Array:
    """The signed debt after one more sample. One that errs to the other side halves it, and a good one clears most."""
    carried = np.abs(debt) * np.where(z * z < _ALLOWANCE, 0.25, 1.0 - 0.5 * (debt * z < 0))
    return np.copysign(np.maximum(carried + z * z - _ALLOWANCE, 0.0), z)


class Jumps(NamedTuple):
    """The filters that take a jump, and what it changes for them."""

    rows: Array
    kind: Array
    P: Array
    fit: Fit
    debt: Array  # what is left of it


def find_jumps(
    plain: Fit,
    debt: Array,
    prices: Array,
    widened: Callable[[Array], tuple[Array, Array]],
    r: Array,
) -> Jumps | None:
    """For each filter, the cheapest kind of jump if that is cheaper than no jump.

    ``widened(rows)`` gives ``P`` and ``S`` of those filters under each kind of jump, as ``(rows, kinds, ...)``.
    """
    credit = _REFUND * np.abs(debt)
    rows = np.flatnonzero(plain.cost + credit.sum(-1) > prices.min(-1))
    if not rows.size:
        return None
    P, S = widened(rows)
    kinds, m = prices.shape[-1], r.shape[-1]
    W = whitener(S.reshape(-1, m, m) * (1 + 1e-13 * eye(m)))
    flat = set_outliers_aside(mul(W.mT, W), np.repeat(r[rows], kinds, axis=0))
    fits = tree.map_leaves(lambda leaf: leaf.reshape(len(rows), kinds, *leaf.shape[1:]), flat)
    cured = np.maximum(1.0 - fits.z**2 / (plain.z[rows, None] ** 2 + 1e-300), 0.0)
    cost = np.nan_to_num(fits.cost + prices[rows] - dot(cured, credit[rows, None]), nan=np.inf)
    kind = cost.argmin(-1)
    taken = np.flatnonzero(cost.min(-1) < plain.cost[rows])
    if not taken.size:
        return None
    at = taken, kind[taken]
    fit = Fit(cost[at], fits.inflation[at], fits.z[at])
    return Jumps(rows[taken], kind[taken], P[at], fit, debt[rows[taken]] * (1.0 - cured[at]))
