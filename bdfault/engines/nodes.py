"""Blocks as the batch runner sees them.

On a batch's wire a number is a vector of one, and a value that differs between runs has a leading axis of runs.
"""

import copy
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from bdsim.block import Block

from bdfault.blocks._base import ElementBlock
from bdfault.blocks._bdsim import feeds_through
from bdfault.core.numerics import tree
from bdfault.core.numerics.arguments import PerRun
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise


class NotBatchable(ValueError):
    """The diagram needs bdsim's engine. The message names the block and says why."""

    def __init__(self, block: Block, why: str) -> None:
        super().__init__(f"block {block.name!r} ({str(block.type).upper()}) {why}")


def undrawable(name: str) -> str:
    return f"cannot take a different {name} in each run of a batch (put its values in a grid)"


def wire_rank(block: Block, port: int) -> int:
    """1 for a number or a vector and 2 for a matrix, not counting the runs."""
    shape = block.outsig[port].shape  # type: ignore[union-attr]
    return (
        max(len(shape or ()), 1)
        if isinstance(block, ElementBlock) and not getattr(block, "batch_ready", None)
        else rank_of(shape)
    )


def on_wire(value: Any) -> Array:
    """A value of bdsim's as a batch carries it. A single row or column is taken as a vector."""
    array = np.asarray(value, dtype=float)
    return array if rank_of(array.shape) == 2 else array.reshape(-1)


def as_carried(value: Array, wire: Any) -> Any:
    """One run's value with the type and the shape that it has on bdsim's wire."""
    return wire.type(np.ravel(value)[0]) if wire.shape is None else np.asarray(value, wire.dtype).reshape(wire.shape)


def rank_of(shape: tuple[int, ...] | None) -> int:
    return 2 if shape and len(shape) == 2 and min(shape) > 1 else 1


class Node:
    """A block's step for all runs at once. ``drawn`` holds the parameters that have a value for each run."""

    #: The parameters that may be drawn.
    per_run: tuple[str, ...] = ()
    #: Whether its outputs and its rate are linear in its inputs and its state.
    linear = False
    #: Whether it is a source that takes ``t`` as ``(runs, 1)`` too, and whether it moves between its edges.
    timed = moves = False
    noise: Noise | None = None

    def __init__(self, block: Any, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        self.block, self.drawn = block, drawn
        self.state: Any = ()
        self.template: Any = ()  # the state of a single run
        for name in drawn:
            if name not in self.per_run:
                raise NotBatchable(block, undrawable(name))
        for wire in (*block.insig, *block.outsig):
            numeric = issubclass(wire.type, int | float | np.generic | np.ndarray)
            if not numeric or np.dtype(wire.dtype or wire.type).kind not in "biuf" or len(wire.shape or ()) > 2:
                raise NotBatchable(block, f"carries a {wire}, which is no real number, vector or matrix (use floats)")

    def output(self, t: float, inputs: list[Array]) -> Any:
        raise NotImplementedError

    def tick(self, t: float, inputs: list[Array]) -> None:
        """Store the next state. ``output`` has just been called with the same arguments."""

    def keep(self, kept: Array) -> None:
        """Go on with the runs at these positions only."""
        self.state = tree.take(self.state, self.template, kept)
        self.drawn = {name: values[kept] for name, values in self.drawn.items()}
        if self.noise is not None:
            self.noise.keep(kept)

    def only(self, runs: Array) -> Self:
        """A copy for the runs at these positions."""
        twin = copy.copy(self)
        if self.noise is not None:
            twin.noise = copy.copy(self.noise)
            vars(twin.noise).update({name: copy.copy(value) for name, value in vars(self.noise).items()})
        twin.keep(runs)
        return twin

    def edges(self, T: float) -> Iterable[float]:
        """The times at which a source jumps or bends in every run, up to ``T`` at least."""
        return ()


class ElementNode(Node):
    """One of our blocks: the same element that bdsim's engine steps, with no packing."""

    noise: Noise

    def __init__(self, block: ElementBlock, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        self.per_run = block.per_run
        super().__init__(block, drawn, seed, runs)
        if (type(block).output, type(block).next) != (ElementBlock.output, ElementBlock.next):
            raise NotBatchable(block, "has an output or a next of its own (put that in its element)")
        self.noise, self._ticks = block.noise_for(seed, runs), 0
        self._build()
        self.state = self._element.start(), self._element.first_outputs(self.noise) if block.latched else ()
        self.template = (
            block.element.start(),
            block.element.first_outputs(block.noise_for(0, 0)) if block.latched else (),
        )

    def _build(self) -> None:
        self._element = self.block.element_with({name: PerRun(values) for name, values in self.drawn.items()})

    def output(self, t: float, inputs: list[Array]) -> Any:
        if self.block.latched:
            return self.state[1]
        self._pending, outputs = self._element.step(self.state[0], self.block.tick(self._ticks, t), self.noise, *inputs)
        if t == 0 and self.block.takes_sample_zero():
            self.state = self._pending, ()
        return outputs

    def tick(self, t: float, inputs: list[Array]) -> None:
        self._ticks += 1
        if self.block.latched:
            self.state = self._element.step(self.state[0], self._ticks, self.noise, *inputs)
        else:
            self.state = self._pending, ()

    def keep(self, kept: Array) -> None:
        super().keep(kept)
        if self.drawn:
            self._build()


class UserNode(Node):
    """A block with ``batch_ready = True``: its own ``output`` and ``next``, on values that all have an axis of runs."""

    def __init__(self, block: Any, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        super().__init__(block, drawn, seed, runs)
        self._count = len(runs)
        if block.hasstate:
            self.template = np.asarray(block.getstate0(), dtype=float)
            self.state = np.tile(self.template, (self._count, 1))

    def output(self, t: float, inputs: list[Array]) -> Any:
        given = self._spread(inputs) if feeds_through(self.block) else [None] * self.block.nin
        outputs = self.block.output_safe(t, given, self.state if self.block.hasstate else None)
        return [self._gathered(value, wire.shape or ()) for value, wire in zip(outputs, self.block.outsig, strict=True)]

    def tick(self, t: float, inputs: list[Array]) -> None:
        self.state = self._checked(self.block.next_safe(t, self._spread(inputs), self.state), self.template.shape)

    def keep(self, kept: Array) -> None:
        super().keep(kept)
        self._count = len(kept)

    def _spread(self, inputs: list[Array]) -> list[Any]:
        shapes = [wire.shape or () for wire in self.block.insig]
        pairs = zip(inputs, shapes, strict=True)
        return [
            np.broadcast_to(v, (self._count, *v.shape[-rank_of(shape) :])).reshape(self._count, *shape)
            for v, shape in pairs
        ]

    def _gathered(self, value: Any, shape: tuple[int, ...]) -> Array:
        if not shape and np.shape(value) in ((), (self._count,)):
            value = np.asarray(value)[..., None]
        gathered = self._checked(value, shape or (1,))
        return gathered if rank_of(shape) == 2 else gathered.reshape(self._count, -1)

    def _checked(self, value: Any, shape: tuple[int, ...]) -> Array:
        array, wanted = np.asarray(value, dtype=float), (self._count, *shape)
        if array.shape not in (shape, wanted):
            raise ValueError(
                f"block {self.block.name!r} is marked batch_ready, but gave shape {array.shape} for {wanted}: "
                "keep the runs on the first axis, and index with [..., i]"
            )
        return np.broadcast_to(array, wanted)
