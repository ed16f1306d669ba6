"""Faults that go in line on a signal. An *effect* says what happens to the chosen channels while the trigger is on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.elements.element import Element, Step, flag, shifted_in
from bdfault.core.elements.sensor import limits
from bdfault.core.elements.trigger import Trigger
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise


class Moment(NamedTuple):
    k: int
    elapsed: Array  # seconds since the trigger came on
    on: Array
    noise: Noise


class Effect:
    """``apply`` returns the new state, the faulty values, and which of them strike (``True`` for all)."""

    def __init__(self, dt: float, width: int) -> None:
        self.dt, self.width = dt, width

    def start(self) -> Any:
        return ()

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        raise NotImplementedError

    def each(self, value: Any, name: str, low: float = -np.inf) -> Array:
        """A parameter with a value for each chosen channel."""
        return arguments.vector(value, name, self.width, low=low)


class Fault(Element):
    """Inputs: the signal, then the trigger's signal if there is one. Outputs: the signal, and whether it was hit."""

    def __init__(self, effect: Effect, trigger: Trigger, channels: Array, trigger_channel: int | None) -> None:
        self._effect, self._trigger, self.channels, self._watched = effect, trigger, channels, trigger_channel

    def start(self) -> Any:
        return self._trigger.start(), self._effect.start()

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        state, out, hit = self._strike(state, k, noise, inputs)
        return state, (out, flag(hit))

    def _strike(self, state: Any, k: int, noise: Noise, inputs: tuple[Array, ...]) -> tuple[Any, Array, Array]:
        signal = inputs[0]
        watched = None if self._watched is None else inputs[1][..., self._watched, None]
        timing, on = self._trigger.step(state[0], k, watched)
        healthy = signal[..., self.channels]
        elapsed = np.maximum(timing.age - 1, 0) * self._effect.dt
        memory, faulty, strikes = self._effect.apply(state[1], healthy, Moment(k, elapsed, on, noise))
        hit = on & strikes
        return (timing, memory), self._written(signal, np.where(hit, faulty, healthy)) if hit.any() else signal, hit

    def _written(self, signal: Array, part: Array) -> Array:
        out = np.empty((*np.broadcast_shapes(signal.shape[:-1], part.shape[:-1]), signal.shape[-1]), order="F")
        out[...] = signal
        out[..., self.channels] = part
        return out


class DropoutFault(Fault):
    """A fault that also outputs which channels are valid. A last input of validity, if there is one, is passed on."""

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        state, out, hit = self._strike(state, k, noise, inputs)
        chained = len(inputs) > 1 + (self._watched is not None)
        valid = inputs[-1] if chained else np.ones(out.shape[-1])
        return state, (out, flag(hit), self._written(valid, valid[..., self.channels] * ~hit))


class Bias(Effect):
    def __init__(self, dt: float, width: int, size: Any) -> None:
        super().__init__(dt, width)
        self._size = self.each(size, "size")

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        return state, value + self._size, True


class Drift(Effect):
    def __init__(self, dt: float, width: int, rate: Any) -> None:
        super().__init__(dt, width)
        self._rate = self.each(rate, "rate")

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        return state, value + self._rate * now.elapsed, True


class Gain(Effect):
    def __init__(self, dt: float, width: int, gain: Any) -> None:
        super().__init__(dt, width)
        self._gain = self.each(gain, "gain")

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        return state, value * self._gain, True


class Stuck(Effect):
    """Holds a constant, or the last value that went through; if none has yet, the first that it sees."""

    def __init__(self, dt: float, width: int, value: Any = None) -> None:
        super().__init__(dt, width)
        self._value = None if value is None else self.each(value, "value")

    def start(self) -> tuple[Array, Array]:
        return np.zeros(self.width), np.zeros(1, bool)

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        if self._value is not None:
            return state, self._value, True
        strikes = self._strikes(now)
        held = np.where(now.on & strikes & state[1], state[0], value)
        return (held, np.ones(1, bool)), held, strikes

    def _strikes(self, now: Moment) -> Array | bool:
        return True


class Dropout(Stuck):
    def __init__(self, dt: float, width: int, probability: Any) -> None:
        super().__init__(dt, width)
        self._probability = _chance(probability, width)

    def _strikes(self, now: Moment) -> Array | bool:
        return bool((self._probability == 1).all()) or now.noise.uniform(now.k, self.width) < self._probability


