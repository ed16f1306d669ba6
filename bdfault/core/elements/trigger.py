"""When a fault is on: within a window of time, intermittently, or on a signal."""

from typing import Any, NamedTuple

import numpy as np

from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array


class Window:
    """The ticks from ``onset`` on, for ``duration`` seconds or for ever. Decided on integers, never on times."""

    def __init__(self, dt: float, onset: Any, duration: Any) -> None:
        start = arguments.vector(onset, "onset", 1, low=0.0)
        length = arguments.vector(np.inf if duration is None else duration, "duration", 1, finite=False, low=0.0)
        self.first, self._end = arguments.first_tick(start, dt), arguments.first_tick(start + length, dt)

    def holds(self, k: int) -> Array:
        return (self.first <= k) & (k < self._end)


class TriggerState(NamedTuple):
    fired: Array
    age: Array  # ticks for which the fault has been on without a break


class Trigger:
    """On when every given condition holds. With ``latch``, the condition on the signal need only have held once."""

    def __init__(
        self,
        dt: float,
        *,
        onset: Any = 0.0,
        duration: Any = None,
        period: Any = None,
        duty: Any = 0.5,
        above: Any = None,
        below: Any = None,
        latch: bool = False,
    ) -> None:
        self._window, self._latch = Window(dt, onset, duration), bool(latch)
        self._period = None if period is None else arguments.number(period, "period", 2 * dt) / dt
        self._duty = arguments.number(duty, "duty", 0, 1)
        self._above = arguments.vector(-np.inf if above is None else above, "above", 1, finite=False)
        self._below = arguments.vector(np.inf if below is None else below, "below", 1, finite=False)
        if not (self._above < self._below).all():
            raise ValueError("no signal can be both over `above` and under `below`: make above less than below")
        if latch and above is None and below is None:
            raise ValueError("latch holds a trigger on a signal: give above or below too")

    def start(self) -> TriggerState:
        return TriggerState(np.zeros(1, bool), np.zeros(1))

    def step(self, state: TriggerState, k: int, signal: Array | None) -> tuple[TriggerState, Array]:
        on, fired = self._window.holds(k), state.fired
        if signal is not None:
            fired = on & ((signal > self._above) & (signal < self._below) | fired & self._latch)
            on = fired
        if self._period is not None:
            on = on & ((k - self._window.first + 1e-6) % self._period < self._duty * self._period)
        return TriggerState(fired, (state.age + 1) * on), on
