"""Finding what there is to score in a diagram, from the roles that its blocks declare."""

import dataclasses
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, TypeVar

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block
from bdsim.components import Clock

from bdfault.blocks._bdsim import port_names
from bdfault.blocks._roles import Disturbs, Estimates, Judges, Measures, Role, Strikes, Verdict, role_of
from bdfault.blocks._wiring import Signal, Wiring, width_of
from bdfault.campaigns.scoring.events import events
from bdfault.campaigns.scoring.monitoring import MonitorTally, find_monitors
from bdfault.campaigns.scoring.naming import signal_names
from bdfault.campaigns.scoring.tallies import ErrorTally, ResidualTally, ShareTally, Tally, VerdictTally, WatchTally
from bdfault.core.elements import sensor
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.engines.signals import find_block, find_signal, row_clock
from bdfault.engines.watching import find_watched

_Role = TypeVar("_Role", bound=Role)


@dataclasses.dataclass(frozen=True)
class Rubric:
    """What there is to score in a diagram."""

    dt: float
    tallies: tuple[Tally, ...]
    watched: dict[str, int]  #: the width of each watched signal
    limits: dict[str, tuple[Array, Array]]
    monitors: tuple[str, ...]
    method: str | None  #: the estimator's name
    record: dict[str, Any]  #: for the case's description: the columns of the ``verdict``, and what its blocks record


def read_rubric(
    bd: BlockDiagram, watch: Mapping[str, str], limits: Mapping[str, Any], scored: str | None, truth: str | None
) -> tuple[Rubric, dict[str, Signal], Clock]:
    """The rubric of a compiled diagram, the signals that it needs, and the clock of the rows."""
    watched = {name: find_watched(bd, what) for name, what in watch.items()}
    watched |= {name: find_watched(bd, name, watch, "watched signal in limits") for name in limits if name not in watch}
    signals = {f"watch:{name}": each.signal for name, each in watched.items()}
    widths = {name: _width(each.signal) if each.channel is None else 1 for name, each in watched.items()}
    bounds = {name: _bounds(name, pair, widths[name]) for name, pair in limits.items()}
    wiring, (estimator, role) = Wiring(bd), _scored(bd, scored)
    (tallies, record), method = _verdicts(bd, signals), None if role is None else role.method
    if estimator is not None and role is not None:
        tallies += _estimation(estimator, role, _truth(bd, wiring, estimator, role, truth), signals)
    tallies += [WatchTally(name, width, bounds.get(name), watched[name].channel) for name, width in widths.items()]

    faults, monitors = _with_role(bd, Strikes), find_monitors(bd, wiring, estimator)
    shaded = {f"fault:{block.name}": _output(block, each.port) for block, each in faults.items()}
    shaded |= {f"wind:{block.name}": _output(block, each.port) for block, each in _with_role(bd, Disturbs).items()}
    tallies += map(ShareTally, shaded)
    signals |= shaded | {f"alarm:{name}": monitor.signal for name, monitor in monitors.items()}
    clock = row_clock(bd, signals.values())
    if monitors:
        tally = MonitorTally(clock.T, monitors, faults)
        tallies.append(tally)
        for fault in tally.compared:  # which have no say in the clock
            signals |= {f"before:{fault.name}": wiring.inputs(fault)[0], f"after:{fault.name}": (fault, 0)}
    record["names"] = signal_names(signals, watched, monitors)
    record["excluding"] = [name for name in record["names"]["blamed"] if role_of(monitors[name].signal[0], Estimates)]
    record |= {"events": events(bd), "about": str(vars(bd).get("about") or "")}
    return Rubric(clock.T, tuple(tallies), widths, bounds, tuple(monitors), method, record), signals, clock


def _bounds(name: str, pair: Any, width: int) -> tuple[Array, Array]:
    if not isinstance(pair, tuple | list) or len(pair) != 2 or all(side is None for side in pair):
        raise ValueError(f"limits[{name!r}] must be (low, high), with None for the one side that has no limit")
    return sensor.limits(pair[0], pair[1], width)


