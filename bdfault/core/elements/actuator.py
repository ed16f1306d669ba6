"""An actuator with a lag, a rate limit and end stops."""

from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step
from bdfault.core.elements.sensor import limits
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise


class Actuator(Element):
    """Each tick the position moves towards the command by a first-order lag, no faster than the rate limit."""

    def __init__(self, dt: float, width: int, *, lag: Any, rate: Any, low: Any, high: Any, x0: Any = 0.0) -> None:
        self._share = -np.expm1(-dt / np.maximum(arguments.vector(lag, "lag", width, low=0.0), 1e-300))
        self._stride = None if rate is None else dt * arguments.vector(rate, "rate", width, finite=False, low=0.0)
        self._low, self._high = limits(low, high, width)
        self._x0 = arguments.vector(x0, "x0", width)

    def start(self) -> Array:
        return self._x0

    def step(self, state: Array, k: int, noise: Noise, *inputs: Array) -> Step:
        move = self._share * (inputs[0] - state)
        if self._stride is not None:
            move = np.minimum(np.maximum(move, -self._stride), self._stride)
        position = np.minimum(np.maximum(state + move, self._low), self._high)
        return position, (position,)
