"""The one loop that steps an estimator over recorded data. What is kept of it is up to the caller."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bdfault.core.estimators.base import Estimate, Estimator
from bdfault.core.numerics.linalg import Array
from bdfault.core.offline.leaping import SHORTEST_LEAP, Leap, Planner
from bdfault.core.offline.series import Series
from bdfault.core.offline.sweeping import Sweep, Sweeper

_CHECK_EVERY = 4  # ticks between looks at whether a leap is possible


def step_through(
    estimator: Estimator,
    series: Series,
    record: Callable[[int, Any, Estimate], None],
    places: Callable[[slice, Leap | Sweep], dict[str, Array]] | None = None,
) -> None:
    """Call ``record(i, state, outputs)`` after the step to each row ``i``.

    With ``places``, a linear filter may leap over a span of rows instead. ``places(span, leap)`` then gives the arrays
    that the leap fills with its outputs.
    """
    y, u, valid = series
    ticks, state, changes = len(y), estimator.start(), _pattern_changes(valid, len(y))
    model, planner, sweeper = estimator.model, None, None
    if places and estimator.linear and model.operating_point is None and ticks > SHORTEST_LEAP:
        if not model.time_varying:
            planner = Planner(estimator)
        elif Sweeper.suits(estimator, valid):
            sweeper = Sweeper(estimator, valid, ticks)
    i = 0
    with np.errstate(over="ignore", invalid="ignore"):
        while i < ticks:
            before, now = state, None if valid is None else valid[i]
            state, out = estimator.step(state, i + 1, y[i], None if u is None else u[i], now)
            record(i, state, out)
            i += 1
            planned: tuple[Leap | Sweep, int] | None = None if sweeper is None else sweeper.plan(state, i)
            if planner is not None and not i % _CHECK_EVERY:
                room = int(changes[np.searchsorted(changes, i)]) - i
                planned = planner.plan(before, state, now, room) if room >= SHORTEST_LEAP else None
            if planned and places:
                leap, span = planned[0], slice(i, i + planned[1])
                state, i = leap.over(state, y[span], None if u is None else u[span], places(span, leap)), span.stop


def _pattern_changes(valid: Array | None, ticks: int) -> Array:
    """The rows whose measured channels differ from those of the row before, and then the number of rows."""
    if valid is None:
        return np.array([ticks])
    flat = valid.reshape(ticks, -1)
    return np.r_[np.flatnonzero((flat[1:] != flat[:-1]).any(1)) + 1, ticks]
