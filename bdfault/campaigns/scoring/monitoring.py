"""Scoring a diagram's monitors: which faults each should find, and which of its channels each fault is on."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block

from bdfault.blocks._bdsim import port_names
from bdfault.blocks._roles import Alarms, Estimates, Passes, Strikes, role_of
from bdfault.blocks._wiring import Reach, Signal, Wiring, passes, width_of
from bdfault.campaigns.scoring.alarms import end_vigil, keep_vigil, start_vigil
from bdfault.campaigns.scoring.ledger import Ledger
from bdfault.campaigns.scoring.tallies import Columns, Row, Tally
from bdfault.core.numerics.linalg import Array


class Monitor(NamedTuple):
    signal: Signal
    duty: frozenset[Block]  # the faults that can show in what it looks at
    reach: Reach | None  # if it blames channels, those of each fault


class Facts(NamedTuple):
    """What has happened so far, as one monitor is held to it."""

    begun: Array  # a lasting fault that it should find
    faulty: Array  # for each of its channels, a lasting fault
    touched: Array  # for each, outliers or lost samples


@dataclass(frozen=True)
class MonitorTally(Tally):
    """Each ``alarm:name`` against each ``fault:name``, and its ``before:name`` and ``after:name`` if ``compared``."""

    dt: float
    monitors: dict[str, Monitor]
    faults: dict[Block, Strikes]

    @cached_property
    def compared(self) -> list[Block]:
        """The faults that make a channel faulty only once they have changed its value."""
        on_channels = {fault for monitor in self.monitors.values() for fault in monitor.reach or ()}
        plain = (fault for fault, role in self.faults.items() if fault in on_channels and not role.freezes)
        return [fault for fault in plain if np.ndim(fault.inport_values[0]) < 2]

    def start(self) -> Any:
        no = np.zeros((), bool)
        chosen = {f: np.isin(np.arange(width_of((f, 0))), role.channels()) for f, role in self.faults.items()}
        nowhere = {name: np.zeros(width_of(monitor.signal), bool) for name, monitor in self.monitors.items()}
        facts = {name: Facts(no, flags, flags) for name, flags in nowhere.items()}
        return chosen, (no, no), facts, dict.fromkeys(self.monitors, start_vigil())

    def count(self, state: Any, row: Row, ledger: Ledger) -> Any:
        chosen, (lasting, passing), facts, vigils = state
        for fault, role in self.faults.items():
            if (on := row[f"fault:{fault.name}"] > 0).any():
                lasting, passing = (lasting | on[..., 0], passing) if role.lasting else (lasting, passing | on[..., 0])
                hit = np.logical_and(on, chosen[fault], order="F")
                if fault in self.compared:  # a bias of zero, or a limit that is never reached, leaves a channel healthy
                    hit = hit & (row[f"before:{fault.name}"] != row[f"after:{fault.name}"])
                facts = {name: self._noted(facts[name], self.monitors[name], fault, on, hit) for name in facts}
        kept = {}
        for name, (begun, faulty, touched) in facts.items():
            alarm = row[f"alarm:{name}"] > 0
            ledger.add(f"alarm:{name}", alarm)
            if self.monitors[name].reach is None:
                kept[name] = keep_vigil(vigils[name], ledger.k, alarm, begun)
            else:
                # Before any lasting fault, blaming a channel that has had outliers is a false alarm and no more.
                blameless = ~faulty & (lasting[..., None] | passing[..., None] & ~touched) if alarm.any() else None
                kept[name] = keep_vigil(vigils[name], ledger.k, alarm, begun, faulty, blameless)
        return chosen, (lasting, passing), facts, kept

    def _noted(self, facts: Facts, monitor: Monitor, fault: Block, on: Array, hit: Array) -> Facts:
        (begun, faulty, touched), lasting = facts, self.faults[fault].lasting
        if lasting and fault in monitor.duty:
            begun = begun | on[..., 0]
        if monitor.reach and fault in monitor.reach:
            struck = (monitor.reach[fault] @ hit.T.astype(np.float32)).T > 0
            faulty, touched = (faulty | struck, touched) if lasting else (faulty, touched | struck)
        return Facts(begun, faulty, touched)

    def columns(self, state: Any, k: int) -> tuple[Columns, Columns]:
        found = {name: end_vigil(vigil, self.dt) for name, vigil in state[-1].items()}
        return {f"{name}.{kind}": v for name, each in found.items() for kind, v in each._asdict().items()}, {}


def find_monitors(bd: BlockDiagram, wiring: Wiring, scored: Block | None) -> dict[str, Monitor]:
    """Every block with an alarm, but for one with several flags that stand for no channels."""
    monitors, fallback = {}, [] if scored is None else [scored]
    for block in bd.blocklist:
        if (role := role_of(block, Alarms)) is None:
            continue
        signal = block, port_names(block, outputs=True).index(role.port)
        seen = wiring.upstream([signal], lambda s: [] if _is_test(s) else wiring.inputs(s[0]))
        estimators = list(dict.fromkeys(source for source, port in seen if _is_test((source, port))))
        duty = frozenset(source for source, _ in seen).union(*(_unforeseen(wiring, each) for each in estimators))
        several = width_of(signal) > 1
        channels = _channels(wiring, signal, estimators or fallback) if role.blames or several else []
        if channels or not several:
            reach = wiring.faults_on(channels) if channels else None
            monitors[str(block.name)] = Monitor(signal, duty.union(reach or ()), reach)
    return monitors


def _is_test(signal: Signal) -> bool:
    """Whether this is an estimator's output about how the measurements fit, and not its estimate."""
    return role_of(signal[0], Estimates) is not None and signal[1] > 0


def _unforeseen(wiring: Wiring, estimator: Block) -> set[Block]:
    """The blocks whose faults upset an estimator's residual, which leaves out all that it is told of through ``u``."""
    inputs = dict(zip(port_names(estimator, outputs=False), wiring.inputs(estimator), strict=True))
    told = [inputs["u"]] if "u" in inputs else []
    told = wiring.upstream(told, lambda s: wiring.inputs(s[0])[:1] if passes(s) else [])

    def behind(signal: Signal) -> list[Signal]:
        known = signal in told or signal[0] is estimator or (told and role_of(signal[0], Estimates))
        return [] if known else wiring.inputs(signal[0])

    real = wiring.upstream(wiring.inputs(estimator)[:1], behind)
    fork = next((i for i, signal in enumerate(told) if signal in real), len(told))
    return {block for block, _ in [signal for signal in real if signal not in told] + told[:fork]}


def _channels(wiring: Wiring, alarm: Signal, estimators: list[Block]) -> list[Signal]:
    """The signals whose channels a monitor's flags stand for: the measurements that it reads, or its estimator's."""
    block, width = alarm[0], width_of(alarm)

    def fitting(signals: Iterable[Signal]) -> list[Signal]:
        return [signal for signal in signals if width_of(signal) == width]

    if role_of(block, Passes):
        return fitting(wiring.inputs(block)[:1])
    direct = fitting(signal for signal in wiring.inputs(block) if wiring.is_measured(signal))
    return direct or fitting(wiring.inputs(estimator)[0] for estimator in estimators)