def _verdicts(bd: BlockDiagram, signals: dict[str, Signal]) -> tuple[list[Tally], dict[str, Any]]:
    """The tallies of the blocks that judge a run, and their record. Their signals are added to ``signals``."""
    tallies: list[Tally] = []
    names: dict[str, list[str]] = {kind: [] for kind in Verdict._fields}
    record: dict[str, Any] = {"verdict": names}
    for block, role in _with_role(bd, Judges).items():
        sample = role.verdict(*np.zeros((len(role.ports), 1)))
        if taken := [name for columns in sample for name in columns if any(name in each for each in names.values())]:
            warnings.warn(
                f"{block.name!r} is not scored, as an earlier block gives the column {taken[0]!r}: to judge it too, "
                "watch its outputs and give them limits",
                stacklevel=2,
            )
            continue
        for kind, columns in sample._asdict().items():
            names[kind] += columns
        own = {f"verdict:{block.name}:{port}": _output(block, port) for port in role.ports}
        tallies.append(VerdictTally(tuple(own), role))
        signals |= own | {f"verdict:{port}": _output(block, port) for port in role.traced}
        record |= role.record
    return tallies, record


def _scored(bd: BlockDiagram, scored: str | None) -> tuple[Any, Estimates | None]:
    found = _with_role(bd, Estimates)
    if scored is None:  # the yardstick is often just a sample-and-hold beside the real one
        block = min(found, key=lambda block: (block.name != "estimator", found[block].yardstick), default=None)
    elif (block := find_block(bd, scored)) not in found:
        raise ValueError(f"scored must name an estimator block, and {scored!r} is none")
    return block, None if block is None else found[block]


def _truth(bd: BlockDiagram, wiring: Wiring, estimator: Block, role: Estimates, truth: str | None) -> Signal | None:
    if truth:
        if _width(given := find_signal(bd, truth)) != role.states:
            raise ValueError(f"truth {truth!r} must have the {role.states} states of {estimator.name!r}")
        return given
    first = wiring.inputs(estimator)[0]
    if role.yardstick and not any(role_of(block, Measures) for block, _ in wiring.chain(first)):
        return first
    found = wiring.true_states(first, role.states)
    if role.yardstick:
        warnings.warn(
            f"{estimator.name!r} holds a measurement, not the true state, and is scored as such: wire the measurement "
            "to its port `y`, and it takes the true state behind it",
            stacklevel=2,
        )
    elif len(found) > 1:
        warnings.warn(
            f"{estimator.name!r} is scored against {found[0][0].name!r}, but it measures {found[1][0].name!r} too: say "
            "which is its true state with truth=",
            stacklevel=2,
        )
    named = ((block, 0) for block in bd.blocklist if block.name == "truth" and block.nout)
    return found[0] if found else next((signal for signal in named if width_of(signal) == role.states), None)


def _estimation(estimator: Block, role: Estimates, truth: Signal | None, signals: dict[str, Signal]) -> Iterator[Tally]:
    """The tallies of the scored estimator. Their signals are added to ``signals``."""
    if truth is not None:
        signals |= {"truth": truth} | {name: _output(estimator, name) for name in ("estimate", "covariance")}
        yield ErrorTally(role.states)
    if not role.yardstick:
        signals |= {name: _output(estimator, name) for name in ("nis", "dof", "score")}
        yield ResidualTally()


def _with_role(bd: BlockDiagram, kind: type[_Role]) -> dict[Block, _Role]:
    return {block: role for block in bd.blocklist if (role := role_of(block, kind)) is not None}


def _output(block: Block, name: str) -> Signal:
    return block, port_names(block, outputs=True).index(name)


def _width(signal: Signal) -> int:
    value = signal[0].outport_value(signal[1])
    array = arguments.real_array(value, f"the output of {signal[0].name!r}", finite=False)
    if array.size != max(array.shape, default=1):
        raise ValueError(f"a campaign watches numbers and vectors, but {signal[0].name!r} gives shape {array.shape}")
    return array.size
