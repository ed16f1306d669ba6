"""How many runs fit in a worker at once.

A chunk's size is derived from the diagram, so that it is the same in every process and a campaign can resume. What an
estimator allocates within a step cannot be derived. Wherever that could matter it is measured on a pilot of two runs,
and the chunk is flown in as many passes as it takes.
"""

import contextlib
import functools
import math
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.components import Clock, clocklist

from bdfault.blocks import EstimatorBlock
from bdfault.core.estimators.ideal import Ideal
from bdfault.core.numerics.linalg import Array

BUDGET = 500e6  # bytes for the runs of one pass. Python and the libraries take 200 MB, and the allocator keeps some
PILOT_RUNS = 2
_LARGEST_CHUNK = 4096  # more are no faster
_COPIES = 8  # of its state that a step may hold at once: the old, the new, and the terms between
_NOISE_TICKS = 64  # noise is drawn 32 ticks ahead, and the next tile while the last is held
_BANKS = 48  # an estimator that weighs a hypothesis for each channel may hold this many stacks of their matrices


def usual_bytes(bd: BlockDiagram) -> int:
    """What one run of a compiled diagram needs in a batch, once it shares nothing with the others."""
    states = sum(block.ndstates for block in bd.blocklist)
    wires = sum(math.prod(shape) for shape in _shapes(bd))
    noise = sum(np.size(block.outport_value(0)) for block in bd.blocklist if hasattr(block, "select_run"))
    return 8 * (_COPIES * (states + wires) + _NOISE_TICKS * noise) + 1


def most_bytes(bd: BlockDiagram) -> int:
    """What one run cannot exceed, if the diagram has no foreign code. A test holds each of our estimators to it."""
    estimators = [block.element.estimator for block in bd.blocklist if isinstance(block, EstimatorBlock)]
    models = [one.model for one in estimators if not (one.linear or isinstance(one, Ideal))]
    widths = [max(model.n_states, model.n_outputs) for model in models]
    return usual_bytes(bd) + 8 * _BANKS * sum(width**3 for width in widths)


def runs_that_fit(bytes_a_run: float) -> int:
    return max(int(BUDGET / bytes_a_run), 1)


def chunk_size(engine: str, runs: int, bytes_a_run: int) -> int:
    """Equal chunks, and an even number of them. The workers have no say, or a resumed campaign would differ."""
    if engine == "bdsim":
        return 2 if runs <= 2000 else 16
    most = min(runs_that_fit(bytes_a_run), _LARGEST_CHUNK)
    return runs if runs <= min(most, _LARGEST_CHUNK / 4) else math.ceil(runs / (2 * math.ceil(runs / (2 * most))))


def measured_bytes(fly: Callable[["Unwatched"], None]) -> int:
    """The most that is allocated at once during a flight."""
    ours = not tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        tracemalloc.reset_peak()
        before = tracemalloc.get_traced_memory()[0]
        fly(Unwatched())
        return tracemalloc.get_traced_memory()[1] - before
    finally:
        if ours:
            tracemalloc.stop()


class Unwatched:
    """An observer that keeps nothing."""

    def row(self, k: int, values: list[Array]) -> None:
        pass

    def retire(self, gone: Array, *, diverged: bool) -> None:
        pass


@contextlib.contextmanager
def unlogged(bd: BlockDiagram) -> Iterator[None]:
    """Keep bdsim's engine from logging every block's state at every tick, which no campaign reads."""

    def save(clock: Clock, t: float, simstate: Any = None, x: Array | None = None) -> None:
        Clock.savestate(clock, t, simstate, x)
        del clock.getlog(simstate)[1][:-1]

    for clock in bd.clocklist:
        vars(clock)["savestate"] = functools.partial(save, clock)
    try:
        yield
    finally:
        for clock in bd.clocklist:
            del vars(clock)["savestate"]


@contextlib.contextmanager
def unlisted() -> Iterator[None]:
    """Keep new clocks off bdsim's list of all clocks, which only numbers them, and would keep their diagrams alive."""
    count = len(clocklist)
    try:
        yield
    finally:
        del clocklist[count:]


def _shapes(bd: BlockDiagram) -> Iterator[tuple[int, ...]]:
    return (getattr(wire, "shape", None) or () for block in bd.blocklist if block.nout for wire in block.outsig)
