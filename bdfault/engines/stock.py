"""bdsim's own blocks, for a batch. Each node does for all runs what that block's source does for one."""

from typing import Any

import numpy as np
from bdsim.block import Block
from bdsim.blocks import connections, functions, sampled, sources

from bdfault.blocks import _bdsim
from bdfault.core.numerics.linalg import Array, apply, dot, mul
from bdfault.engines.nodes import Node, NotBatchable


def on_wire(value: Any) -> Array:
    """A value of bdsim's as a batch carries it. A single row or column is taken as a vector."""
    array = np.asarray(value, dtype=float)
    return array if rank_of(array.shape) == 2 else array.reshape(-1)


def rank_of(shape: tuple[int, ...] | None) -> int:
    return 2 if shape and len(shape) == 2 and min(shape) > 1 else 1


class StockNode(Node):
    takes_matrices = False

    def __init__(self, block: Any, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        super().__init__(block, drawn, seed, runs)
        for wire in (*block.insig, *block.outsig):
            if not issubclass(wire.type, int | float | np.number | np.bool_ | np.ndarray) or len(wire.shape or ()) > 2:
                raise NotBatchable(block, f"carries a {wire}, which is no number, vector or matrix")
            if rank_of(wire.shape) == 2 and not self.takes_matrices:
                raise NotBatchable(block, "carries a matrix")
        if block.hasstate:
            self.template = np.asarray(block.getstate0(), dtype=float)
            self.state = self.parameter("x0") + 0 * self.template
        if why := self.objection():
            raise NotBatchable(block, why)

    def objection(self) -> str | None:
        return None

    def parameter(self, name: str) -> Array:
        values = self.drawn.get(name)
        return on_wire(getattr(self.block, name)) if values is None else values.reshape(len(values), -1)


class OfTime(StockNode):
    """A source that is the same in every run."""

    takes_matrices = True

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [on_wire(value) for value in self.block.output(t, [], None)]


class Constant(StockNode):
    per_run, takes_matrices = ("value",), True

    def objection(self) -> str | None:
        return "draws a matrix" if self.drawn and rank_of(self.block.outsig[0].shape) == 2 else None

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [self.parameter("value")]


class Step(StockNode):
    per_run = ("T", "on", "off")

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [np.where(t >= self.parameter("T"), self.parameter("on"), self.parameter("off"))]


class Ramp(StockNode):
    per_run = ("T", "off", "slope")

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [self.parameter("off") + self.parameter("slope") * np.maximum(t - self.parameter("T"), 0.0)]


class Gain(StockNode):
    per_run = ("K",)

    def objection(self) -> str | None:
        return (
            "multiplies two matrices" if np.ndim(self.block.K) and len(self.block.insig[0].shape or ()) == 2 else None
        )

    def output(self, t: float, inputs: list[Array]) -> Any:
        if not (self.block.insig[0].shape and isinstance(self.block.K, np.ndarray)):
            return [inputs[0] * self.parameter("K")]
        K = self.drawn.get("K", self.block.K)
        if self.block.K.ndim == 1:
            return [dot(K, inputs[0])[..., None]]
        return [apply(K if self.block.premul else K.mT, inputs[0])]


class Sum(StockNode):
    def objection(self) -> str | None:
        return "wraps angles" if self.block.mode else None

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [sum(-value if sign == "-" else value for sign, value in zip(self.block.signs, inputs, strict=True))]


class Prod(StockNode):
    takes_matrices = True

    def objection(self) -> str | None:
        shapes = [wire.shape for wire in self.block.insig]
        if any(shape and op == "/" for shape, op in zip(shapes, self.block.ops, strict=True)):
            return "divides by a matrix"
        return "multiplies by a single row or column" if any(s and len(s) > rank_of(s) for s in shapes) else None

    def output(self, t: float, inputs: list[Array]) -> Any:
        product, rank = np.ones(1), 0
        for op, value, wire in zip(self.block.ops, inputs, self.block.insig, strict=True):
            other = len(wire.shape or ())
            if not other:
                factor = value[..., None] if rank == 2 else value
                product = product * factor if op == "*" else product / factor
            elif not rank:  # bdsim allows this for the first input only
                product, rank = value, other
            elif rank == other:
                product, rank = (mul(product, value), 2) if rank == 2 else (dot(product, value)[..., None], 0)
            else:
                product, rank = apply(product, value) if rank == 2 else apply(value.mT, product), 1
        return [product]


class Clip(StockNode):
    per_run = ("min", "max")

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [np.minimum(np.maximum(inputs[0], self.parameter("min")), self.parameter("max"))]


class Abs(StockNode):
    def output(self, t: float, inputs: list[Array]) -> Any:
        return [np.abs(inputs[0])]


class Mux(StockNode):
    def output(self, t: float, inputs: list[Array]) -> Any:
        return [_joined(inputs)]


class DeMux(StockNode):
    def output(self, t: float, inputs: list[Array]) -> Any:
        return [inputs[0][..., i, None] for i in range(self.block.nout)]


class Index(StockNode):
    def output(self, t: float, inputs: list[Array]) -> Any:
        index = self.block.index
        return [inputs[0][..., index if isinstance(index, slice) else np.reshape(index, -1)]]


class Zoh(StockNode):
    per_run: tuple[str, ...] = ("x0",)

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [self.state]

    def tick(self, t: float, inputs: list[Array]) -> None:
        self.state = inputs[0]


class Derivative(Zoh):
    per_run = ("x0", "gain")

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [self.parameter("gain") * (inputs[0] - self.state) / self.block.T]


class Integrator(Zoh):
    per_run = ("x0", "gain")

    def objection(self) -> str | None:
        return "has an enable function" if _bdsim.band_of(self.block) is None else None

    def tick(self, t: float, inputs: list[Array]) -> None:
        block = self.block
        state = self.state + self.parameter("gain") * block.T * inputs[0]
        if block.min is not None or block.max is not None:
            state = np.clip(state, block.min, block.max)
        self.state = state if block.enable is None else state * (np.abs(inputs[0]) < _bdsim.band_of(block))


class Lti(StockNode):
    per_run = ("x0",)

    def output(self, t: float, inputs: list[Array]) -> Any:
        y = apply(self.block.C, self.state)
        return [y if self.block.D is None else y + apply(self.block.D, _joined(inputs))]

    def tick(self, t: float, inputs: list[Array]) -> None:
        self.state = apply(self.block.A, self.state) + apply(self.block.B, _joined(inputs))


def _joined(vectors: list[Array]) -> Array:
    runs = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
    return np.concatenate([np.broadcast_to(vector, (*runs, vector.shape[-1])).T for vector in vectors]).T


#: By exact class, since a subclass may do something else.
STOCK: dict[type[Block], type[Node]] = {
    sources.Constant: Constant,
    sources.Step: Step,
    sources.Ramp: Ramp,
    sources.Time: OfTime,
    sources.WaveForm: OfTime,
    sources.Piecewise: OfTime,
    functions.Gain: Gain,
    functions.Sum: Sum,
    functions.Prod: Prod,
    functions.Clip: Clip,
    functions.Abs: Abs,
    connections.Mux: Mux,
    connections.DeMux: DeMux,
    connections.Index: Index,
    sampled.ZOH: Zoh,
    sampled.Integrator_S: Integrator,
    sampled.Deriv_S: Derivative,
    sampled.LTI_SS_S: Lti,
    sampled.LTI_SISO_S: Lti,
}
