"""Dryden's vertical gusts at low altitude (MIL-F-8785C)."""

from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise

_LOWEST, _HIGHEST = 3.048, 304.8  # the model holds from 10 to 1,000 ft
_ROOT3 = np.sqrt(3.0)


class Dryden(Element):
    """Gusts with ``σ = 0.1 × wind at 20 ft`` and scale length ``L = h``. Input: the state, of which the height.

    The filter ``(1 + √3 τ s) / (1 + τ s)²``, with ``τ = L / V``, is two equal lags in series. Their states are scaled
    to have the covariance ``[[1, ½], [½, ½]]`` at any height, and stepped exactly, so the variance is always ``σ²``.
    """

    def __init__(self, dt: float, speed: Any, wind: Any, entry: Any) -> None:
        self._travel = arguments.positive(speed, "speed") * dt
        self._sigma = 0.1 * arguments.vector(wind, "wind", 1, low=0.0)
        self._entry = arguments.real_array(entry, "entry").reshape(-1)

    def start(self) -> tuple[Array, Array]:
        return np.zeros(1), np.zeros(1)

    def first_outputs(self, noise: Noise) -> tuple[Array, ...]:
        return self._outputs(*_stationary(noise))

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        first, second = _stationary(noise) if k == 1 else state
        rho = self._travel / np.clip(inputs[0][..., :1], _LOWEST, _HIGHEST)
        decay, lost = np.exp(-rho), -np.expm1(-2 * rho)
        # The Cholesky factor of what the noise must add to keep the covariance stationary.
        a = np.sqrt(lost)
        b = (lost / 2 - rho * decay**2) / a
        c = np.sqrt(np.maximum(lost / 2 - rho * (1 + rho) * decay**2 - b * b, 0.0))
        n = noise.normal(k, 2)
        state = decay * first + a * n[..., :1], decay * (rho * first + second) + b * n[..., :1] + c * n[..., 1:]
        return state, self._outputs(*state)

    def _outputs(self, first: Array, second: Array) -> tuple[Array, ...]:
        gust = self._sigma * (_ROOT3 * first + (1 - _ROOT3) * second) / np.sqrt(2.0)
        return (np.multiply(gust, self._entry, order="F"),)


def _stationary(noise: Noise) -> tuple[Array, Array]:
    n = noise.normal(0, 2)
    return n[..., :1], (n[..., :1] + n[..., 1:]) / 2
