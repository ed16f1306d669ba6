"""Flying the approach: the guidance that asks for a climb rate, and the pilot who flies it."""

from typing import Any

import numpy as np
from scipy.linalg import solve_continuous_are

from bdfault.core.elements.actuator import Actuator
from bdfault.core.elements.element import Element, Step, shifted_in
from bdfault.core.flight.aircraft import Airframe, Approach
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply
from bdfault.core.numerics.noise import Noise


class Guidance(Element):
    """Holds the glide path, then flares exponentially. Input: the state. Output: the wanted (ḣ, θ, θ̇)."""

    def __init__(self, dt: float, airframe: Airframe, approach: Approach) -> None:
        self._dt, self._airframe, self._approach = dt, airframe, approach
        self._descent = approach.descent(airframe.speed)
        if approach.sink >= self._descent:
            raise ValueError(f"sink must be less than the {self._descent:.2f} m/s of the glide path")

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        path, height = self._approach, inputs[0][..., 0]
        decay = (self._descent - path.sink) / path.flare_height
        flaring = height < path.flare_height
        on_path = -self._descent + path.path_gain * (path.start_height - self._descent * k * self._dt - height)
        climb = np.where(flaring, -path.sink - decay * height, on_path)
        acceleration = -decay * inputs[0][..., 1] * flaring  # how fast the wanted climb rate is changing
        pitch = (climb + self._airframe.path_lag * acceleration) / self._airframe.speed
        return state, (np.array([climb, pitch, np.zeros_like(climb)]).T,)


class Pilot(Element):
    """An LQR on (ḣ, θ, θ̇), behind a reaction delay, a lag and the elevator's stops. Inputs: state and reference."""

    def __init__(
        self, dt: float, airframe: Airframe, *, weights: Any, effort: Any, delay: Any, lag: Any, limit: Any
    ) -> None:
        A, B, _ = airframe.matrices()
        effort = arguments.positive(effort, "effort") * airframe.effort_scale
        cost = solve_continuous_are(A[1:, 1:], B[1:], arguments.covariance(weights, "weights", 3), effort)
        self._gain = B[1:].T @ cost / effort
        self._ticks = round(arguments.number(delay, "delay", 0, 10_000 * dt) / dt)
        stop = arguments.positive(limit, "limit")
        self._arm = Actuator(dt, 1, lag=lag, rate=None, low=-stop, high=stop)

    def start(self) -> tuple[Array, Array]:
        return np.zeros((self._ticks + 1, 1)), self._arm.start()

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        x, reference = inputs
        intended = shifted_in(state[0], apply(self._gain, reference - x[..., 1:]), self._ticks + 1)
        position, outputs = self._arm.step(state[1], k, noise, intended[..., -1, :])
        return (intended, position), outputs
