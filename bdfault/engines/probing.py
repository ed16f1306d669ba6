"""Holding a node against the stock block that it restates, before the batch runner trusts it.

bdsim's blocks follow the types on their wires: NumPy's ``True + True`` is ``True``, an ``int8`` wraps, a ``float32``
rounds, and a column broadcasts against a row. A batch carries vectors of floats. No list of such cases would be
complete, so both are given the same trial values, and a block on which they differ is declined.
"""

import copy
import math
from typing import Any

import numpy as np

from bdfault.blocks import _bdsim
from bdfault.core.numerics.linalg import Array
from bdfault.engines.continuous import ContinuousNode
from bdfault.engines.nodes import NotBatchable, as_carried, on_wire
from bdfault.engines.parameters import set_parameter
from bdfault.engines.stock import StockNode

_SIZES = (0.3, 1.0, 30.0)  # of the trial values and times


def probe(kind: type[StockNode], block: Any, drawn: dict[str, Array]) -> None:
    """Raise :class:`NotBatchable` unless this kind of node does what the block does, with the last run's draws."""
    if _may_overflow(kind, block):
        raise NotBatchable(block, "works on NumPy integers that may overflow (write them as floats)")
    if kind.computes and any(_dtype(wire).kind == "f" and _dtype(wire).itemsize < 8 for wire in block.outsig):
        raise NotBatchable(block, "rounds to less than double precision (write its numbers as floats)")
    last, twin, rng = {name: values[-1:] for name, values in drawn.items()}, block, np.random.default_rng(0)
    if drawn:
        twin = copy.copy(block)
        for name, values in last.items():
            set_parameter(twin, *_bdsim.integrator_setting(name, values[0]))
    node = kind(block, last, 0, np.arange(1))
    if block.hasstate and not _same(node.state.ravel(), twin.getstate0()):
        raise NotBatchable(block, "would start a batch from another state")
    # A narrow type is often exact by luck, so it gets more trials. A sum that happens to cancel fails one, and with
    # draws that could be in any chunk of a long campaign, so there a trial has a second go.
    sizes = _SIZES * (12 if any(_dtype(wire).itemsize < 8 for wire in block.insig) else 1)
    if not all(any(_agree(node, twin, size, rng) for _ in range(1 + bool(drawn))) for size in sizes):
        wires = " and ".join(map(str, block.insig)) or "its parameters"
        raise NotBatchable(block, f"does not treat {wires} as a batch treats floats (write them as flat floats)")


def _agree(node: StockNode, block: Any, size: float, rng: np.random.Generator) -> bool:
    t, given = size, [trial_value(wire, size, rng) for wire in block.insig]
    inputs, x = [on_wire(value) for value in given], size * rng.normal(size=block.ndstates + block.nstates)
    node.state = x
    with np.errstate(all="ignore"):
        try:
            theirs, ours = list(block.output(t, given, x)), list(node.output(t, inputs))
            if isinstance(node, ContinuousNode):
                theirs, ours = [*theirs, block.deriv(t, given, x)], [*ours, node.rate(inputs)]
            elif block.hasstate:
                node.tick(t, inputs)
                theirs, ours = [*theirs, block.next(t, given, x)], [*ours, node.state]
            return all(_same(np.ravel(a), on_wire(b).ravel()) for a, b in zip(ours, theirs, strict=True))
        except (ValueError, TypeError, IndexError, ArithmeticError):
            return False


def _same(ours: Array, theirs: Array) -> bool:
    rounding = 1e-10 * np.abs(theirs[np.isfinite(theirs)]).max(initial=0.0)
    return ours.size == theirs.size and np.allclose(ours, theirs, rtol=0, atol=rounding, equal_nan=True)


def trial_value(wire: Any, size: float, rng: np.random.Generator) -> Any:
    """A value of the wire's type that is never zero, and for a narrow integer at times the furthest there is."""
    dtype = _dtype(wire)
    values = size * rng.uniform(0.5, 1.5, wire.shape or ()) * rng.choice([-1, 1], wire.shape or ())
    if dtype.kind in "iu":
        values = np.ceil(np.abs(values)) * (np.sign(values) if dtype.kind == "i" else 1)
        if dtype.itemsize < 8 and size == _SIZES[-1]:
            values = np.where(values > 0, np.iinfo(dtype).max, np.iinfo(dtype).min)
    return as_carried(values, wire)


def _dtype(wire: Any) -> np.dtype:
    return np.dtype(wire.dtype or wire.type)


def _is_whole(wire: Any) -> bool:
    return _dtype(wire).kind in "iu"


def _may_overflow(kind: type[StockNode], block: Any) -> bool:
    """Whether NumPy's integers could wrap here. No trial can show that, as it depends on their sizes."""
    inputs, outputs = (
        [w for w in wires if w.type is not int and _is_whole(w)] for wires in (block.insig, block.outsig)
    )
    room = min((np.iinfo(_dtype(wire)).max for wire in outputs), default=2**63 - 1)
    return kind.computes and bool(inputs or outputs) and _bound(block, {}) >= float(room)


def _bound(block: Any, known: dict[Any, float]) -> float:
    """A bound on a block's arithmetic in integers."""
    if block not in known:
        pairs = [] if block.hasstate else zip(block.sources, block.insig, strict=True)
        terms = [1 + _bound(source, known) for source, wire in pairs if _is_whole(wire)]
        own = [1 + _total(value) for value in block.parameters().values()]
        multiplies = block.type in ("gain", "prod")
        known[block] = math.prod(terms + own) if multiplies else sum(terms + own)
    return known[block]


def _total(value: Any) -> float:
    """The sum of the sizes of the integers in a parameter."""
    if isinstance(value, list | tuple):
        return sum(map(_total, value))
    return float(np.abs(np.asarray(value, float)).sum()) if np.asarray(value).dtype.kind in "iu" else 0.0
