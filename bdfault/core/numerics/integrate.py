"""Integrating ``dx/dt = f(t, x)`` over one interval for many runs at once, each with steps of its own.

Every run first tries the whole interval in one step. Those whose error is too large cross its two halves in the same
way. So a run's steps depend on that run alone, and the runs that are stepped together are always at the same time.
SciPy's solvers would choose one step for all runs.

A step is Dormand and Prince's explicit pair of orders 5 and 4. Where a run is stiff, it is the linearly implicit Euler
method extrapolated to order 5 (Deuflhard, 1985).

States are ``(n, points, runs)``. A run's first point is its state. The others are neighbours for finite differences,
which take the same steps, and may be NaN.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from bdfault.core.numerics.linalg import Array

Rate = Callable[[float, Array], Array]

MOST_STEPS = 3000  # tried by one run in one interval
_DEEPEST = 45  # halvings
_UNSTABLE = 1e3  # an error of so many tolerances raises the question of stiffness, as does a third halving
_STIFF = 8.0  # time constants in a step, beyond which the implicit method is the cheaper
_ORDER = 5


class Integration:
    """``rate_for(runs)`` gives ``f`` for the runs with these indices, or for all if that is ``None``.

    A step's error in a state may be ``tolerance`` times the state's ``scale`` and its move, or times the state itself
    if that is less.
    """

    def __init__(self, rate_for: Callable[[Array | None], Rate], scales: Array, tolerance: float, count: int) -> None:
        self._rate_for, self._scales, self._tolerance = rate_for, scales[:, None, None], tolerance
        self._tried = np.zeros(count, int)

    @property
    def exhausted(self) -> bool:
        """Whether some run was given up for its number of steps."""
        return bool((self._tried > MOST_STEPS).any())

    def across(self, x: Array, t: float, h: float) -> Array:
        """The states after ``h`` seconds, and NaN for a run that cannot get there."""
        count = len(self._tried)
        return self._cross(x, t, h, np.arange(count), np.zeros(count, bool), 0)

    def _cross(self, x: Array, t: float, h: float, runs: Array, suspect: Array, depth: int) -> Array:
        rate = self._rate_for(runs if depth else None)
        slope = rate(t, x)
        self._tried[runs] += 1
        stiff = suspect.copy()
        if suspect.any():
            J = self._jacobian(self._rate_for(runs[suspect]), t, x[:, :1, suspect], slope[:, :1, suspect])
            stiff[suspect] = chosen = is_stiff(h * J)
        if stiff.any():
            after, error = np.empty_like(x), np.empty_like(x)
            part = self._rate_for(runs[stiff]), t, h, x[..., stiff], slope[..., stiff]
            after[..., stiff], error[..., stiff] = implicit_step(*part, J[chosen], self._scales)
            if (rest := ~stiff).any():
                part = self._rate_for(runs[rest]), t, h, x[..., rest], slope[..., rest]
                after[..., rest], error[..., rest] = explicit_step(*part)
        else:
            after, error = explicit_step(rate, t, h, x, slope)

        excess = self._excess(x, after, error)
        if (failed := ~(excess <= 1)).any():
            after[..., failed] = np.nan
            again = failed & np.isfinite(slope[:, 0]).all(0) & (self._tried[runs] <= MOST_STEPS) & (depth < _DEEPEST)
            at, suspect = np.flatnonzero(again), stiff | ~(excess <= _UNSTABLE) | (depth >= 2)
            if at.size:
                middle = self._cross(x[..., at], t, h / 2, runs[at], suspect[at], depth + 1)
                alive = np.isfinite(middle[:, 0]).all(0)
                if (at := at[alive]).size:
                    after[..., at] = self._cross(middle[..., alive], t + h / 2, h / 2, runs[at], suspect[at], depth + 1)
        return after

    def _excess(self, x: Array, after: Array, error: Array) -> Array:
        """Each run's largest error, in tolerances."""
        size = np.maximum(np.abs(x[:, :1]), np.abs(after[:, :1]))
        yardstick = np.minimum(self._scales + np.abs(after[:, :1] - x[:, :1]), size + 1e-3 * self._scales)
        ratios = (np.abs(error) / (self._tolerance * yardstick + 1e-14 * size)).max(0)
        return np.maximum(ratios[0], np.fmax.reduce(ratios))

    def _jacobian(self, rate: Rate, t: float, x: Array, slope: Array) -> Array:
        """``(runs, n, n)``, for the states divided by their scales."""
        steps = 1e-8 * self._scales + 1e-8 * np.abs(x)
        J = (rate(t, x + np.eye(len(x))[..., None] * steps) - slope) / (steps / self._scales).swapaxes(0, 1)
        return np.moveaxis(np.nan_to_num(J / self._scales, posinf=0.0, neginf=0.0), -1, 0)


def is_stiff(hJ: Array) -> Array:
    """Whether there are fast modes, and all die out. The implicit method would damp an oscillation unnoticed."""
    modes = np.linalg.eigvals(hJ)
    harmless = (np.abs(modes) < 2) | (modes.real < -0.5 * np.abs(modes.imag))
    return np.asarray((np.abs(modes) > _STIFF).any(-1) & harmless.all(-1))


@cache
def _tableau() -> Any:
    from scipy.integrate import RK45

    return [*(RK45.A[i, :i] for i in range(1, 6)), RK45.B], [*RK45.C[1:].tolist(), 1.0], RK45.E


def explicit_step(rate: Rate, t: float, h: float, x: Array, slope: Array) -> tuple[Array, Array]:
    rows, nodes, error = _tableau()
    slopes = np.empty((len(error), *x.shape))
    slopes[0], flat = slope, slopes.reshape(len(error), -1)
    for i, (row, node) in enumerate(zip(rows, nodes, strict=True), 1):
        stage = x + (h * row).dot(flat[:i]).reshape(x.shape)
        slopes[i] = rate(t + node * h, stage)
    return stage, (h * error).dot(flat).reshape(x.shape)


def implicit_step(
    rate: Rate, t: float, h: float, x: Array, slope: Array, J: Array, scales: Array
) -> tuple[Array, Array]:
    row: list[Array] = []
    for count in range(1, _ORDER + 1):
        part, moved = h / count, np.zeros_like(x)
        inverse = np.linalg.inv(np.eye(len(x)) - part * J)
        for i in range(count):
            now = rate(t + i * part, x + moved) if i else slope
            moved = moved + part * scales * np.einsum("rij,jpr->ipr", inverse, now / scales)
        above, row = row, [moved]
        for j, coarser in enumerate(above, 1):
            row.append(row[-1] + (row[-1] - coarser) * (count - j) / j)
    return x + row[-1], row[-1] - row[-2]
