"""A nonlinear system's step and measurement, and their Jacobians, for one run or many."""

import contextlib
import contextvars
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.models.functions import Call, Function, NotFiniteError
from bdfault.core.numerics.integrate import MOST_STEPS, Integration, Rate
from bdfault.core.numerics.linalg import Array

Map = Callable[[Array, Array, Call], Array]  # from the points x and [u; d]

STEP = 1e-3  # of a finite difference, in the variable's scale
_LEAST_STEP = 1e-8  # and as a share of its value
_MOST_PARTS = 1000  # of a gap in a log, each of which is integrated by itself
_nan_allowed = contextvars.ContextVar("nan_allowed", default=False)


@contextlib.contextmanager
def nan_allowed() -> Iterator[None]:
    """Within this, a run for which the model is not finite turns to NaN, and the others go on."""
    token = _nan_allowed.set(True)
    try:
        yield
    finally:
        _nan_allowed.reset(token)


class Tangent(NamedTuple):
    """A map's value and its Jacobians at a point. Each may have an axis of runs."""

    value: Array
    x: Array
    d: Array


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The equations of a nonlinear model. Its inputs are ``[u; d]``, from which those of the system are made."""

    f: Function
    h: Function
    dfdx: Function | None
    dhdx: Function | None
    params: Mapping[str, Any]
    period: float  # of a discrete system, and 0 for a continuous one
    order: Array  # for each of the system's inputs, its place in [u; d]
    usual: Array  # the system's inputs at the operating point
    n_inputs: int
    E: Array | None  # how d enters, unless it is among the system's inputs
    tolerance: float
    dt: float
    #: For each of ``[x; u; d]``, a size that the sensors just notice and over which the functions are nearly linear.
    scales: Array = field(default_factory=lambda: np.zeros(0))
    #: For the steps to ticks 1, 2, ..., the times at which they end and their lengths, unless they follow ``dt``.
    spans: tuple[Array, Array] | None = None

    # With an optional leading axis of runs.

    def step(self, k: int, x: Array, u: Array | None, d: Array | None = None, drawn: Any = None) -> Array:
        """``x[k]`` without noise. ``drawn`` holds the parameters that have a value for each run."""
        return self._value(self.advance, k, x, self._inputs(u, d), drawn or {})

    def output(self, k: int, x: Array, u: Array | None, drawn: Any = None) -> Array:
        return self._value(self.measure, k, x, self._inputs(u, None), drawn or {})

    def start(self, function: Callable[[Mapping[str, Any]], Any], drawn: Mapping[str, Array]) -> Array:
        """The state that a function of the parameters gives."""
        own = Function(lambda t, x, u, params: function(params), "function", self.f.shape, ())
        own.name, nothing = "the function for x0", np.zeros((0, 1, 1))
        call = Call(0, self.params, drawn)
        with np.errstate(all="ignore"):
            x = own(0.0, nothing, nothing, call)[:, 0].T
            for run in np.flatnonzero(~np.isfinite(x).all(1))[:1]:
                own(0.0, nothing, nothing, call.of_runs([run])._replace(strict=True))
        return x if drawn else x[0]

    def step_tangent(self, k: int, x: Array, u: Array | None, d: Array | None) -> Tangent:
        """Without ``d`` there is no Jacobian for it."""
        return self._tangent(self.advance, k, x, self._inputs(u, d), 0 if d is None else d.shape[-1], self.dfdx)

    def output_tangent(self, k: int, x: Array, u: Array | None) -> Tangent:
        return self._tangent(self.measure, k, x, self._inputs(u, None), 0, self.dhdx)

    # On points: see ``functions``.

    def update(self, t: float, x: Array, inputs: Array, call: Call) -> Array:
        """The system's own update: ``dx/dt``, or the next state."""
        value = _along(self.f, self.dfdx, t, x, self._for_system(inputs), call)
        return value if self.E is None else value + np.tensordot(self.E, inputs[self.n_inputs :], 1)

    def measure(self, x: Array, inputs: Array, call: Call) -> Array:
        return _along(self.h, self.dhdx, self._span(call.k)[0], x, self._for_system(inputs), call)

    def advance(self, x: Array, inputs: Array, call: Call) -> Array:
        end, length = self._span(call.k)
        parts = round(length / self.period) if self.period else min(math.ceil(length / self.dt - 0.5), _MOST_PARTS)
        parts = max(parts, length > 0)
        for i in range(parts):
            t = end - length * (parts - i) / parts
            t = round(t / self.period) * self.period if self.period and self.spans is None else t
            x = self.update(t, x, inputs, call) if self.period else self._integrate(t, length / parts, x, inputs, call)
        return x

    def sound(self, function: Map, x: Array, inputs: Array, call: Call) -> Array:
        """The map at these points, or an error that says why it is not finite at some run's first point."""
        runs = max(x.shape[2], inputs.shape[2], *map(len, call.drawn.values()))
        x = x if x.shape[2] == runs else np.broadcast_to(x, (*x.shape[:2], runs))
        with np.errstate(all="ignore"):
            value = function(x, inputs, call)
            if np.isfinite(value[:, 0].sum()) or (_nan_allowed.get() and not (self.f.looped or self.h.looped)):
                return value
            for run in np.flatnonzero(~np.isfinite(value[:, 0]).all(0)):
                with contextlib.suppress(*[NotFiniteError] * _nan_allowed.get()):
                    alone = call.of_runs([run])._replace(strict=True)
                    self._explain(function, x[:, :1, [run]], inputs[:, :1, [run % inputs.shape[2]]], alone)
        return value

    def _explain(self, function: Map, x: Array, inputs: Array, call: Call) -> None:
        state = self.f.describe(x[:, 0, 0])
        if not (np.isfinite(x).all() and np.isfinite(inputs).all()):
            raise NotFiniteError(f"{call.when} the state or the input is not finite, with {state}: the run diverged")
        function(x, inputs, call)
        raise NotFiniteError(f"{self.f.name} cannot be integrated {call.when}, from {state}. {_ROUGH}")

    def _integrate(self, t: float, h: float, x: Array, inputs: Array, call: Call) -> Array:
        def rate_for(runs: Array | None) -> Rate:
            held = inputs if runs is None or inputs.shape[2] == 1 else inputs[..., runs]
            theirs = call if runs is None else call.of_runs(runs)
            # The integrator's own differences have other points than those for which d was laid out.
            return lambda t, z: self.update(t, z, held if z.shape[1] == held.shape[1] else held[:, :1], theirs)

        integration = Integration(rate_for, self.scales[: len(x)], self.tolerance, x.shape[2])
        after = integration.across(x, t, h)
        if integration.exhausted and _nan_allowed.get():
            warnings.warn(
                f"{self.f.name} cannot be integrated in some runs, which count as diverged. {_ROUGH}", stacklevel=2
            )
        return after

    def _span(self, k: int | None) -> tuple[float, float]:
        if k is None or self.spans is None:
            return (k or 0) * self.dt, self.dt
        return float(self.spans[0][k - 1]), float(self.spans[1][k - 1])

    def _for_system(self, inputs: Array) -> Array:
        """A disturbance among the system's inputs is the departure from the operating point."""
        if self.E is not None or len(inputs) == self.n_inputs:
            return inputs[: self.n_inputs, :1]
        return inputs[self.order] + (self.usual * (self.order >= self.n_inputs))[:, None, None]

    def _inputs(self, u: Array | None, d: Array | None) -> Array:
        """As points. What is left out is at the operating point."""
        u = self.usual[self.order < self.n_inputs] if u is None else u
        d = np.zeros(len(self.scales) - self.f.shape[0] - self.n_inputs) if d is None else d
        inputs = np.empty((u.shape[-1] + d.shape[-1], 1, (u.shape[:-1] or d.shape[:-1] or (1,))[0]))
        inputs[: self.n_inputs], inputs[self.n_inputs :] = as_points(u), as_points(d)
        return inputs

    def _value(self, function: Map, k: int, x: Array, inputs: Array, drawn: Mapping[str, Array]) -> Array:
        value = self.sound(function, as_points(x), inputs, Call(k, self.params, drawn))[:, 0].T
        return value if x.ndim > 1 or drawn or len(value) > 1 else value[0]

    def _tangent(self, function: Map, k: int, x: Array, inputs: Array, p: int, given: Function | None) -> Tangent:
        n, call, middle = x.shape[-1], Call(k, self.params, {}), as_points(x)
        steps = steps_at(middle, self.scales[:n]) * (1 if given is None else 1 / STEP)
        points = around(middle, steps, 0, n + p)
        if p:
            first = len(inputs) - p
            more = steps_at(inputs[first:], self.scales[n + first :])
            inputs = np.concatenate(
                [inputs[:first].repeat(points.shape[1], axis=1), around(inputs[first:], more, n, n + p)]
            )
            steps = np.concatenate(
                [np.broadcast_to(s, (len(s), max(steps.shape[1], more.shape[1]))) for s in (steps, more)]
            )
        values = self.sound(function, points, inputs, call)
        value, J = values[:, 0].T, slopes(values, steps).T
        if not np.isfinite(J.sum()):
            lost = np.asarray(~np.isfinite(J).all((1, 2)))
            if not _nan_allowed.get():
                name, state = (
                    (self.h if function == self.measure else self.f).name,
                    middle[:, 0, lost.argmax() % middle.shape[2]],
                )
                raise NotFiniteError(f"{name} is not finite on either side of {self.f.describe(state)}, {call.when}")
            value = np.where(lost[:, None], np.nan, value)
        value, J = (value, J) if x.ndim > 1 or len(value) > 1 else (value[0], np.ascontiguousarray(J[0]))
        return Tangent(value, J[..., :n], J[..., n:])


