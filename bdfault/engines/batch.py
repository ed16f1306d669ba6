"""The batch runner: a compiled diagram stepped for many runs at once, on bdsim's own schedule."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block, SinkBlock
from bdsim.blocks.functions import Function
from bdsim.blocks.sinks import Event, Stop
from bdsim.components import Clock

from bdfault.blocks import _bdsim
from bdfault.blocks._base import ElementBlock
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array
from bdfault.engines.continuous import CONTINUOUS
from bdfault.engines.flow import Flow
from bdfault.engines.functions import FunctionNode
from bdfault.engines.nodes import ElementNode, Node, NotBatchable, UserNode, as_carried, rank_of, undrawable
from bdfault.engines.nodes import wire_rank as wire_rank
from bdfault.engines.probing import probe
from bdfault.engines.signals import Alignment, Signal, last_row
from bdfault.engines.stock import STOCK

Drawn = dict[Block, dict[str, Array]]  # for each block, the parameters with a value for each run


class Observer(Protocol):
    def row(self, k: int, values: list[Array]) -> None:
        """The signals at a tick, for the runs that are still going."""

    def retire(self, gone: Array, *, diverged: bool) -> None:
        """These runs, flagged among those still going, have ended."""


class Batch:
    """One pass over some runs. Making it raises :class:`NotBatchable` if the diagram needs bdsim's engine."""

    def __init__(self, bd: BlockDiagram, seed: int, runs: Array, drawn: Drawn) -> None:
        self._bd, self._count = bd, len(runs)
        for block in bd.blocklist:
            if isinstance(block, SinkBlock):
                _check_sink(block)
        drawn = _handed_down(drawn)
        self._nodes = {block: _node(block, drawn.pop(block, {}), seed, runs) for group in bd.plan for block in group}
        for block, values in drawn.items():  # which no node has taken
            raise NotBatchable(block, undrawable(next(iter(values))))
        if hurried := [
            block for clock in bd.clocklist if clock.T < 10 * _bdsim.SIMULTANEOUS for block in clock.blocklist
        ]:
            raise NotBatchable(hurried[0], "ticks faster than every 10 µs, where bdsim merges ticks (scale the time)")
        self._feeders = {block: _bdsim.feeders(block) for block in bd.blocklist}
        self._reads = {block: _bdsim.feeds_through(block) for block in self._nodes}
        self._ranks = {block: [wire_rank(block, port) for port in range(block.nout)] for block in self._nodes}
        self._flattened = {
            block: flags
            for block, feeders in self._feeders.items()
            if any(flags := [wire_rank(*feeder) > rank_of(feeder[0].outsig[feeder[1]].shape) for feeder in feeders])  # type: ignore[union-attr]
        }
        self._stops = [block for block in bd.blocklist if isinstance(block, Stop)]
        ours = (block for block in bd.blocklist if isinstance(block, ElementBlock))
        self._endings = [(block, port) for block in ours if (port := block.ending_port()) is not None]
        self._wires: dict[Block, Any] = {}
        self._flow = Flow(self._nodes, self._inputs, self._count) if bd.nstates else None

    def run(self, T: float, signals: Sequence[Signal], clock: Clock, observer: Observer) -> None:
        alignment, k, before = Alignment(signals), 0, 0.0
        for block in self._nodes:
            block.configure_safe()
        for block in self._nodes:
            block.validate_start_safe()
        if self._flow:
            self._flow.start(T, self._bd.runtime.options.max_step)
        with np.errstate(all="ignore"):
            for t, ticked in _instants(self._bd.clocklist, clock.time(last_row(T, clock))):
                if self._flow and ticked:
                    self._flow.advance(before, t)
                before = t
                for block, node in self._nodes.items():
                    self._wires[block] = node.output(t, self._inputs(block) if self._reads[block] else [])
                diverged = np.zeros(self._count, bool)
                for block, outputs in self._wires.items():
                    self._flag(diverged, block, outputs)
                ended = self._stopped(t, diverged)
                alignment.pin(ticked or None, self._wires.__getitem__)
                for block in (block for due in ticked for block in due.blocklist):
                    self._nodes[block].tick(t, self._inputs(block))
                if not ticked or clock in ticked:
                    observer.row(k, alignment.row(functools.partial(self._again, t, diverged)))
                    k += 1
                for block, port in self._endings:
                    if _bdsim.clock_of(block) in ticked:
                        ended |= self._wires[block][port][..., 0] > 0
                if (ended | diverged).any() and not self._retire(ended, diverged, observer, alignment):
                    return
            observer.retire(np.ones(self._count, bool), diverged=False)

    def _inputs(self, block: Block, wires: dict[Block, Any] | None = None) -> list[Array]:
        wires = self._wires if wires is None else wires
        return self._fitted(block, [wires[source][port] for source, port in self._feeders[block]])

    def _fitted(self, block: Block, inputs: list[Array]) -> list[Array]:
        """A matrix of one row or column, such as the covariance of one state, reaches a block as a vector."""
        if not (inputs and block in self._flattened):
            return inputs
        pairs = zip(inputs, self._flattened[block], strict=True)
        return [value.reshape(*value.shape[:-2], -1) if flat else value for value, flat in pairs]

    def _again(self, t: float, diverged: Array, block: Block, inputs: list[Array]) -> Any:
        """A block's outputs for a row. With no state behind them, they need never reach a wire, so they are checked."""
        outputs = self._nodes[block].output(t, self._fitted(block, inputs))
        if not block.hasstate:
            self._flag(diverged, block, outputs)
        return outputs

    def _stopped(self, t: float, diverged: Array) -> Array:
        ended = np.zeros(self._count, bool)
        for stop in self._stops:
            (value,), (wire,) = self._inputs(stop), stop.insig
            if stop.func is None:
                ended |= value[..., 0] > 0
                continue
            rows = np.broadcast_to(value, (self._count, *value.shape[-rank_of(wire.shape) :]))  # type: ignore[union-attr]
            for run in np.flatnonzero(~diverged):  # asked run by run, so any function will do
                ended[run] |= _bdsim.stops(stop, t, as_carried(rows[run], wire))
        return ended

    def _flag(self, diverged: Array, block: Block, outputs: Any) -> None:
        """Flag the runs with NaN or infinity in a block's outputs, which would abort them on bdsim's engine."""
        for value, rank in zip(outputs, self._ranks[block], strict=True):
            flat = value.ravel("K")
            if not flat.dot(flat) < np.inf:
                diverged |= ~np.isfinite(value).all(axis=tuple(range(-rank, 0)))

    def _retire(self, ended: Array, diverged: Array, observer: Observer, alignment: Alignment) -> bool:
        """Drop the runs that have ended, and say whether any are left."""
        if diverged.any():
            observer.retire(diverged, diverged=True)
        observer.retire(ended[~diverged], diverged=False)
        kept = np.flatnonzero(~(ended | diverged))
        self._count = len(kept)

        def thin(block: Block, outputs: Any) -> list[Array]:
            pairs = zip(outputs, self._ranks[block], strict=True)
            return [tree.pick(value, kept) if value.ndim > rank else value for value, rank in pairs]

        if self._count:
            alignment.keep(thin)
            for node in self._nodes.values():
                node.keep(kept)
            if self._flow:
                self._flow.keep(kept)
        return bool(self._count)


