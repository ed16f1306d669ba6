"""A probability and its 95% bounds, from counted runs or from runs that share ancestors."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.statistics import binomial_bounds

FEWEST_FAMILIES = 4.0  # below this, the spread between families says too little of the error


class Chance(NamedTuple):
    """Where ``resolved`` is false, only the bounds are known, and ``probability`` is the upper one."""

    probability: float
    bounds: tuple[float, float]
    resolved: bool
    method: str  # "subset simulation" or "counting"


def counted(failures: int, runs: int, at_least: float = 0.0) -> Chance:
    """``at_least`` is a lower bound from elsewhere, for when no failure was counted."""
    low, high = binomial_bounds(failures, runs)
    if failures:
        return Chance(failures / runs, (low, high), True, "counting")
    return Chance(high, (min(at_least, high), high), False, "counting")


def families(weights: Array) -> float:
    """The number of equal families that would be as concentrated as these."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def descended(shares: Array) -> Chance:
    """From the part of an estimate that descends from each of the first runs.

    Those runs are independent, so the spread of their parts holds every correlation within and between the levels
    (Chan and Lai, 2013). The error is a product over levels, so the bounds are Student's on the logarithm.
    """
    total, count = float(shares.sum()), families(shares)
    spread = np.sqrt(max(1 / count - 1 / len(shares), 0.0))
    factor = float(np.exp(stdtrit(max(count, 2.0), 0.975) * spread))
    return Chance(total, (total / factor, min(total * factor, 1.0)), True, "subset simulation")
