"""Dead and frozen channels, found in the samples themselves and so the same for every estimator.

A coarse sensor repeats its value too, and so does a held one. A run of equal values counts only if it is far longer
than the channel's other runs, and either the channel's own noise should have broken it or a like channel moved.
"""

import numpy as np
from scipy.special import erf

from bdfault.core.numerics.linalg import Array
from bdfault.logs.log import Log
from bdfault.logs.samples import medians, noise_variance, resolution, roughness, samples

_SHORTEST = 8  # samples in a run
_LONGER = 5  # times the length that nine in ten of the other runs stay within
_BY_CHANCE = 1e-12  # that noise leaves the value the same for so long
_AROUND = 30  # samples on each side of a run that show the noise
_LEVELS = 3  # times the resolution plus two sigmas of its own noise, by which another channel must move
_SILENCE = 20  # times the interval that 99 in 100 of a channel's stay within, and samples of the others meanwhile


def stuck_samples(log: Log, C: Array) -> Array:
    """Which samples are stuck, in the shape of ``log.y``. Channels with equal rows of ``C`` measure the same thing."""
    stuck = np.zeros(log.y.shape, bool)
    every = [samples(log, i) for i in range(len(C))]
    for i, (t, y) in enumerate(every):
        rows = np.flatnonzero(~np.isnan(log.y[:, i]))
        edges = np.r_[0, np.flatnonzero(np.diff(y)) + 1, len(y)]
        lengths = np.diff(edges)
        usual = np.quantile(np.sort(lengths)[:-1], 0.9, method="lower") if len(lengths) > 1 else 1
        runs = np.flatnonzero(lengths >= max(_SHORTEST, _LONGER * usual))
        if not runs.size:
            continue
        step = resolution(y)
        alike = [
            (*every[j], noise_variance(*every[j]))
            for j in range(len(C))
            if j != i and (C[j] == C[i]).all() and every[j][0].size
        ]
        for first, end in zip(edges[runs], edges[runs + 1], strict=True):
            if len(lengths) == 1:
                verdict = not any(
                    np.abs(np.quantile(other, [0.05, 0.95]) - y[0]).max() <= step + 2 * np.sqrt(noise)
                    for _, other, noise in alike
                )
            else:
                verdict = _too_quiet(t, y, first, end, step) or any(
                    _moved(*other, t[first], t[end - 1], step) for other in alike
                )
            stuck[rows[first:end], i] = verdict
    return stuck


def dead_channels(log: Log, stuck: Array, C: Array) -> Array:
    """Those that are stuck from the first sample to the last, and for which a like channel can stand in."""
    dead = np.asarray((stuck | np.isnan(log.y)).all(0))
    return dead & (C[:, None] == C[~dead]).all(-1).any(-1)


def silences(log: Log) -> list[str]:
    """A sentence for each channel that gives nothing for long, while others go on."""
    notes, busy = [], log.t[~np.isnan(log.y).all(1)]
    for i, name in enumerate(log.channels):
        if len(t := samples(log, i)[0]) >= _SHORTEST:
            t = np.r_[t, log.t[-1]]
            gaps, others = np.diff(t), np.diff(np.searchsorted(busy, t))
            long = (gaps > _SILENCE * np.quantile(gaps[:-1], 0.99, method="lower")) & (others > _SILENCE)
            if long.any():
                k, more = np.argmax(gaps * long), f", the longest of {long.sum()} silences" * int(long.sum() > 1)
                notes.append(f"{name} gives no new sample from {t[k]:.10g} to {t[k + 1]:.10g} s{more}.")
    return notes


def _too_quiet(t: Array, y: Array, first: int, end: int, step: float) -> bool:
    """Whether the noise on each side of the run spans so many levels that it could not have left them alone."""
    sides = slice(max(first - _AROUND, 0), first), slice(end, end + _AROUND)
    variance = min((roughness(t[side], y[side]) for side in sides if len(y[side]) >= _SHORTEST), default=0.0)
    return bool(variance > step**2 and erf(step / np.sqrt(8 * variance)) ** (end - first - 1) < _BY_CHANCE)


def _moved(t: Array, y: Array, variance: float, start: float, end: float, step: float) -> bool:
    """Whether another channel's level changed between these times by more than this one could miss."""
    during = y[np.searchsorted(t, start) : np.searchsorted(t, end, "right")]
    if len(during) < _SHORTEST:
        return False
    levels = medians(during, 2 if len(during) < 20 else 4)
    return bool(np.ptp(levels) > _LEVELS * (step + 2 * np.sqrt(variance)))
