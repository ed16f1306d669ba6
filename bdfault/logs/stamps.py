"""The intervals between time stamps."""

import numpy as np

from bdfault.core.numerics.linalg import Array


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
