"""Scoring whether a swept fault raised an alarm, and whether it did so before the run was unsafe.

Only a flag that rises from the onset on counts, since one that was up already tells of something else.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from bdsim import BlockDiagram

from bdfault.blocks._bdsim import port_names
from bdfault.blocks._wiring import width_of
from bdfault.campaigns.scoring.alarms import Vigil, end_vigil, keep_vigil, start_vigil
from bdfault.campaigns.scoring.ledger import Ledger
from bdfault.campaigns.scoring.monitoring import MonitorTally
from bdfault.campaigns.scoring.rubric import Rubric
from bdfault.campaigns.scoring.tallies import Columns, Row, Tally, VerdictTally, WatchTally
from bdfault.campaigns.sweep.channels import filters
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.engines.signals import Signal

Struck = Callable[[Array], tuple[Array, Array]]  # gives the cell and the onset of some runs


class _State(NamedTuple):
    first: Array  # the tick of the onset
    right: dict[str, Array]  # for each monitor that blames channels, the flags that stand for the faulty one
    raised: dict[str, Array]
    any_alarm: Vigil
    blame: Vigil
    breach: Array  # the first tick beyond a watched limit


@dataclass(frozen=True)
class WarningTally(Tally):
    dt: float
    widths: dict[str, int]  # of each alarm's signal
    right: dict[str, Array]  # as in the state, with a row for each cell
    limited: tuple[WatchTally, ...]
    struck: Struck

    lasting: ClassVar[tuple[str, ...]] = ("struck", "alarm_delay", "named_delay", "misnamed", "warned")

    def start(self) -> _State:
        down = {name: np.zeros(width, bool) for name, width in self.widths.items()}
        right = {name: down[name] for name in self.right}
        return _State(np.zeros(()), right, down, start_vigil(), start_vigil(), np.array(np.inf))

    def count(self, state: _State, row: Row, ledger: Ledger) -> _State:
        k, (first, right, before, any_alarm, blame, breach) = ledger.k, state
        if not k:
            cells, onsets = self.struck(ledger.runs)
            first, right = arguments.first_tick(onsets, self.dt), {name: r[cells] for name, r in self.right.items()}
        begun, raised = first <= k, {name: row[name] > 0 for name in self.widths}
        for name, flags in raised.items():
            any_alarm = keep_vigil(any_alarm, k, rose := flags & ~before[name], begun)
            if name in right:
                blame = keep_vigil(blame, k, rose, begun, right[name], ~right[name] & begun[..., None])
        for tally in self.limited:
            breach = np.minimum(breach, np.where(tally.outside(row), k, np.inf))
        return _State(first, right, raised, any_alarm, blame, breach)

    def columns(self, state: _State, k: int) -> tuple[Columns, Columns]:
        alarm, blame = end_vigil(state.any_alarm, self.dt), end_vigil(state.blame, self.dt)
        warned = state.any_alarm.found < state.breach
        values = state.first <= k, alarm.delay, blame.delay, blame.wrong, warned
        return dict(zip(self.lasting, values, strict=True)), {}


def with_warnings(
    bd: BlockDiagram, rubric: Rubric, signals: dict[str, Signal], blocks: Sequence[Any], struck: Struck
) -> tuple[Rubric, dict[str, Signal]]:
    """The rubric with only what is watched or judged, and the warnings. ``blocks`` has each cell's fault."""
    kept = [tally for tally in rubric.tallies if isinstance(tally, VerdictTally | WatchTally)]
    if not any(tally.margins() for tally in kept):
        raise ValueError(
            'nothing in this diagram can be unsafe: give limits, as in limits={"angle": (-1, 1)}, or add a block that '
            "judges the run, such as TOUCHDOWN"
        )
    alarms, right = {name: signal for name, signal in signals.items() if name.startswith("alarm:")}, {}
    for block in filters(bd):
        if "misfit" in (ports := port_names(block, outputs=True)):
            alarms[f"alarm:{block.name}[misfit]"] = block, ports.index("misfit")
    for tally in rubric.tallies:
        for name, monitor in tally.monitors.items() if isinstance(tally, MonitorTally) else ():
            if (reach := monitor.reach) is not None:
                none = np.zeros(width_of(monitor.signal), bool)
                rows = [reach[block][:, block.element.channels[0]] if block in reach else none for block in blocks]
                right[f"alarm:{name}"] = np.array(rows or [none])
    limited = tuple(tally for tally in kept if isinstance(tally, WatchTally) and tally.limits is not None)
    warning = WarningTally(rubric.dt, {name: width_of(s) for name, s in alarms.items()}, right, limited, struck)
    record = rubric.record | {"alarms": [name.removeprefix("alarm:") for name in alarms], "blaming": bool(right)}
    judged = {name: signal for name, signal in signals.items() if name.startswith(("watch:", "verdict:"))}
    return dataclasses.replace(rubric, tallies=(*kept, warning), monitors=(), record=record), judged | alarms
