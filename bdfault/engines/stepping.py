"""Crossing an interval with runs that each have their own time and step size.

The steps are those of ``core.numerics.integrate``. Its driver keeps the runs at one time by halving, which suits a
smooth model. A diagram has limits that each run meets at another moment, and halving would visit those one by one.
Here every pass moves all the unfinished runs, so there are only as many passes as the slowest run needs.
"""

from typing import Protocol, Self

import numpy as np

from bdfault.core.numerics.integrate import Rate, explicit_step, implicit_step, is_stiff
from bdfault.core.numerics.linalg import Array
from bdfault.engines.solver import ATOL, RTOL

MOST_STEPS = 5000  # tried by one run in one interval
_ASK_EVERY = 12  # steps, after which a run is tested for stiffness
_SHORTEST = 1e-14  # of the time
_AT_A_JUMP = 1e4  # tolerances, which the shortest step may have. With more, the state is escaping to infinity


class Equations(Protocol):
    """States are ``(n, runs)``."""

    def rate(self, t: Array, x: Array) -> Array: ...

    def confined(self, x: Array) -> Array:
        """The state within its limits."""

    def only(self, runs: Array) -> Self: ...


def cross(equations: Equations, x: Array, t: Array, end: Array, pace: Array, longest: float) -> tuple[Array, int]:
    """The states at ``end``, with NaN for a run that cannot get there, and how many of those ran out of steps.

    ``pace`` holds each run's next step size, negative if the run is stiff, and is updated in place.
    """
    runs: Array = np.arange(len(t))
    stiff: Array = pace < 0
    result, size, shortest = np.full_like(x, np.nan), np.abs(pace), _SHORTEST * end.max()
    for steps in range(1, MOST_STEPS + 1):
        size = np.clip(size, shortest, longest)
        last = 1.01 * size >= end - t
        h = np.where(last, end - t, size)
        after, error, slope, stiff = _step(equations, x, t, h, stiff | (steps % _ASK_EVERY == 0), size / h)
        excess = (np.abs(error) / (ATOL + RTOL * np.maximum(np.abs(x), np.abs(after)))).max(0)
        excess = np.where(np.isfinite(excess), excess, np.inf)
        good = excess <= np.where(size <= shortest, _AT_A_JUMP, 1.0)
        lost = ~good & ((size <= shortest) | ~np.isfinite(slope).all(0))
        proposed = h * np.clip(0.9 * excess**-0.2, 0.2, 5.0)
        size = np.where(good & last, np.maximum(size, proposed), proposed)
        x, t = np.where(good, equations.confined(after), x), np.where(good, t + h, t)
        if (done := good & last).any() or lost.any():
            result[:, runs[done]], pace[runs[done]] = x[:, done], np.where(stiff, -size, size)[done]
            if not (going := np.flatnonzero(~(done | lost))).size:
                return result, 0
            equations, x = equations.only(going), x[:, going]
            runs, t, end, size, stiff = (each[going] for each in (runs, t, end, size, stiff))
    return result, len(runs)


def _step(equations: Equations, x: Array, t: Array, h: Array, suspect: Array, stretch: Array) -> tuple[Array, ...]:
    """One try: the new state, its error, the slope at the start, and which runs are stiff.

    Time is counted in each run's own step, so that to the method all take one step from 0 to 1.
    """
    rate, x, stiff = _in_steps(equations, t, h), x[:, None], np.zeros(len(t), bool)
    slope = rate(0.0, x)

    def of(runs: Array) -> Rate:
        return rate if runs.all() else _in_steps(equations.only(np.flatnonzero(runs)), t[runs], h[runs])

    if suspect.any():
        J = _jacobian(of(suspect), x[..., suspect], slope[..., suspect])
        stiff[suspect] = chosen = is_stiff(4 * stretch[suspect, None, None] * J)  # would a longer step be unstable?
    if not stiff.any():
        after, error = explicit_step(rate, 0.0, 1.0, x, slope)
        return after[:, 0], error[:, 0], slope[:, 0], stiff
    after, error = np.empty_like(x), np.empty_like(x)
    after[..., stiff], error[..., stiff] = _implicit(of(stiff), x[..., stiff], slope[..., stiff], J[chosen])
    if (rest := ~stiff).any():
        after[..., rest], error[..., rest] = explicit_step(of(rest), 0.0, 1.0, x[..., rest], slope[..., rest])
    return after[:, 0], error[:, 0], slope[:, 0], stiff


def _implicit(rate: Rate, x: Array, slope: Array, J: Array) -> tuple[Array, Array]:
    """Time goes in as one more state. Otherwise a fast mode would lag behind a moving source, and need short steps."""
    n, one = len(x), np.ones_like(x[:1])
    wider = np.zeros((len(J), n + 1, n + 1))
    wider[:, :n, :n], wider[:, :n, n] = J, np.nan_to_num((rate(1e-5, x) - slope)[:, 0].T / 1e-5)
    start = 0.0, 1.0, np.r_[x, 0 * one], np.r_[slope, one]
    after, error = implicit_step(lambda t, z: np.r_[rate(t, z[:n]), one], *start, wider, np.ones((n + 1, 1, 1)))
    return after[:n], error[:n]


def _in_steps(equations: Equations, t: Array, h: Array) -> Rate:
    return lambda share, x: (h * equations.rate(t + share * h, x[:, 0]))[:, None]


def _jacobian(rate: Rate, x: Array, slope: Array) -> Array:
    """``(runs, n, n)``. It takes the lesser of the differences to either side, so that a jump is no slope."""
    steps, columns = 1e-7 * np.abs(x) + 10 * ATOL, []
    for unit, step in zip(np.eye(len(x))[..., None, None], steps, strict=True):
        up, down = ((rate(0.0, x + side * unit * step) - slope) / (side * step) for side in (1, -1))
        columns.append(np.where(np.abs(up) < np.abs(down), up, down)[:, 0])
    return np.nan_to_num(np.array(columns).T, posinf=0.0, neginf=0.0)
