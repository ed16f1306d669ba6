"""Making a model with further states after those of another."""

import copy
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bdfault.core.models.dynamics import Dynamics, Map
from bdfault.core.models.functions import Call, Function
from bdfault.core.models.intervals import STEPPED
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.model import Model, _Served
from bdfault.core.models.nonlinear import NonlinearModel
from bdfault.core.numerics.linalg import Array


def remembering(function: Callable[[int], Any]) -> Callable[[int], Any]:
    """The function with its last few results kept. Unlike one with ``lru_cache``, it can be sent to a worker."""
    kept = dict[int, Any]()

    def remembered(k: int) -> Any:
        if k not in kept:
            if len(kept) > 2:
                del kept[next(iter(kept))]
            kept[k] = function(k)
        return kept[k]

    return remembered


def padded(M: Matrices, count: int) -> Matrices:
    """New matrices with further states, which are zero and touch nothing."""

    def within(matrix: Array, rows: int, columns: int) -> Array:
        larger = np.zeros((len(matrix) + rows, matrix.shape[1] + columns))
        larger[: len(matrix), : matrix.shape[1]] = matrix
        return larger

    A, Q = (within(matrix, count, count) for matrix in (M.A, M.Q))
    return Matrices(A, within(M.B, count, 0), within(M.C, 0, count), M.D.copy(), within(M.E, count, 0), M.F, Q, M.R)


def lengthened(
    model: Model, at: Callable[[int], Matrices], names: Sequence[str], variances: Array, rest: Array | None = None
) -> Model:
    """The linear model with the matrices ``at(k)``. Its further states start at their values at ``rest``, or at 0."""
    rest, first, point = np.zeros(len(names)) if rest is None else rest, at(1), model.operating_point
    states = list(model.states)
    for name in names:
        states.append(name if name not in states else f"{name} #{len(states)}")
    new = Model(
        **{name: matrix for name, matrix in first._asdict().items() if matrix.size},
        dt=model.dt,
        x0=np.r_[model.x0, rest],
        P0=block_diag(model.P0, np.diag(variances)),
        states=states,
        outputs=model.outputs,
        operating_point=None if point is None else (np.r_[point.x, rest], point.u, point.y),
    )
    if not model.time_varying:
        return new
    which, first = [name for name in {*STEPPED, *model._varying} if getattr(new, name) is not None], new.at(1)

    @remembering
    def serve(k: int) -> Matrices:
        now = at(k)
        return first._replace(**{name: getattr(now, name) for name in which})

    return new.replace(**{name: _Served(serve, name) for name in which})._with(_serve=serve)


def following(linear: Model, dynamics: Dynamics) -> NonlinearModel:
    """The model that follows these equations, with the noise and the default tuning of the linear one."""
    model = NonlinearModel.__new__(NonlinearModel)
    vars(model).update(vars(linear), dynamics=dynamics, _given={})
    return model


@dataclass(frozen=True, eq=False)
class Layer(Dynamics):
    """Equations that are written on points, around those of another model."""

    maps: tuple[Map, ...] = ()

    def advance(self, x: Array, inputs: Array, call: Call) -> Array:
        return self.maps[0](x, inputs, call)

    def measure(self, x: Array, inputs: Array, call: Call) -> Array:
        return self.maps[1](x, inputs, call)


def layer(inner: Dynamics, advance: Map, measure: Map, states: Sequence[str], scales: Array, inputs: int = 0) -> Layer:
    """``scales`` are those of the further states, and ``inputs`` counts further known inputs."""
    n, known = inner.f.shape[0], inner.n_inputs
    x, u, d = np.split(inner.scales, [n, n + known])
    changes = {
        "f": resized(inner.f, states, len(states)),
        "h": resized(inner.h, states, inner.h.shape[0]),
        "dfdx": None,
        "dhdx": None,
        "order": np.arange(known + inputs),
        "usual": np.r_[inner.usual[inner.order < known], np.zeros(inputs)],
        "n_inputs": known + inputs,
        "scales": np.r_[x, scales, u, np.ones(inputs), d],
    }
    kept = {field.name: getattr(inner, field.name) for field in dataclasses.fields(Dynamics)}
    return Layer(**kept | changes, maps=(advance, measure))


def resized(function: Function, states: Sequence[str], rows: int) -> Function:
    """A stand-in that knows a longer state, for messages."""
    other = copy.copy(function)
    other.shape, other._states = (rows,), states
    return other


def stacked(*parts: Array) -> Array:
    """Points one above the other."""
    shape = np.broadcast_shapes(*(part.shape[1:] for part in parts))
    return np.concatenate([np.broadcast_to(part, (len(part), *shape)) for part in parts])


def times(matrix: Array, points: Array) -> Array:
    return np.tensordot(matrix, points, 1)
