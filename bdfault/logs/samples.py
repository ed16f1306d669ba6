"""What a channel's samples show without any model: their noise, their resolution, and how two channels differ."""

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.log import Log

_OPENING, _FIRST, _WILD = 20, 3, 15.0  # samples that show a trend; those that are tested against it; and sigmas
_MEDIAN_SQUARE = 0.4549  # of a standard normal variable


def samples(log: Log, i: int) -> tuple[Array, Array]:
    """The times and values of one channel."""
    rows = ~np.isnan(log.y[:, i])
    return log.t[rows], log.y[rows, i]


def robust_variance(values: Array) -> float:
    """The variance about zero of Gaussian values, of which nearly half may be anything else."""
    return float(np.median(values**2)) / _MEDIAN_SQUARE if values.size else 0.0


def medians(values: Array, count: int) -> Array:
    """Of so many stretches of equal length."""
    return np.array([np.median(part) for part in np.array_split(values, count)])


def roughness(t: Array, y: Array) -> float:
    """The variance of the noise, from each sample's distance to the line between its neighbours.

    It also holds whatever the signal itself does between samples, so it errs on the high side.
    """
    span = t[2:] - t[:-2]
    share = np.divide(t[1:-1] - t[:-2], span, out=np.full(len(span), 0.5), where=span > 0)
    off = y[1:-1] - y[:-2] - share * (y[2:] - y[:-2])
    return robust_variance(off / np.sqrt(1 + share**2 + (1 - share) ** 2))


def resolution(y: Array) -> float:
    """The smallest step between the values. For one that never changes, its last decimal place."""
    if (levels := np.unique(y)).size > 1:
        return float(np.diff(levels).min())
    return next((10.0**-places for places in range(15) if round(float(y[0]), places) == y[0]), 0.0)


def least_variance(y: Array) -> float:
    """What rounding to its resolution adds to a channel."""
    return resolution(y) ** 2 / 12


def noise_variance(t: Array, y: Array) -> float:
    return max(roughness(t, y), least_variance(y))


def wild_starts(log: Log) -> Array:
    """Spikes among each channel's first samples, which a filter with a wide prior has nothing to test against."""
    wild = np.zeros(log.y.shape, bool)
    for i, column in enumerate(log.y.T):
        rows = np.flatnonzero(~np.isnan(column))[:_OPENING]
        t, y, half = log.t[rows], column[rows], _OPENING // 2
        if len(rows) == _OPENING and np.diff(t).max() < 5 * np.median(np.diff(t)):
            off = y - np.median((y[half:] - y[:half]) / (t[half:] - t[:half])) * (t - t[0])
            off -= np.median(off)
            spread = max(off[_FIRST:].var(), noise_variance(*samples(log, i)))
            wild[rows[:_FIRST], i] = off[:_FIRST] ** 2 > _WILD**2 * spread
    return wild


def paired(log: Log, i: int, j: int) -> tuple[Array, Array, Array]:
    """Times, and both channels' values: at the samples of the slower, while both run, with the faster interpolated."""
    both = samples(log, i), samples(log, j)
    if not (both[0][0].size and both[1][0].size):
        return np.empty(0), np.empty(0), np.empty(0)
    first, last = max(t[0] for t, _ in both), min(t[-1] for t, _ in both)
    t = min((t[(t >= first) & (t <= last)] for t, _ in both), key=len)
    return t, np.interp(t, *both[0]), np.interp(t, *both[1])
