"""The continuous blocks, for a batch. Each gives its outputs and its rate, and ``flow`` moves their states."""

import copy
from typing import Any

import numpy as np
from bdsim.block import Block
from bdsim.blocks import continuous

from bdfault.blocks.aircraft import Continuous_Aircraft
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array, apply
from bdfault.core.numerics.noise import Noise
from bdfault.engines.parameters import set_parameter
from bdfault.engines.stock import StockNode, joined


class ContinuousNode(StockNode):
    linear = True

    def objection(self) -> str | None:
        return None if self.block.nstates else "has no state (use a GAIN)"

    def output(self, t: Any, inputs: list[Array]) -> Any:
        return [self.state]

    def rate(self, inputs: list[Array]) -> Array:
        """``dx/dt`` in the present state."""
        raise NotImplementedError

    def begin(self, t: float) -> None:
        """Get ready for the interval between two ticks that holds this time."""

    def bounds(self) -> tuple[Array, Array] | None:
        """The limits of the state, if it has any."""
        return None

    def enabled(self, inputs: list[Array]) -> Array | None:
        """Where the state may leave zero, if an input decides that."""
        return None


class Integrator(ContinuousNode):
    per_run = ("x0", "gain", "min", "max")

    def __init__(self, block: Any, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        super().__init__(block, drawn, seed, runs)
        block.reset()  # a run on bdsim's engine may have left it disabled or at a limit
        self.linear = not (block.enable or self.bounds())
        if (bounds := self.bounds()) and not ((bounds[0] <= self.state) & (self.state <= bounds[1])).all():
            raise ValueError(f"block {block.name!r} starts outside its limits: put x0 between min and max")

    def objection(self) -> str | None:
        if (bounds := self.bounds()) and np.ndim(self.block.gain):
            return "has limits and a vector for its gain (put a GAIN before it)"
        if bounds and self.block.enable and not ((bounds[0] <= 0) & (bounds[1] >= 0)).all():
            return "is reset to zero, which is outside its limits (widen them)"
        return None

    def rate(self, inputs: list[Array]) -> Array:
        return self.parameter("gain") * inputs[0]

    def bounds(self) -> tuple[Array, Array] | None:
        low, high = (name in self.drawn or getattr(self.block, name) is not None for name in ("min", "max"))
        none = np.full(1, np.inf)
        pair = self.parameter("min") if low else -none, self.parameter("max") if high else none
        return pair if low or high else None

    def enabled(self, inputs: list[Array]) -> Array | None:
        return inputs[1][..., :1] > 0 if self.block.enable else None


class Lti(ContinuousNode):
    per_run = ("x0", "num", "den", "wn", "zeta", "gain", "B", "C", "D")

    def __init__(self, block: Any, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        super().__init__(block, drawn, seed, runs)
        self._matrices = self._one = _matrices(block)
        if shaping := {name: values for name, values in drawn.items() if name != "x0"}:
            twin, each = copy.copy(block), []
            for run in range(len(runs)):
                for name, values in shaping.items():
                    set_parameter(twin, name, values[run])
                each.append(_matrices(twin))
            self._matrices = tuple(np.array(stack, order="F") for stack in zip(*each, strict=True))

    def output(self, t: Any, inputs: list[Array]) -> Any:
        _, _, C, *D = self._matrices
        y = apply(C, self.state)
        return [y + apply(D[0], joined(inputs)) if D else y]

    def rate(self, inputs: list[Array]) -> Array:
        A, B, *_ = self._matrices
        return apply(A, self.state) + apply(B, joined(inputs))

    def keep(self, kept: Array) -> None:
        super().keep(kept)
        self._matrices = tree.take(self._matrices, self._one, kept)


def _matrices(block: Any) -> tuple[Array, ...]:
    return tuple(
        np.array(np.real(matrix), float) for matrix in (block.A, block.B, block.C, block.D) if matrix is not None
    )


class Aircraft(ContinuousNode):
    per_run = ("x0",)

    def __init__(self, block: Any, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        super().__init__(block, drawn, seed, runs)
        self.noise, self._forcing = Noise((seed, block.seed), str(block.name), runs), np.zeros(4)

    def objection(self) -> str | None:
        ticks = any(self.block.dt == clock.T and not clock.offset for clock in self.block.bd.clocklist)
        return None if ticks or not self.block.noise else "has a clock that never ticks (give it the diagram's)"

    def begin(self, t: float) -> None:
        if self.block.noise:
            self._forcing = self.block.motion.forcing(int(t / self.block.dt) + 1, self.noise)

    def rate(self, inputs: list[Array]) -> Array:
        return self.block.motion.rate(self.state, *inputs) + self._forcing

    def keep(self, kept: Array) -> None:
        super().keep(kept)
        self._forcing = tree.take(self._forcing, self.template, kept)


#: By exact class, as ``stock.STOCK`` is. bdsim builds its PID and DERIV from INTEGRATOR, GAIN and SUM.
CONTINUOUS: dict[type[Block], type[StockNode]] = {
    continuous.Integrator: Integrator,
    continuous.LTI_SS: Lti,
    continuous.LTI_SISO: Lti,
    continuous.Deriv2: Lti,
    Continuous_Aircraft: Aircraft,
}
