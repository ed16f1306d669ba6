"""A user's function ``(t, x, u, params)``, called on many points, with errors that say where it failed.

Points are ``(width, points, runs)``, and an axis of length one is shared.
"""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.numerics import lanes
from bdfault.core.numerics.linalg import Array

_FEW = 4  # points for which single calls are the quicker way
_MANY = 500  # and for which they are slow enough to mention
_COMPARED = 5


class NotFiniteError(ValueError, ArithmeticError):
    """A nonlinear model gave NaN or infinity. In a campaign that is a run that diverged."""


class Call(NamedTuple):
    """What goes with the points."""

    k: int | None  # the tick, or None at the operating point
    params: Mapping[str, Any]
    drawn: Mapping[str, Array]  # the parameters that have a value for each run, along their first axis
    strict: bool = False  # whether a failure at a point raises, in place of giving NaN there

    def of_runs(self, runs: Any) -> "Call":
        return self._replace(drawn={name: values[runs] for name, values in self.drawn.items()})

    @property
    def when(self) -> str:
        return "at or near the operating point" if self.k is None else f"at tick {self.k}"


class Function:
    """It is called on all points at once where lanes allow that and single calls confirm it, and else on each."""

    def __init__(self, function: Callable[..., Any], role: str, shape: tuple[int, ...], states: Sequence[str]) -> None:
        if not callable(function):
            raise ValueError(f"the {role} must be a function (t, x, u, params), not {function!r:.60}")
        self.function, self.shape, self._size, self._states = function, shape, math.prod(shape), states
        self.name = f"the {role} {getattr(function, '__name__', type(function).__name__)!r}"
        self._obstacles: dict[Any, str | None] = {}  # for each choice of what varies, why lanes do not work
        self._mentioned = False

    @property
    def looped(self) -> bool:
        return any(self._obstacles.values())

    def __call__(self, t: float, x: Array, u: Array, call: Call) -> Array:
        runs = max(x.shape[2], u.shape[2], *map(len, call.drawn.values()))
        out = np.empty((self._size, max(x.shape[1], u.shape[1]), runs))
        if out[0].size > _FEW and not call.strict:
            key = u.shape[1:] == (1, 1), *call.drawn
            if not self._obstacles.get(key):
                self._obstacles[key] = self._at_once(t, x, u, call, out, compare=key not in self._obstacles)
            if not self._obstacles[key]:
                return out
            if out[0].size >= _MANY and not self._mentioned:
                self._mentioned = True
                warnings.warn(
                    f"{self.name} is called once for each run, which is slow, because {self._obstacles[key]}. Use "
                    "NumPy's np.sin, np.where, np.maximum and np.clip, and return np.array([...]) or a list",
                    stacklevel=2,
                )
        for point, run in np.ndindex(out.shape[1:]):
            out[:, point, run] = self._at_one(t, x, u, call, point, run)
        return out

    def describe(self, x: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self._states, x, strict=True))

    def _at_once(self, t: float, x: Array, u: Array, call: Call, out: Array, *, compare: bool) -> str | None:
        """Fill ``out``, or say why not."""
        drawn = {name: lanes.spread(v.reshape(len(v), -1).T, v.shape[1:]) for name, v in call.drawn.items()}
        inputs = u[:, 0, 0].copy() if u.shape[1:] == (1, 1) else lanes.spread(u, u.shape[:1])
        try:
            lanes.gather(self.function(t, lanes.spread(x, x.shape[:1]), inputs, {**call.params, **drawn}), out)
        except Exception as error:  # single calls will show whether the function itself is at fault
            return next((str(e) for e in (error, error.__cause__) if str(e).startswith("it ")), f"of {error!r:.120}")
        for index in np.linspace(0, out[0].size - 1, _COMPARED).astype(int) if compare else ():
            point, run = divmod(int(index), out.shape[2])
            alone, noise = self._at_one(t, x, u, call, point, run), 1e-12 * np.fmax.reduce(np.abs(out), axis=(1, 2))
            if not np.isclose(out[:, point, run], alone, 1e-9, np.nan_to_num(noise), equal_nan=True).all():
                return "it gives other numbers when it is called on many at once"
        return None

    def _at_one(self, t: float, x: Array, u: Array, call: Call, point: int, run: int) -> Array | float:
        x, u = (values[:, point % values.shape[1], run % values.shape[2]] for values in (x, u))
        params = {**call.params, **{name: values[run] for name, values in call.drawn.items()}}

        def where() -> str:
            if not x.size:
                return f"with the parameters {params}"
            return f"{call.when} (t = {t:g} s), with {self.describe(x)}" + f" and u = {u.tolist()}" * bool(u.size)

        try:
            result = self.function(t, x.copy(), u.copy(), params)
        except Exception as error:
            if not call.strict:
                return np.nan
            kind = NotFiniteError if isinstance(error, ArithmeticError) else ValueError
            raise kind(f"{self.name} raised {error!r} {where()}") from error
        try:
            value = np.asarray(result)
        except ValueError:
            value = np.asarray(None)
        if value.dtype.kind == "c" and value.size == self._size:  # a fractional power of a negative Python float
            value = np.where(value.imag == 0, value.real, np.nan)
        if value.size != self._size or value.dtype.kind not in "biuf":
            got = f"{value.size} values" if value.dtype.kind in "biuf" else f"{result!r:.60}"
            raise ValueError(f"{self.name} returned {got} {where()}, but must return {self._size} real numbers")
        if call.strict and not np.isfinite(value).all():
            raise NotFiniteError(
                f"{self.name} gave {value.ravel().tolist()} {where()}. Either the run has diverged, or the function "
                "needs a guard there, such as np.sqrt(np.maximum(x, 0))"
            )
        return value.reshape(-1)
