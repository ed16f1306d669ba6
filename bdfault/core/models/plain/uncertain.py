"""Uncertain parameters, as constant states. Each counts in its own sigmas from the value that the model has."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bdfault.core.models.dynamics import Dynamics
from bdfault.core.models.functions import Call, Function
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.model import Model
from bdfault.core.models.plain.longer import Layer, lengthened, padded, resized, stacked, times
from bdfault.core.models.scales import natural_scales
from bdfault.core.numerics.linalg import Array


def with_constants(model: Model, names: Sequence[str]) -> Model:
    def at(k: int) -> Matrices:
        M = padded(model.at(k), len(names))
        M.A[model.n_states :, model.n_states :] = np.eye(len(names))
        return M

    return lengthened(model, at, names, np.ones(len(names)))


def with_params(inner: Dynamics, sigmas: Mapping[str, Array], states: Sequence[str]) -> Dynamics:
    """A nonlinear model's equations, which read these parameters from the end of the state."""
    n = inner.f.shape[0]
    count = len(states) - n
    return dataclasses.replace(
        inner,
        f=_Reading(inner.f, sigmas, states, n, float(inner.period > 0)),
        h=_Reading(inner.h, sigmas, states, n, None),
        dfdx=None,
        dhdx=None,
        E=None if inner.E is None else np.pad(inner.E, ((0, count), (0, 0))),
        scales=np.insert(inner.scales, n, np.ones(count)),
    )


class _Reading(Function):
    """``keep`` is the factor on the parameters in what an update function returns."""

    def __init__(
        self, inner: Function, sigmas: Mapping[str, Array], states: Sequence[str], n: int, keep: float | None
    ) -> None:
        vars(self).update(vars(resized(inner, states, inner.shape[0] if keep is None else len(states))))
        self._inner, self._sigmas, self._n, self._keep = inner, sigmas, n, keep

    def __call__(self, t: float, x: Array, u: Array, call: Call) -> Array:
        shape, drawn, start = np.broadcast_shapes(x.shape[1:], u.shape[1:]), dict[str, Any](), self._n

        def as_runs(points: Array) -> Array:
            return np.broadcast_to(points, (len(points), *shape)).reshape(len(points), 1, shape[0] * shape[1])

        flat = as_runs(x)
        for name, sigma in self._sigmas.items():
            own = flat[start : start + sigma.size, 0].T.reshape(-1, *sigma.shape)
            drawn[name], start = np.asarray(call.params[name]) + sigma * own, start + sigma.size
        value = self._inner(t, flat[: self._n], u if u.shape[1:] == (1, 1) else as_runs(u), call._replace(drawn=drawn))
        value = value.reshape(-1, *shape)
        return value if self._keep is None else stacked(value, self._keep * x[self._n :])


def between(model: Model, others: Sequence[Model], linear: Model) -> Dynamics:
    """The equations of a linear model that moves in a straight line towards each of the others."""
    n, known = model.n_states, model.n_inputs

    def step(one: Model, k: int) -> Array:
        M, point = one.at(k), one.operating_point
        return np.column_stack([M.A, M.B, M.E, np.zeros(n) if point is None else point.drive(M)])

    def sample(one: Model, k: int) -> Array:
        M, point = one.at(k), one.operating_point
        return np.column_stack([M.C, M.D, np.zeros(len(M.C)) if point is None else point.level(M)])

    def blended(matrix: Any, x: Array, inputs: Array, call: Call) -> Array:
        given, own = stacked(x[:n], inputs, np.ones((1, 1, 1))), matrix(model, call.k)
        moves = (x[n + i] * times(matrix(other, call.k) - own, given) for i, other in enumerate(others))
        return sum(moves, times(own, given))

    def advance(x: Array, inputs: Array, call: Call) -> Array:
        return stacked(blended(step, x, inputs, call), x[n:])

    def measure(x: Array, inputs: Array, call: Call) -> Array:
        return blended(sample, x, inputs[:known], call)

    scales, point = natural_scales(linear.at(1)), model.operating_point
    return Layer(
        Function(advance, "model's", (linear.n_states,), linear.states),
        Function(measure, "model's", (linear.n_outputs,), linear.states),
        None,
        None,
        params={},
        period=model.dt,
        order=np.arange(known),
        usual=np.zeros(known) if point is None else point.u,
        n_inputs=known,
        E=None,
        tolerance=0.0,
        dt=model.dt,
        scales=np.r_[scales.states, np.ones(known), scales.disturbances],
        maps=(advance, measure),
    )