def _handed_down(drawn: Drawn) -> Drawn:
    """The drawn parameters by the blocks that act on them."""
    handed: Drawn = {}
    for block, parameters in drawn.items():
        for name, values in parameters.items():
            inner, named = _bdsim.drawn_inside(block, name, values)
            handed.setdefault(inner, {}).update(named)
    return handed


def _node(block: Block, drawn: dict[str, Array], seed: int, runs: Array) -> Node:
    kind = (STOCK | CONTINUOUS).get(type(block))
    if block.blockclass == "continuous" and (kind is None or getattr(block, "batch_ready", None)):
        raise NotBatchable(block, "has a derivative of its own (build it from INTEGRATOR and FUNCTION, or use PLANT)")
    if getattr(block, "batch_ready", None):
        return UserNode(block, drawn, seed, runs)
    if isinstance(block, ElementBlock):
        return ElementNode(block, drawn, seed, runs)
    if type(block) is Function:
        return FunctionNode(block, drawn, seed, runs)
    if kind is None:
        ours = type(block).__module__.startswith("bdfault.")
        cure = "use a linear or nonlinear model of it" if ours else "use a FUNCTION, or see batch_ready in the docs"
        raise NotBatchable(block, f"is not ready for batches ({cure})")
    node = kind(block, drawn, seed, runs)
    probe(type(node), block, drawn)
    return node


def _check_sink(block: Block) -> None:
    """bdsim's displays and printers change no result, so a batch leaves them out."""
    if isinstance(block, Event) or not type(block).__module__.startswith("bdsim."):
        raise NotBatchable(block, "is a sink that may act on the run (leave it out of the campaign)")


def _instants(clocks: Sequence[Clock], end: float) -> Iterator[tuple[float, list[Clock]]]:
    """Time zero, and then each time at which clocks tick, with those clocks."""
    yield 0.0, []
    coming = dict.fromkeys(clocks, 1)
    while (t := min(clock.time(k) for clock, k in coming.items())) < end + _bdsim.SIMULTANEOUS:
        due = [clock for clock, k in coming.items() if clock.time(k) < t + _bdsim.SIMULTANEOUS]
        coming.update((clock, coming[clock] + 1) for clock in due)
        yield min(t, end), due
