"""Getting a case ready: its engine, its chunks and its description. This also finds its errors early."""

import contextlib
import json
import logging
import time
from typing import Any, NamedTuple

import numpy as np
from bdsim import BlockDiagram

from bdfault.campaigns import memory, selfcheck
from bdfault.campaigns.case import Case, Flight
from bdfault.campaigns.fingerprint import Fingerprint, fingerprint
from bdfault.campaigns.job import Job, outline_of
from bdfault.engines.signals import last_row

_MOST_TICKS = 1e8
_SHORTEST_PERIOD = 2e-6  # bdsim takes events within 1 µs for one
_PILOT_TICKS = 10
_WORTH_SAYING = 1000  # ticks in all, below which a pilot would be a good part of the work

_log = logging.getLogger("bdfault")
_SYSTEMS = {"NonlinearIOSystem", "StateSpace", "TransferFunction"}  # python-control's, whose own code never flies


class Plan(NamedTuple):
    job: Job
    description: dict[str, Any]  # all that a report needs to know, as plain data
    seen: Fingerprint


def plan_case(case: Case, engine: str, runs: int, chunk: int | None, check_seconds: float | None) -> Plan:
    flight, runs = Flight(case), case.count(runs)
    bd, rubric = flight.bd, flight.rubric
    check_clocks(bd, case.T)
    last_row(case.T, flight.clock)  # refuses a T shorter than a tick
    seen = Fingerprint([bd, case.fixed, case.laws, case.watch, case.limits, case.scored, case.truth, *case.unshown])
    outline, bytes_a_run = outline_of(bd), memory.usual_bytes(bd)
    most_bytes = np.inf if seen.foreign - _SYSTEMS else memory.most_bytes(bd)
    if most_bytes <= 2 * bytes_a_run:  # then chunks that surely fit cost less than a pilot would
        bytes_a_run = int(most_bytes)

    why, check = None if engine == "bdsim" else flight.objection(), None
    if engine != "bdsim" and not why and check_seconds is not None:
        check = selfcheck.compare_engines(flight, runs, check_seconds)
        if check["verdict"] == "disagree":
            why = f"the self-check found that {selfcheck.difference(check)}"
    if why and engine == "batch":
        raise ValueError(f"the batch engine cannot run this diagram, because {why}: use the engine 'auto' or 'bdsim'")
    engine = "bdsim" if why or engine == "bdsim" else "batch"
    if why:
        _forecast(case, case.forecast(runs))

    description = {
        "labels": case.labels,
        "digest": seen.digest,
        "engine": engine,
        "why": why,
        "check": check,
        "runs": runs,
        "chunk": chunk or memory.chunk_size(engine, runs, bytes_a_run),
        "dt": rubric.dt,
        "landing": None,
        "watched": rubric.watched,
        "limits": {
            name: [[v if np.isfinite(v) else None for v in side] for side in pair]
            for name, pair in rubric.limits.items()
        },
        "method": rubric.method,
        "monitors": rubric.monitors,
        "drawn": list(case.laws),
        "blocks": [[block.name, str(block.type).upper()] for block in bd.blocklist],
        "wires": [[wire.start.block.name, wire.end.block.name] for wire in bd.wirelist],
    }
    job = Job(case, engine, outline, bytes_a_run, most_bytes)
    return Plan(job, json.loads(json.dumps(description | rubric.record, default=_plain)), seen)


def _forecast(case: Case, runs: int) -> None:
    """Say how long bdsim's engine will take, from a few ticks of one run. No result holds this, as it varies."""
    flight, stopwatch = Flight(case), _Stopwatch()
    rows = last_row(case.T, flight.clock)
    if runs * rows < _WORTH_SAYING:
        return
    with contextlib.suppress(ValueError, RuntimeError):  # the campaign itself will report it
        flight.alone(0, float(flight.clock.time(min(rows, _PILOT_TICKS))), stopwatch)
    if len(stopwatch.times) > 1:
        each = stopwatch.setup + rows * float(np.mean(np.diff(stopwatch.times)))
        name = f" of {', '.join(map(str, case.labels.values()))}" * bool(case.labels)
        _log.warning(
            "The %s runs%s will take about %s on one core, at %s a run, unless they end early.",
            *(f"{runs:,}", name, _duration(runs * each), _duration(each)),
        )


class _Stopwatch(memory.Unwatched):
    def __init__(self) -> None:
        self._start, self.times = time.process_time(), list[float]()

    def row(self, k: int, values: list[Any]) -> None:
        self.times.append(time.process_time())

    @property
    def setup(self) -> float:
        return self.times[0] - self._start


def _duration(seconds: float) -> str:
    units = (("days", 86_400), ("h", 3600), ("min", 60), ("s", 1))
    unit, size = next((pair for pair in units if seconds >= 2 * pair[1]), units[-1])
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"


def check_clocks(bd: BlockDiagram, T: float) -> None:
    for clock in bd.clocklist:
        if not clock.T >= _SHORTEST_PERIOD:
            raise ValueError(
                f"a clock ticks every {clock.T:g} s, but bdsim takes events within 1 µs for one: use a period of at "
                "least 2 µs, or scale the time"
            )
        if T > _MOST_TICKS * clock.T:
            raise ValueError(f"T is {T:g} s, but must be at most 100 million ticks of {clock.T:g} s: shorten it")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return getattr(value, "__name__", None) or f"{type(value).__name__} {fingerprint(value)[:6]}"
