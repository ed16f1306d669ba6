"""Naming a diagram's signals, and lining them up so that row ``k`` is the instant ``k dt`` for every one."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from bdsim import BlockDiagram
from bdsim.block import Block, SubsystemBlock
from bdsim.components import Clock
from bdsim.connect import Plug

from bdfault.blocks import _bdsim
from bdfault.blocks._base import ElementBlock
from bdfault.blocks._bdsim import Signal as Signal
from bdfault.blocks._timing import LOOP_CURE, timing_of
from bdfault.core.numerics import arguments
from bdfault.engines.mended import mend
from bdfault.engines.refusals import refuse_unsound


def compiled(bd: Any) -> BlockDiagram:
    """The diagram, compiled as it is now, with bdsim's printed complaints turned into the error's message."""
    if not isinstance(bd, BlockDiagram):
        raise ValueError(f"expected a bdsim diagram, from sim.blockdiagram(), not {type(bd).__name__}")
    # A parameter may have changed the type on a wire, so it is compiled every time. NaN or infinity that a later value
    # brings is left for the run to find, where it counts as divergence.
    first = not vars(bd).get("_seen")
    bd.check = first
    mend(bd)
    try:
        with _bdsim.quiet() as printed, _bdsim.plain_errors(bd):
            bd.compile()
    except (RuntimeError, ValueError) as error:
        if isinstance(error, _bdsim.BlockError):
            raise
        raise ValueError(f"the diagram does not compile: {_complaints(bd, printed.getvalue()) or error}") from error
    finally:
        bd.check = True
    _bdsim.gather_clocks(bd)
    _bdsim.adopt_blocks(bd)
    refuse_unsound(bd)
    vars(bd)["_seen"] = True
    if first and getattr(bd.runtime.options, "param", False):
        bd.report_params()
    return bd


def _complaints(bd: BlockDiagram, printed: str) -> str:
    if "cycle found" in printed:
        names = re.findall(r"\('([^']*)'", printed.split("cycle found")[1])
        return f"there is an algebraic loop through {' ← '.join(names)}. {LOOP_CURE}"
    wired = {(wire.end.block, wire.end.port) for wire in bd.wirelist}
    loose = [
        f"input {name!r} of {block.name!r} is not connected"
        for block in bd.blocklist
        for port, name in enumerate(_bdsim.port_names(block, outputs=False))
        if (block, port) not in wired
    ]
    return "; ".join([line.strip() for line in printed.splitlines() if "error connecting" in line] + loose)


def find_block(bd: BlockDiagram, name: str) -> Any:
    blocks = bd.blocknames | bd.subsystems
    return blocks[arguments.known_name(name, blocks, "block")]


def find_signal(bd: BlockDiagram, what: Any) -> Signal:
    """The output of a compiled diagram that is meant by a block, a plug, ``"block"`` or ``"block[port]"``."""
    port: Any = 0
    if isinstance(what, Plug):
        block, port = what.block, what.port
    elif isinstance(what, Block):
        block = what
    elif isinstance(what, str):
        indexed = None if what in bd.blocknames else re.fullmatch(r"(.+)\[(\w+)\]", what)
        block = find_block(bd, indexed[1] if indexed else what)
        if indexed:
            ports = _bdsim.port_names(block, outputs=True)
            known = indexed[2].isdigit() or arguments.known_name(indexed[2], ports, f"output of {block.name!r}")
            port = int(indexed[2]) if known is True else ports.index(indexed[2])
    else:
        raise ValueError(f"cannot watch {what!r:.60}: give a block, one of its outputs, or a name like 'kalman.0[nis]'")
    if not isinstance(port, int) or not 0 <= port < block.nout:
        raise ValueError(f"block {block.name!r} has no output {port}: it has {block.nout}, so watch one at a time")
    if isinstance(block, SubsystemBlock) and block in bd.subsystems.values():
        return find_signal(bd, block.outports[port])
    if block not in bd.blocklist:
        raise ValueError(
            f"block {block.name!r} is not in this diagram. SUBSYSTEM copies its blocks: name one as 'subsystem/block'"
        )
    return block, port


def signal_name(what: Any) -> Any:
    """A name for a block's or a plug's signal, by which a copy of the diagram knows it."""
    if isinstance(what, Plug):
        return f"{what.block.name}[{what.port}]"
    return what.name if isinstance(what, Block) else what


def row_clock(bd: BlockDiagram, signals: Iterable[Signal]) -> Clock:
    """The clock whose ticks are the rows: the fastest among our watched blocks, or else all ours, or else any."""
    watched = [block for block, _ in signals]
    for blocks, kind in ((watched, ElementBlock), (bd.blocklist, ElementBlock), (watched, Block)):
        if clocks := [c for block in blocks if isinstance(block, kind) and (c := _bdsim.clock_of(block)) is not None]:
            return min(clocks, key=lambda clock: clock.T)
    if not bd.clocklist:
        raise ValueError("the diagram has no clock, so its signals have no ticks: add one, or use bdsim's sim.run")
    return bd.clocklist[0]


def last_row(T: Any, clock: Clock) -> int:
    """The last tick within ``T``. No clock of the diagram may tick more than 100 million times by then."""
    T = arguments.positive(T, "T")
    rows = (T - clock.offset) / clock.T + 1e-6
    if not 1 <= rows < 1e8 + 1:
        raise ValueError(f"T is {T:g} s, but must be from 1 to 100 million ticks of {clock.T:g} s")
    if (shortest := min(each.T for each in (clock, *getattr(clock.bd, "clocklist", ())))) * (1e8 + 1) < T:
        raise ValueError(f"a clock of {shortest:g} s would tick over 100 million times in {T:g} s: slow it, or cut T")
    return int(rows)


class Alignment:
    """The values of some signals at a tick, once the clocks have ticked.

    What was *instant* (see ``blocks._timing``) is pinned at the value that it had on the wire. Everything else is
    evaluated again from the new states, so an estimate, and the input that follows from it, are those of this tick.
    """

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._signals = signals
        self._order: dict[Block, list[Signal] | None] = {}
        self._pins: dict[Block, Any] = {}
        for block, _ in signals:
            self._visit(block)

    def _visit(self, block: Any) -> None:
        if block in self._order:
            return
        if block.hasstate and timing_of(block) == "instant":
            self._order[block] = None
            return
        feeders = _bdsim.feeders(block) if _bdsim.feeds_through(block) else []
        for source, _ in feeders:
            self._visit(source)
        # On one clock, what follows from instant signals alone is on its wire already.
        settled = feeders and not block.hasstate and all(self._order[source] is None for source, _ in feeders)
        self._order[block] = None if settled and len(block.bd.clocklist) == 1 else feeders

    def pin(self, ticked: Iterable[Clock] | None, on_wire: Callable[[Block], Any]) -> None:
        """Note the instant signals. A sampled one keeps its value until its own clock ticks; ``None`` is all clocks."""
        for block, feeders in self._order.items():
            if feeders is None and (ticked is None or _bdsim.clock_of(block) in (None, *ticked)):
                self._pins[block] = on_wire(block)

    def keep(self, thin: Callable[[Block, Any], Any]) -> None:
        self._pins = {block: thin(block, outputs) for block, outputs in self._pins.items()}

    def row(self, evaluate: Callable[[Block, list[Any]], Any]) -> list[Any]:
        outputs = dict(self._pins)
        for block, feeders in self._order.items():
            if feeders is not None:
                outputs[block] = evaluate(block, [outputs[source][port] for source, port in feeders])
        return [outputs[block][port] for block, port in self._signals]
