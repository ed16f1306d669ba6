"""Searches along the first axis of an array over time, for each of its other entries."""

import numpy as np

from bdfault.core.numerics.linalg import Array


def latest(flags: Array, otherwise: Array | float) -> Array:
    """For each row, the last one up to it that is flagged. ``otherwise`` must be no later than any that is."""
    return np.maximum.accumulate(np.where(flags, _numbers(flags), otherwise))


def soonest(flags: Array, otherwise: float) -> Array:
    """For each row, the first one from it on that is flagged. ``otherwise`` must be no earlier than any that is."""
    return np.minimum.accumulate(np.where(flags, _numbers(flags), otherwise)[::-1])[::-1]


def first_not_finite(values: Array) -> int:
    """The first row that holds a NaN or an infinity, if one does."""
    return int(np.isfinite(values).reshape(len(values), -1).all(1).argmin())


def _numbers(flags: Array) -> Array:
    return np.arange(len(flags)).reshape(-1, *[1] * (flags.ndim - 1))
