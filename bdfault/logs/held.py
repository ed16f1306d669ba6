"""Telling a channel's new samples from copies of an old one.

A logger that writes faster than a sensor reads repeats the last value, and each copy would be fused as if it were
news. But a coarse sensor also repeats its value, and then each repeat *is* news. The two differ in their runs of equal
values. A held channel has next to no runs of one row, and it steps by any amount. A coarse one either flickers between
levels, which leaves runs of one row, or climbs one level at a time.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from bdfault.core.numerics.linalg import Array

_FEWEST_RUNS = 4
_MOST_SINGLES = 0.1  # the share of runs of one row, above which a channel is not held
_WORTH_A_NOTE = 0.3  # the share of repeats


class Freshness(NamedTuple):
    fresh: Array
    remark: str  # what the user should know, to follow the channel's name


def fresh_samples(t: Array, values: Array, held: bool | None) -> Freshness:
    """Which rows bring a new sample. ``held`` is what the user says of the channel, or ``None`` to find out."""
    fresh = ~np.isnan(values)
    rows = np.flatnonzero(fresh)
    if held is False or len(rows) < 2:
        return Freshness(fresh, "")
    same = np.r_[False, np.diff(values[rows]) == 0]
    copies = same if held else same & np.r_[False, np.diff(t[rows]) == 0]
    fresh[rows[copies]] = False
    rows, same = rows[~copies], same[~copies]
    starts = np.flatnonzero(~same)
    if not held and _looks_held(t[rows], values[rows], starts):
        fresh[rows] = _sampled(t[rows], starts)
        period = np.median(np.diff(t[fresh]))
        return Freshness(
            fresh,
            f"is held between samples, about {period:.3g} s apart, so {fresh.sum():,} of its values are fused. "
            "If every row is a new sample, name it in --fresh.",
        )
    if same.mean() > _WORTH_A_NOTE:
        return Freshness(
            fresh,
            f"repeats its value on {same.mean():.0%} of its rows, and each counts as a new sample. If it is held "
            "between samples, name it in --held.",
        )
    if copies.any():
        what = "the value" if held else "both the time and the value"
        return Freshness(fresh, f"repeats {what} before on {copies.sum():,} of its rows, which are not fused again.")
    return Freshness(fresh, "")


def _looks_held(t: Array, values: Array, starts: Array) -> bool:
    lengths = np.diff(starts)[1:]  # the log's ends cut the first run and the last
    if len(lengths) < _FEWEST_RUNS or (lengths == 1).mean() > _MOST_SINGLES:
        return False
    steps = np.diff(values[starts])
    sizes = np.abs(steps) / np.abs(steps).min()
    smallest = sizes[sizes < 1.5]  # a level's height, as printed with few digits, has two or three values
    if len(smallest) < 0.8 * len(sizes) or len(np.unique(smallest.round(3))) > 3:
        return True
    # It moves one level at a time. Only a sampler would make it go both up and down to a steady beat.
    return bool((np.diff(np.sign(steps)) != 0).mean() > 0.2) and _periods(t, starts) is not None


def _periods(t: Array, starts: Array) -> Array | None:
    """The sensor's period during each run, if the runs keep to a beat. It may change in the course of the log."""
    durations = np.diff(t[starts])[1:]
    periods = median_filter(durations, size=9, mode="mirror")
    if not periods.all():
        return None
    beats = durations / periods
    on_beat = np.abs(beats - np.maximum(beats.round(), 1)) < 0.25
    return np.r_[periods[0], periods, periods[-1]] if on_beat.mean() >= 0.85 else None


def _sampled(t: Array, starts: Array) -> Array:
    """Each change, and each further beat of a long run: a held sensor too can read the same twice, or stick."""
    fresh = np.zeros(len(t), bool)
    fresh[starts] = True
    if (periods := _periods(t, starts)) is not None:
        run = np.cumsum(fresh) - 1
        beat = np.floor((t - t[starts][run]) / periods[run] + 1e-6)
        beats = np.round(np.diff(np.r_[t[starts], t[-1]]) / periods)  # so that a late change is not two samples
        fresh[1:] |= (np.diff(beat) > 0) & (beat < beats[run])[1:]
    return fresh
