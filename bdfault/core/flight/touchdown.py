"""The touchdown, and the verdict on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step
from bdfault.core.flight.aircraft import Approach
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise

#: The lateral risks, each with the figure whose size it limits, and that figure's unit.
LATERAL = {"off_centre": ("offset", "m"), "banked": ("bank", "deg"), "slipping": ("sideslip", "deg")}


@dataclass(frozen=True)
class Limits:
    """What makes a landing unsafe: metres past the threshold, and sink rate in m/s.

    TOUCHDOWN_6DOF also judges the metres from the centre line, and the degrees of bank and of the wheels' sideslip. The
    defaults are those of Biannic and Boada-Bauxell's civil aircraft landing challenge (ONERA and Airbus, 2016).
    """

    short: float = 60.0
    long: float = 915.0
    hard: float = 3.048
    off_centre: float = 15.0
    banked: float = 12.0
    slipping: float = 14.0

    def __post_init__(self) -> None:
        arguments.number(self.long, "long", arguments.number(self.short, "short"), strict=True)
        for name in ("hard", *LATERAL):
            arguments.positive(getattr(self, name), name)

    def verdicts(self, landed: Array, distance: Array, sink: Array, *lateral: Array) -> dict[str, Array]:
        """Each kind of unsafe landing, run by run. The offset, the bank and the sideslip may follow the sink."""
        beyond = {name: np.abs(figure) > getattr(self, name) for name, figure in zip(LATERAL, lateral, strict=False)}
        beyond = {"short": distance < self.short, "long": distance > self.long, "hard": sink > self.hard} | beyond
        return {name: landed & flags for name, flags in beyond.items()} | {"never": ~landed}


class _Contact(Element):
    """Finds where the height first reaches zero, between two ticks. The input begins with height and climb rate."""

    def __init__(self, dt: float, width: int) -> None:
        self._dt, self._width = dt, width

    def figures(self, at: Array, t: Array) -> tuple[Array, ...]:
        """The outputs after ``landed``, from the input and the time at the contact."""
        raise NotImplementedError

    def start(self) -> tuple[Array, tuple[Array, ...]]:
        return np.zeros(self._width), (np.zeros(1),) * (1 + len(self.figures(np.zeros(self._width), np.zeros(1))))

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        (before, found), now = state, inputs[0][..., : self._width]
        height, climb = now[..., :1], now[..., 1:2]
        touches = (height <= 0) & (found[0] == 0)
        if touches.any():
            if k <= 1:  # tick 0 leaves no state behind
                before = np.concatenate([height - self._dt * climb, now[..., 1:]], axis=-1)
            drop = before[..., :1] - height
            back = np.clip(-height / np.where(drop > 0, drop, np.inf), 0.0, 1.0)  # ticks since the wheels touched
            new = np.ones(1), *self.figures(now - back * (now - before), np.maximum(k - back, 0.0) * self._dt)
            found = tuple(np.where(touches, value, old) for value, old in zip(new, found, strict=True))
        return (now, found), found


class Touchdown(_Contact):
    """For an aircraft at a steady speed. Outputs: landed, distance, sink rate and time."""

    def __init__(self, dt: float, speed: float, approach: Approach) -> None:
        super().__init__(dt, 2)
        self._speed, self._approach = speed, approach

    def figures(self, at: Array, t: Array) -> tuple[Array, ...]:
        return self._approach.distance(self._speed, t), -at[..., 1:], t


class Touchdown6DOF(_Contact):
    """The input goes on with distance, offset, bank and sideslip, and the outputs with the last three and the track."""

    def __init__(self, dt: float) -> None:
        super().__init__(dt, 6)

    def figures(self, at: Array, t: Array) -> tuple[Array, ...]:
        return at[..., 2:3], -at[..., 1:2], t, at[..., 3:4], np.degrees(at[..., 4:5]), np.degrees(at[..., 5:])

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        state, found = super().step(state, k, noise, *inputs)
        return state, (*found, inputs[0][..., [2, 3, 0]])
