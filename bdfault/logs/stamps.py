"""Time stamps: their intervals, and their unit."""

import re

import numpy as np

from bdfault.core.numerics.linalg import Array

_UNIT_WORDS = {
    ("ms", "milliseconds"): r"ms|msecs?|millis(econds?)?",
    ("us", "microseconds"): r"[uµμ]s|usecs?|micros(econds?)?",
    ("ns", "nanoseconds"): r"ns|nsecs?|nanos(econds?)?",
}


def resolution(t: Array) -> float:
    """The finest decimal step in time that floats as large as these still show reliably."""
    return float(10.0 ** np.ceil(np.log10(4 * np.spacing(max(np.abs(t).max(), 1e-30)))))


def intervals(t: Array) -> Array:
    """The differences, without the rounding error that would make equal ones differ."""
    return np.diff(t).round(-round(np.log10(resolution(t))))


def evened(t: Array) -> Array:
    """The intervals, made equal if they differ by no more than the stamps can show."""
    seconds = intervals(t)
    even = seconds.size and np.ptp(seconds) <= 2 * resolution(t) < 1e-3 * seconds[0]
    return np.full_like(seconds, typical(seconds)) if even else seconds


def typical(steps: Array, otherwise: float = 1.0) -> float:
    """The median of the steps above zero, chosen from among them, if there are any."""
    steps = steps[steps > 0]
    return float(np.quantile(steps, 0.5, method="lower")) if steps.size else otherwise


def likely_unit(title: str, stamps: Array) -> tuple[str, str] | None:
    """The unit and its name, if a column's title or its numbers suggest that they are not seconds."""
    words = re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())
    for unit, pattern in _UNIT_WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return unit
    for unit, per_second in zip(_UNIT_WORDS, (1e3, 1e6, 1e9), strict=True):
        if 1e9 < stamps[0] / per_second < 4e9:  # counted from 1970, in this century
            return unit[0], f"{unit[1]} since 1970"

    def whole(values: Array) -> bool:
        return bool(np.abs(values - values.round()).max() < 0.01)

    # A spreadsheet counts days from 1900, so its whole seconds are no round decimals.
    if 30_000 < stamps[0] < 60_000 and not whole(stamps * 1e4) and whole(stamps * 86_400):
        return "d", "a spreadsheet's dates, in days"
    return None
