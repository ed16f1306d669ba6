"""The discrete plant, and the disturbance that drives it."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step, diverging
from bdfault.core.elements.trigger import Window
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.model import Model
from bdfault.core.models.nonlinear import NonlinearModel
from bdfault.core.models.operating_point import OperatingPoint
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply
from bdfault.core.numerics.noise import Noise, colouring

_EQUATIONS = ("f", "h", "period", "order", "usual", "E", "tolerance")


def varied(settings: Mapping[str, Any]) -> dict[str, Array]:
    """Those of a model's numbers, among a block's settings, that have a value for each run."""
    return {key: np.asfortranarray(value.values) for key, value in settings.items() if key.startswith("model.")}


class Numbers:
    """What a plant or a sensor takes from its model: some matrices, the operating point, and the root of its noise.

    Each has a key such as ``model.A``, under which ``varied`` may give each run its own.
    """

    def __init__(self, model: Model, keys: tuple[str, ...], noise: str | None, varied: Mapping[str, Array]) -> None:
        self._model, self._parts = model, [key.removeprefix("model.") for key in keys]
        own = {key.removeprefix("model."): values for key, values in varied.items()}
        self._matrices = {name: values for name, values in own.items() if name in Matrices._fields}
        point = {name: values for name, values in own.items() if name in OperatingPoint._fields}
        self.point = model.operating_point and model.operating_point._replace(**point)
        self.noise = None if noise is None else ModelNoise(model, noise, own.get("root"))

    def at(self, k: int) -> Matrices:
        return self._model.at(k)._replace(**self._matrices) if self._matrices else self._model.at(k)

    def listed(self) -> dict[str, Any]:
        model = self._model
        if model.time_varying:
            return {"model": model}
        known: dict[str, Any] = {"root": self.noise and self.noise.root}
        if isinstance(model, NonlinearModel):
            f, h, *rest = (getattr(model.dynamics, name) for name in _EQUATIONS)
            return {"model.root": known["root"], "equations": [f.function, h.function, *rest]}
        known |= {name: getattr(model, name) for name in Matrices._fields} | (
            self.point._asdict() if self.point else {}
        )
        return {f"model.{name}": known.get(name) for name in self._parts}


class ModelNoise:
    """Samples of a model's ``w`` or ``v``. A ``root`` takes the place of that of its covariance."""

    def __init__(self, model: Model, which: str, root: Array | None = None) -> None:
        self._model, self._which = model, which
        self._covariance = getattr(model.at(1), which)
        self.root = colouring(self._covariance) if root is None else root

    def __call__(self, k: int, noise: Noise) -> Array:
        covariance = getattr(self._model.at(k), self._which)
        root = self.root if covariance is self._covariance else colouring(covariance)
        return apply(root, noise.normal(k, root.shape[-1]))


class Equations:
    """A nonlinear model's equations with other values for some parameters, which may differ between runs."""

    def __init__(self, model: NonlinearModel, changes: Mapping[str, Any]) -> None:
        fixed, self.drawn = dict(model.params), dict[str, Array]()
        for name, value in changes.items():
            shape = np.shape(model.params[arguments.known_name(name, model.params, "parameter")])
            values = (
                arguments.vector(value, name, int(np.prod(shape)))
                if len(shape) < 2 or isinstance(value, arguments.PerRun)
                else arguments.real_array(value, name)
            )
            if isinstance(value, arguments.PerRun):
                self.drawn[name] = values.reshape(-1, *shape)
            elif values.size != np.prod(shape):
                raise ValueError(f"{name} has shape {values.shape}, but the model's has shape {shape}")
            else:
                fixed[name] = values.reshape(shape)[()]
        self.dynamics = dataclasses.replace(model.dynamics, params=fixed)


class Plant(Element):
    """The model's state equation. Inputs: u if the model has B, then d if it has E."""

    VARIED = ("model.A", "model.B", "model.E", "model.x", "model.u", "model.root")

    def __init__(
        self,
        model: Model,
        x0: Any,
        noise: bool,
        params: Mapping[str, Any] | None = None,
        varied: Mapping[str, Array] | None = None,
    ) -> None:
        self._model, self._numbers = model, Numbers(model, self.VARIED, "Q" if noise else None, varied or {})
        self._equations = Equations(model, params or {}) if isinstance(model, NonlinearModel) else None
        if not callable(x0):
            self._x0 = model.x0 if x0 is None else arguments.vector(x0, "x0", model.n_states)
        elif self._equations is None:
            raise ValueError("x0 is a function of the parameters, but a linear model has none: give the state itself")
        self._start = x0
        self._w = self._numbers.noise
        self._entries = [name for name in "BE" if getattr(model, name) is not None]

    @cached_property
    def _x0(self) -> Array:
        """From the user's function, and only when it is needed, since a batch makes a new element whenever runs end."""
        assert self._equations is not None
        return self._equations.dynamics.start(self._start, self._equations.drawn)

    def numbers(self) -> dict[str, Any]:
        return self._numbers.listed() | {"x0": self._x0}

    def start(self) -> Array:
        return np.zeros(self._model.n_states)

    def step(self, state: Array, k: int, noise: Noise, *inputs: Array) -> Step:
        if k == 0:
            return state, (self._x0,)
        before, given = self._x0 if k == 1 else state, dict(zip(self._entries, inputs, strict=True))
        if (own := self._equations) is not None:
            x = diverging(lambda: own.dynamics.step(k, before, given.get("B"), given.get("E"), own.drawn), noise)
        else:
            matrices, point = self._numbers.at(k), self._numbers.point
            x = apply(matrices.A, before)
            for name, value in given.items():
                x = x + apply(getattr(matrices, name), value)
            x = x if point is None else x + point.drive(matrices)
        if self._w is not None:
            x = x + self._w(k, noise)
        return x, (x,)


class HoldingPlant(Element):
    """A plant whose last input is ``d[k]``, as a sensor with H takes it, which then acts over the next step."""

    def __init__(self, plant: Plant, width: int) -> None:
        self._plant, self._width = plant, width

    def numbers(self) -> dict[str, Any]:
        return self._plant.numbers() | {"holds": True}

    def start(self) -> tuple[Array, Array]:
        return self._plant.start(), np.zeros(self._width)

    def step(self, state: tuple[Array, Array], k: int, noise: Noise, *inputs: Array) -> Step:
        x, outputs = self._plant.step(state[0], k, noise, *inputs[:-1], state[1])
        return (x, inputs[-1]), outputs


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
