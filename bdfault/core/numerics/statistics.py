"""Consistency of an estimate, and bounds on what a finite number of runs can show."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, chdtri

from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, SingularError, apply, dot, whitener


def nees(error: ArrayLike, P: ArrayLike) -> Array:
    """The normalised estimation error squared, ``eᵀ P⁻¹ e``: chi-square with n degrees of freedom if ``P`` is honest.

    ``error`` is ``(..., n)`` and ``P`` is ``(..., n, n)``. The result is NaN where ``P`` is singular or a value masked.
    """
    error, P = arguments.real_array(error, "error", finite=False), arguments.real_array(P, "P", finite=False)
    if P.shape[-2:] != error.shape[-1:] * 2:
        raise ValueError(f"error has shape {error.shape} and P {P.shape}, but they need (..., n) and (..., n, n)")
    try:
        white = apply(whitener(P), error)
    except SingularError:
        return np.full(error.shape[:-1], np.nan)
    return np.where(np.isfinite(total := dot(white, white)), total, np.nan)


def chi_square_bounds(dof: ArrayLike, confidence: float = 0.95) -> tuple[Array, Array]:
    """The two-sided bounds on a chi-square variable divided by its degrees of freedom."""
    tail = (1 - arguments.number(confidence, "confidence", 0, 1, strict=True)) / 2
    dof = arguments.real_array(dof, "dof", finite=False)
    with np.errstate(invalid="ignore", divide="ignore"):
        return chdtri(dof, 1 - tail) / dof, chdtri(dof, tail) / dof


def binomial_bounds(events: int, runs: int, confidence: float = 0.95) -> tuple[float, float]:
    """Clopper and Pearson's exact two-sided bounds on a probability."""
    runs = arguments.whole(runs, "runs", 1)
    events = arguments.whole(events, "events", 0, runs)
    tail = (1 - arguments.number(confidence, "confidence", 0, 1, strict=True)) / 2
    low = betaincinv(events, runs - events + 1, tail) if events else 0.0
    return float(low), float(betaincinv(events + 1, runs - events, 1 - tail) if events < runs else 1.0)