class Outliers(Effect):
    """Adds noise to a share of the samples: independently, or in Markov bursts of a mean length."""

    def __init__(self, dt: float, width: int, sigma: Any, probability: Any = 1.0, burst: Any = None) -> None:
        super().__init__(dt, width)
        self._sigma, self._share = self.each(sigma, "sigma", 0.0), _chance(probability, width)
        self._stay = self._enter = self._share
        if burst is not None:
            self._stay = 1 - 1 / self.each(burst, "burst", 1.0)
            if (self._share * (1 - self._stay) > 1 - self._share).any():
                raise ValueError("bursts this short cannot fill that share of the samples: raise burst")
            self._enter = self._share * (1 - self._stay) / (1 - self._share)

    def start(self) -> Array:
        return np.zeros(self.width, bool)

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        if not now.on.any():
            return self.start(), value, False
        chance = np.where(now.elapsed == 0, self._share, np.where(state, self._stay, self._enter))
        strikes = now.noise.uniform(now.k, self.width) < chance
        return strikes, value + self._sigma * now.noise.normal(now.k, self.width), strikes


class Oscillation(Effect):
    def __init__(self, dt: float, width: int, amplitude: Any, frequency: Any) -> None:
        super().__init__(dt, width)
        self._amplitude, self._frequency = self.each(amplitude, "amplitude"), self.each(frequency, "frequency", 0.0)
        if (self._frequency * dt >= 0.5).any():
            raise ValueError(f"frequency must be below half the clock's rate, {0.5 / dt:g} Hz")

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        return state, value + self._amplitude * np.sin(2 * np.pi * self._frequency * now.elapsed), True


class Delay(Effect):
    """Until enough samples have gone by, it gives the first."""

    def __init__(self, dt: float, width: int, delay: Any) -> None:
        super().__init__(dt, width)
        self._ticks = arguments.whole_ticks(delay, "delay", dt, width)

    def start(self) -> tuple[Array, Array]:
        return np.zeros((self._ticks.max() + 1, self.width)), np.zeros(1, bool)

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        past, depth = state[0], self._ticks.max() + 1
        past = shifted_in(past if state[1].all() else np.repeat(value[..., None, :], depth, axis=-2), value, depth)
        return (past, np.ones(1, bool)), past[..., self._ticks, np.arange(self.width)], True


class Saturation(Effect):
    def __init__(self, dt: float, width: int, low: Any, high: Any) -> None:
        super().__init__(dt, width)
        if low is None and high is None:
            raise ValueError("a saturation needs low, high or both")
        self._low, self._high = limits(low, high, width)

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        return state, np.clip(value, self._low, self._high), True


class DeadZone(Effect):
    def __init__(self, dt: float, width: int, size: Any) -> None:
        super().__init__(dt, width)
        self._size = self.each(size, "size", 0.0)

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        return state, value - np.clip(value, -self._size, self._size), True


class Custom(Effect):
    """A function of the values and the seconds since the onset, or a recorded error added to the values."""

    def __init__(self, dt: float, width: int, function: Callable[..., Any] | None, times: Any, errors: Any) -> None:
        super().__init__(dt, width)
        if (function is None) == (errors is None) or not (function is None or callable(function)):
            raise ValueError("give either function(value, elapsed), or a recorded profile as errors and times")
        self._function = function
        if function is None:
            self._errors = arguments.matrix(errors, "errors", None, width, "one column for each faulty channel")
            steps = dt * np.arange(len(self._errors))
            self._times = steps if times is None else arguments.real_array(times, "times").reshape(-1)
            if not len(steps) or len(self._times) != len(steps) or (np.diff(self._times) <= 0).any():
                raise ValueError(f"times must rise, with one for each of the {len(steps)} rows of errors")

    def apply(self, state: Any, value: Array, now: Moment) -> tuple[Any, Array, Array | bool]:
        if self._function is None:
            error = np.concatenate([np.interp(now.elapsed, self._times, column) for column in self._errors.T], axis=-1)
            return state, value + error, True
        if not now.on.any():
            return state, value, True
        # Called run by run, so that the user's function need know nothing of batches.
        values, elapsed, on = (np.reshape(a, (-1, self.width)) for a in np.broadcast_arrays(value, now.elapsed, now.on))
        faulty = values.copy()
        for run in np.flatnonzero(on[:, 0]):
            result = self._function(faulty[run], float(elapsed[run, 0]))
            faulty[run] = arguments.vector(result, "what the fault's function returns", self.width, finite=False)
        return state, faulty.reshape(np.broadcast_shapes(value.shape, now.on.shape)), True


def _chance(probability: Any, width: int) -> Array:
    chance = arguments.vector(probability, "probability", width, low=0.0)
    if (chance > 1).any():
        raise ValueError(f"probability must be at most 1, not {chance.max():g}")
    return chance