_ROUGH = (
    f"Its error stays too large in {MOST_STEPS:,} steps or in the shortest. Either the state escapes to infinity, or "
    "the function keeps jumping, as sign(v) does in dry friction: smooth that, as with tanh(v / v0)"
)


def as_points(vectors: Array) -> Array:
    """One point for each run."""
    return vectors.T[:, None, :] if vectors.ndim > 1 else vectors[:, None, None]


def steps_at(middle: Array, scales: Array) -> Array:
    """The steps of finite differences, ``(width, runs)``."""
    return np.maximum(STEP * scales[:, None], _LEAST_STEP * np.abs(middle[:, 0]))


def around(middle: Array, steps: Array, first: int, count: int) -> Array:
    """The middle, then ``count`` points a step above it, then as many below. These variables start at ``first``."""
    points, each = middle.repeat(1 + 2 * count, axis=1), np.arange(len(middle))
    points[each, 1 + first + each] += steps
    points[each, 1 + count + first + each] -= steps
    return points


def slopes(values: Array, steps: Array) -> Array:
    """Central differences ``(variable, row, run)``. At the edge of a function's domain they are one-sided."""
    count, values = len(steps), values.swapaxes(0, 1)
    above, below, steps = values[1 : 1 + count], values[1 + count :], steps[:, None]
    with np.errstate(all="ignore"):
        J = np.subtract(above, below, order="C")
        J *= 0.5 / steps
        if not np.isfinite(J.sum()):
            J = np.where(np.isfinite(J), J, np.where(np.isfinite(above), above - values[0], values[0] - below) / steps)
    return J


def _along(function: Function, jacobian: Function | None, t: float, x: Array, u: Array, call: Call) -> Array:
    """The function. With a Jacobian, the points beside each run's first follow that instead."""
    if jacobian is None or x.shape[1] == 1:
        return function(t, x, u, call)
    J = jacobian(t, x[:, :1], u[:, :1], call).reshape(*jacobian.shape, -1)
    return function(t, x[:, :1], u, call) + np.einsum("ijr,jpr->ipr", J, x - x[:, :1])
