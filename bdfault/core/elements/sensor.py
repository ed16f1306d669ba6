"""Sensors: the model's measurement, and what real channels do to it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.elements.element import Element, Step, diverging, shifted_in
from bdfault.core.elements.plant import Equations, Numbers
from bdfault.core.models.model import Model
from bdfault.core.models.nonlinear import NonlinearModel
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply
from bdfault.core.numerics.noise import Noise


class Sensor(Element):
    """The model's measurement. No input was held before tick 0, so there it is zero, or the operating point's."""

    VARIED = ("model.C", "model.D", "model.H", "model.x", "model.u", "model.y", "model.root")

    def __init__(
        self,
        model: Model,
        noise: bool,
        params: Mapping[str, Any] | None = None,
        varied: Mapping[str, Array] | None = None,
    ) -> None:
        self._equations = Equations(model, params or {}) if isinstance(model, NonlinearModel) else None
        self._numbers = Numbers(model, self.VARIED, "R" if noise else None, varied or {})
        self._v, self._takes_u = self._numbers.noise, model.D is not None
        self._H = (varied or {}).get("model.H", model.H)

    def numbers(self) -> dict[str, Any]:
        return self._numbers.listed() | {"model.H": self._H}

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        x, u = inputs[0], inputs[1] if self._takes_u and k else None
        if (own := self._equations) is not None:
            y = diverging(lambda: own.dynamics.output(k, x, u, own.drawn), noise)
        else:
            matrices, point = self._numbers.at(k), self._numbers.point
            y = apply(matrices.C, x) if point is None else point.y + apply(matrices.C, x - point.x)
            if u is not None:
                y = y + apply(matrices.D, u if point is None else u - point.u)
        if self._H is not None:
            y = y + apply(self._H, inputs[-1])
        return state, (y if self._v is None else y + self._v(k, noise),)


class WhiteNoise(Element):
    """Adds independent Gaussian noise to each channel."""

    def __init__(self, width: int, sigma: Any) -> None:
        self._width, self._sigma = width, arguments.vector(sigma, "sigma", width, low=0.0)

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        return state, (inputs[0] + self._sigma * noise.normal(k, self._width),)


class ChannelState(NamedTuple):
    samples: Array  # (latency + 1, width), newest first
    taken: Array  # which of them are fresh and valid
    held: Array


class Channel(Element):
    """Samples each channel at its own period, delivers it late, and rounds and limits it.

    The value is held between samples. ``valid`` is 1 only on the tick that a sample arrives, so it is fused once, and
    0 for a sample beyond the range, which says only that the truth lies further out.
    """

    def __init__(
        self, dt: float, width: int, *, period: Any, latency: Any, resolution: Any, low: Any, high: Any
    ) -> None:
        self._period = arguments.whole_ticks(dt if period is None else period, "period", dt, width)
        if not self._period.all():
            raise ValueError(f"period must be at least the clock's, {dt:g} s")
        self.latency = arguments.whole_ticks(latency, "latency", dt, width)
        self._resolution = arguments.vector(resolution, "resolution", width, low=0.0)
        self._low, self._high = limits(low, high, width)

    def start(self) -> ChannelState:
        shape = (self.latency.max() + 1, len(self._period))
        return ChannelState(np.zeros(shape), np.zeros(shape), np.zeros(shape[1]))

    def step(self, state: ChannelState, k: int, noise: Noise, *inputs: Array) -> Step:
        value, depth = inputs[0], state.samples.shape[-2]
        fresh = (k % self._period == 0) * (inputs[1] > 0.5 if len(inputs) > 1 else 1.0)
        samples, taken = shifted_in(state.samples, value, depth), shifted_in(state.taken, fresh, depth)
        at = ..., self.latency, np.arange(len(self.latency))
        sample, arrives = samples[at], taken[at] > 0
        in_range = (self._low <= sample) & (sample <= self._high)
        step = np.where(self._resolution > 0, self._resolution, 1.0)
        reading = np.where(self._resolution > 0, np.round(sample / step) * step, sample).clip(self._low, self._high)
        # Before the first sample arrives there is nothing to hold, and the present reading stands in for it.
        held = np.where(arrives, reading, value.clip(self._low, self._high) if k <= 1 else state.held)
        return ChannelState(samples, taken, held), (held, 1.0 * (arrives & in_range))


def on_some_channels(dt: float, width: int, chosen: Array, settings: Mapping[str, Any]) -> dict[str, Any]:
    """A ``Channel``'s settings for all channels, from those for the chosen ones. The others are left as they come."""
    whole: dict[str, Any] = {}
    for name, idle in {"period": dt, "latency": 0.0, "resolution": 0.0, "low": -np.inf, "high": np.inf}.items():
        given = arguments.vector(idle if settings[name] is None else settings[name], name, len(chosen), finite=False)
        values = np.full((*given.shape[:-1], width), idle)
        values[..., chosen] = given
        whole[name] = arguments.PerRun(values) if values.ndim > 1 else values
    return whole


def limits(low: Any, high: Any, width: int) -> tuple[Array, Array]:
    """Lower and upper limits, where ``None`` means none."""
    lower = arguments.vector(-np.inf if low is None else low, "low", width, finite=False)
    upper = arguments.vector(np.inf if high is None else high, "high", width, finite=False)
    if not (lower <= upper).all():
        raise ValueError(f"low ({low}) must not be above high ({high})")
    return lower, upper


def require_matching_validity(width: int, validity_width: int) -> None:
    if width != validity_width:
        raise ValueError(f"valid_in has {validity_width} channels, but the signal has {width}: they must match")
