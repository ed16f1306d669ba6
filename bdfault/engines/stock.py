"""bdsim's own blocks, for a batch. Each node does for all runs what that block's source does for one.

A node is trusted only once ``probing`` has held it against its block.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from bdsim.block import Block
from bdsim.blocks import connections, functions, sampled, sources

from bdfault.blocks import _bdsim
from bdfault.core.numerics.linalg import Array, apply, dot, mul
from bdfault.engines import mended
from bdfault.engines.nodes import Node, NotBatchable, on_wire, rank_of


class StockNode(Node):
    takes_matrices = False
    #: Whether its outputs may be other numbers than its inputs and parameters, and so be rounded.
    computes = True

    def __init__(self, block: Any, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        super().__init__(block, drawn, seed, runs)
        self._shared: dict[str, Array] = {}
        if not self.takes_matrices and any(rank_of(wire.shape) == 2 for wire in (*block.insig, *block.outsig)):
            raise NotBatchable(block, "carries a matrix (do that step in a FUNCTION)")
        if block.hasstate:
            self.template = np.asarray(block.getstate0(), dtype=float)
            self.state = self.parameter("x0") + 0 * self.template
        if why := self.objection():
            raise NotBatchable(block, why)

    def objection(self) -> str | None:
        return None

    def parameter(self, name: str) -> Array:
        if (values := self.drawn.get(name)) is not None:
            return values.reshape(len(values), -1)
        if name not in self._shared:
            self._shared[name] = on_wire(getattr(self.block, name))
        return self._shared[name]


class OfTime(StockNode):
    """A source that is the same in every run."""

    takes_matrices, computes = True, False

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [on_wire(value) for value in self.block.output(t, [], None)]


class Time(StockNode):
    timed, moves, computes = True, True, False

    def output(self, t: Any, inputs: list[Array]) -> Any:
        return [np.atleast_1d(t)]


class Piecewise(OfTime):
    def edges(self, T: float) -> Iterable[float]:
        return map(float, self.block.t)


class WaveForm(OfTime):
    def __init__(self, block: Any, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        super().__init__(block, drawn, seed, runs)
        self.timed = self.moves = block.wave != "square"
        self._hertz = block.freq if block.unit == "Hz" else block.freq / (2 * np.pi)

    def output(self, t: Any, inputs: list[Array]) -> Any:
        if not np.ndim(t):
            return super().output(t, inputs)
        phase = (t * self._hertz - self.block.phase) % 1.0
        triangle = self.block.wave == "triangle"
        unit = np.interp(phase, [0, 0.25, 0.75, 1], [0, 1, -1, 0]) if triangle else np.sin(2 * np.pi * phase)
        return [unit * self.parameter("amplitude") + self.parameter("offset")]

    def edges(self, T: float) -> Iterable[float]:
        shares = {"square": [0, self.block.duty], "triangle": [0.25, 0.75]}.get(self.block.wave, [])
        periods = np.arange(-1, T * self._hertz if shares else 0)[:, None]
        return ((periods + self.block.phase + shares) / self._hertz).ravel()


class Constant(StockNode):
    per_run, takes_matrices, computes = ("value",), True, False

    def objection(self) -> str | None:
        return (
            "draws a matrix (put its values in a grid)"
            if self.drawn and rank_of(self.block.outsig[0].shape) == 2
            else None
        )

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [self.parameter("value")]


class _FromT(StockNode):
    timed = True

    def edges(self, T: float) -> Iterable[float]:
        return () if "T" in self.drawn else (float(self.block.T),)


class Step(_FromT):
    per_run, computes = ("T", "on", "off"), False

    def output(self, t: float, inputs: list[Array]) -> Any:
        T = self.parameter("T") if "T" in self.drawn else self.block.T  # whose own type decides the comparison
        return [np.where(mended.just_after(t) >= T, self.parameter("on"), self.parameter("off"))]


class Ramp(_FromT):
    per_run, moves = ("T", "off", "slope"), True

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [self.parameter("off") + self.parameter("slope") * np.maximum(t - self.parameter("T"), 0.0)]


class Gain(StockNode):
    per_run, linear = ("K",), True

    def objection(self) -> str | None:
        return (
            "multiplies two matrices (use PROD)"
            if np.ndim(self.block.K) and len(self.block.insig[0].shape or ()) == 2
            else None
        )

    def output(self, t: float, inputs: list[Array]) -> Any:
        if not (self.block.insig[0].shape and isinstance(self.block.K, np.ndarray)):
            return [inputs[0] * self.parameter("K")]
        K = self.drawn.get("K", self.block.K)
        if self.block.K.ndim == 1:
            return [dot(K, inputs[0])[..., None]]
        return [apply(K if self.block.premul else K.mT, inputs[0])]


class Sum(StockNode):
    linear = True

    def objection(self) -> str | None:
        return "wraps angles (do that in a FUNCTION)" if self.block.mode else None

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [sum(-value if sign == "-" else value for sign, value in zip(self.block.signs, inputs, strict=True))]


class Prod(StockNode):
    takes_matrices = True

    def objection(self) -> str | None:
        shapes = [wire.shape for wire in self.block.insig]
        if any(shape and op == "/" for shape, op in zip(shapes, self.block.ops, strict=True)):
            return "divides by a matrix (do that in a FUNCTION)"
        return (
            "multiplies by a single row or column (make it a flat vector)"
            if any(s and len(s) > rank_of(s) for s in shapes)
            else None
        )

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

    def objection(self) -> str | None:
        return (
            "has limits that are not flat (flatten them)"
            if max(np.ndim(self.block.min), np.ndim(self.block.max)) > 1
            else None
        )

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [np.minimum(np.maximum(inputs[0], self.parameter("min")), self.parameter("max"))]


class Abs(StockNode):
    computes = False

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [np.abs(inputs[0])]


class Mux(StockNode):
    computes, linear = False, True

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [joined(inputs)]


class DeMux(StockNode):
    computes, linear = False, True

    def output(self, t: float, inputs: list[Array]) -> Any:
        return [inputs[0][..., i, None] for i in range(self.block.nout)]


class Index(StockNode):
    computes, linear = False, True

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
    per_run = ("x0", "gain", "min", "max", "band")  # the last is a PID's I_band

    def objection(self) -> str | None:
        return "has an enable function (use a ZOH and a FUNCTION)" if _bdsim.band_of(self.block) is None else None

    def tick(self, t: float, inputs: list[Array]) -> None:
        block, drawn = self.block, self.drawn
        state = self.state + self.parameter("gain") * block.T * inputs[0]
        for name, bounded in (("min", np.maximum), ("max", np.minimum)):
            if name in drawn or getattr(block, name) is not None:
                state = bounded(state, self.parameter(name))
        if "band" in drawn or block.enable is not None:
            band = self.parameter("band") if "band" in drawn else _bdsim.band_of(block)
            state = np.where(np.abs(inputs[0]) < band, state, 0.0)
        self.state = state


class Lti(StockNode):
    per_run = ("x0",)

    def output(self, t: float, inputs: list[Array]) -> Any:
        y = apply(self.block.C, self.state)
        return [y if self.block.D is None else y + apply(self.block.D, joined(inputs))]

    def tick(self, t: float, inputs: list[Array]) -> None:
        self.state = apply(self.block.A, self.state) + apply(self.block.B, joined(inputs))


def joined(vectors: list[Array]) -> Array:
    runs = np.broadcast_shapes(*(vector.shape[:-1] for vector in vectors))
    return np.concatenate([np.broadcast_to(vector, (*runs, vector.shape[-1])).T for vector in vectors]).T


#: By exact class, since a subclass may do something else.
STOCK: dict[type[Block], type[StockNode]] = {
    sources.Constant: Constant,
    mended.Step: Step,
    sources.Ramp: Ramp,
    sources.Time: Time,
    mended.WaveForm: WaveForm,
    mended.Piecewise: Piecewise,
    mended.Gain: Gain,
    functions.Sum: Sum,
    functions.Prod: Prod,
    mended.Clip: Clip,
    functions.Abs: Abs,
    mended.Mux: Mux,
    connections.DeMux: DeMux,
    connections.Index: Index,
    sampled.ZOH: Zoh,
    sampled.Integrator_S: Integrator,
    sampled.Deriv_S: Derivative,
    sampled.LTI_SS_S: Lti,
    sampled.LTI_SISO_S: Lti,
}
