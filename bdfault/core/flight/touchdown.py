"""The touchdown, and the verdict on it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step
from bdfault.core.flight.aircraft import Approach
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise


@dataclass(frozen=True)
class Limits:
    """What makes a landing unsafe: metres past the threshold, and sink rate in m/s.

    The defaults are those of Biannic and Boada-Bauxell's civil aircraft landing challenge (ONERA and Airbus, 2016).
    """

    short: float = 60.0
    long: float = 915.0
    hard: float = 3.048

    def __post_init__(self) -> None:
        arguments.number(self.long, "long", arguments.number(self.short, "short"), strict=True)
        arguments.positive(self.hard, "hard")

    def verdicts(self, landed: Array, distance: Array, sink: Array) -> dict[str, Array]:
        """Each kind of unsafe landing, run by run."""
        return {
            "short": landed & (distance < self.short),
            "long": landed & (distance > self.long),
            "hard": landed & (sink > self.hard),
            "never": ~landed,
        }


class Touchdown(Element):
    """Finds where the height first reaches zero, between two ticks. Outputs: landed, distance, sink rate and time."""

    def __init__(self, dt: float, speed: float, approach: Approach) -> None:
        self._dt, self._speed, self._approach = dt, speed, approach

    def start(self) -> tuple[Array, tuple[Array, ...]]:
        return np.zeros(2), (np.zeros(1),) * 4

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        (before, found), now = state, inputs[0][..., :2]
        height, climb = now[..., :1], now[..., 1:]
        touches = (height <= 0) & (found[0] == 0)
        if touches.any():
            if k <= 1:  # tick 0 leaves no state behind
                before = np.concatenate([height - self._dt * climb, climb], axis=-1)
            drop = before[..., :1] - height
            back = np.clip(-height / np.where(drop > 0, drop, np.inf), 0.0, 1.0)  # ticks since the wheels touched
            t = np.maximum(k - back, 0.0) * self._dt
            new = np.ones(1), self._approach.distance(self._speed, t), back * (climb - before[..., 1:]) - climb, t
            found = tuple(np.where(touches, value, old) for value, old in zip(new, found, strict=True))
        return (now, found), found
