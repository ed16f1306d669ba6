"""The discrete plant, and the disturbance that drives it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step
from bdfault.core.elements.trigger import Window
from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply
from bdfault.core.numerics.noise import Noise, colouring


class ModelNoise:
    """Samples of a model's ``w`` or ``v``."""

    def __init__(self, model: Model, which: str) -> None:
        self._model, self._which = model, which
        self._covariance = getattr(model.at(1), which)
        self._root = colouring(self._covariance)

    def __call__(self, k: int, noise: Noise) -> Array:
        covariance = getattr(self._model.at(k), self._which)
        root = self._root if covariance is self._covariance else colouring(covariance)
        return apply(root, noise.normal(k, len(root)))


class Plant(Element):
    """``x[k] = A x[k-1] + B u[k-1] + E d[k-1] + w``. Inputs: u if the model has B, then d if it has E."""

    def __init__(self, model: Model, x0: Any, noise: bool) -> None:
        self._model = model
        self._x0 = model.x0 if x0 is None else arguments.vector(x0, "x0", model.n_states)
        self._w = ModelNoise(model, "Q") if noise else None
        self._entries = [name for name in "BE" if getattr(model, name) is not None]

    def start(self) -> Array:
        return np.zeros(self._model.n_states)

    def step(self, state: Array, k: int, noise: Noise, *inputs: Array) -> Step:
        if k == 0:
            return state, (self._x0,)
        matrices = self._model.at(k)
        x = apply(matrices.A, self._x0 if k == 1 else state)
        for name, value in zip(self._entries, inputs, strict=True):
            x = x + apply(getattr(matrices, name), value)
        if self._w is not None:
            x = x + self._w(k, noise)
        return x, (x,)


class Disturbance(Element):
    """A vector, or a function of time, that is on within a window and zero outside it."""

    def __init__(self, dt: float, size: Any, onset: Any, duration: Any) -> None:
        self._dt, self._window = dt, Window(dt, onset, duration)
        self._profile: Callable[[float], Any] | None = size if callable(size) else None
        sample = size(0.0) if callable(size) else size
        values = sample.values[0] if isinstance(sample, arguments.PerRun) else sample
        self._size = arguments.vector(sample, "size", arguments.real_array(values, "size").size)
        if not self._size.size:
            raise ValueError("size is empty: give one value for each column of the model's E")

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        size = self._size
        if self._profile is not None:
            size = arguments.vector(self._profile(k * self._dt), f"size({k * self._dt:g})", len(size))
        return state, (np.multiply(size, self._window.holds(k), order="F"),)
