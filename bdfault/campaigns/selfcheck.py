"""A campaign's check of itself: one run of a batch against the same run on bdsim's engine, signal by signal.

The engines round differently, and a chaotic loop makes any difference grow. So a difference is judged by how it arose.
One that crept up from rounding shows a *sensitive* loop. One that came in a jump is a *disagreement*, even if it was
only rounding that tipped a threshold, since nothing tells that from a fault in the batch runner.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bdfault.campaigns.case import Flight
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.engines.signals import last_row

Finding = dict[str, Any]  # verdict, run, seconds, whole, difference; and unless they agree, signal and time

_SHORT_TICKS = 25
_WHOLE_FROM = 100_000  # runs, beside which a whole run on bdsim's engine costs a few percent
_BATCH = 3  # the last is compared, as a batch that mixes up its runs is still right for the first
_TOLERANCE = 1e-6  # of a signal's largest size
_ROUNDING = 1e-13
_WITH_SOLVER = 1e-5, 1e-8  # the same two where an ODE solver has a part, as the engines take different steps
_JUMP = 1e3  # in one tick
_MOST_NAMED = 5
_UNITLESS = ("nis", "score")


def stretch(setting: Any, T: float, runs: int) -> float | None:
    """The seconds to compare: ``None`` for no check, and 0 for the fewest ticks."""
    if isinstance(setting, bool | np.bool_):
        return None if not setting else T if runs >= _WHOLE_FROM else 0.0
    if isinstance(setting, str) and setting == "whole":
        return T
    return min(arguments.positive(setting, "self_check, unless True, False or 'whole',"), T)


def compare_engines(flight: Flight, runs: int, seconds: float) -> Finding:
    numbers, batch, alone = np.arange(min(runs, _BATCH)), _Tape(flight), _Tape(flight)
    clock, rows = flight.clock, last_row(flight.case.T, flight.clock)
    ticks = min(max(int((seconds - clock.offset) / clock.T + 1e-6), _SHORT_TICKS), rows)
    T, run = float(clock.time(ticks)), int(numbers[-1])
    flight.together(numbers, T, batch)
    try:
        flight.alone(run, T, alone)
    except (ValueError, RuntimeError) as error:
        raise ValueError(
            f"the batch runner flies this diagram, but in the self-check bdsim's engine could not: {error}. Mend that, "
            "or pass self_check=False"
        ) from error
    finding = {"run": run, "seconds": T, "whole": ticks == rows or len(alone.rows) <= ticks}
    return finding | _judged(batch, alone, clock.T, *(_WITH_SOLVER if flight.bd.nstates else (_TOLERANCE, _ROUNDING)))


class _Tape:
    """The rows of the last run of a flight, each as one vector. A covariance counts by its diagonal."""

    def __init__(self, flight: Flight) -> None:
        self.rows: list[Array] = []
        self.names: list[str] = []  # of each column
        self.ended = self.diverged = False
        self._flight = flight

    def row(self, k: int, values: list[Array]) -> None:
        if self.ended:
            return
        last = [v[-1] if v.ndim > rank else v for v, rank in zip(values, self._flight.ranks, strict=True)]
        parts = [value.diagonal() if value.ndim == 2 else value for value in last]
        self.rows.append(np.concatenate([np.zeros(0), *parts], dtype=float))
        if not self.names:
            self.names = [name for name, part in zip(self._flight.signals, parts, strict=True) for _ in part]

    def retire(self, gone: Array, *, diverged: bool) -> None:
        if not self.ended and gone[-1]:
            self.ended, self.diverged = True, diverged


def _judged(batch: _Tape, alone: _Tape, dt: float, tolerance: float, rounding: float) -> Finding:
    shared = min(len(batch.rows), len(alone.rows))
    same_end = batch.diverged == alone.diverged and (batch.diverged or len(batch.rows) == len(alone.rows))
    gaps, sizes = _gaps(np.array(batch.rows[:shared]), np.array(alone.rows[:shared]), batch.names)
    worst = np.maximum.accumulate(gaps.max(1, initial=0.0))
    found = {"difference": float(worst.max(initial=0.0))}
    if found["difference"] <= tolerance:
        ending = {"verdict": "disagree", "signal": "the end of the run", "time": shared * dt}
        return found | ({"verdict": "agree"} if same_end else ending)
    k = int(np.argmax(worst > tolerance))
    before = np.maximum(np.r_[0.0, worst[:k]], rounding)
    crept = (worst[: k + 1] <= _JUMP * before).all()
    # A signal that is the difference of two equal ones is nothing but rounding.
    residue = (sizes[(gaps > tolerance).any(0)] <= rounding * sizes.max()).all() and same_end
    signal = batch.names[int(gaps[k].argmax())]
    return found | {"verdict": "sensitive" if crept or residue else "disagree", "signal": repr(signal), "time": k * dt}


def _gaps(ours: Array, theirs: Array, names: list[str]) -> tuple[Array, Array]:
    """The differences, each as a share of its signal's size so that units do not matter, and those sizes."""
    if not ours.size:
        return np.zeros((0, 0)), np.zeros(0)
    finite = np.isfinite(ours) & np.isfinite(theirs)
    unlike = np.isfinite(ours) != np.isfinite(theirs)
    ours, theirs = np.where(finite, ours, 0.0), np.where(finite, theirs, 0.0)
    # The size is that reached some ticks later, or a run that blows up would hide all that went before.
    reached = np.maximum.accumulate(np.maximum(np.abs(ours), np.abs(theirs)))
    sizes = reached[np.minimum(np.arange(len(ours)) + _SHORT_TICKS, len(ours) - 1)]
    sizes = np.maximum(sizes, [1.0 if name in _UNITLESS else np.finfo(float).tiny for name in names])
    return np.maximum(np.abs(ours / sizes - theirs / sizes), unlike), sizes[-1]


def difference(finding: Finding) -> str:
    return f"in run {finding['run']}, {finding['signal']} differs between the engines from t = {finding['time']:g} s"


def statement(descriptions: Sequence[Mapping[str, Any]]) -> dict[str, bool]:
    """What the self-check of these cases found, in sentences, each with whether it is alarming."""
    checked = [case for case in descriptions if case.get("check")]
    unchecked = sum(case["engine"] == "batch" and not case.get("check") for case in descriptions)
    lines: dict[str, bool] = {}
    for verdict in ("disagree", "sensitive"):
        found = [case for case in checked if case["check"]["verdict"] == verdict]
        lines |= {_alarm(case): True for case in found[:_MOST_NAMED]}
        if len(found) > _MOST_NAMED:
            lines[f'{len(found) - _MOST_NAMED} more cases have the verdict "{verdict}".'] = True
    if agreed := [case["check"] for case in checked if case["check"]["verdict"] == "agree"]:
        seconds = min((finding["seconds"] for finding in agreed if not finding["whole"]), default=None)
        part = "a whole run" if seconds is None else f"the first {seconds:g} s of a run"
        cases = f" in {len(agreed)} of {len(descriptions)} cases" * (len(descriptions) > 1)
        gap = max(finding["difference"] for finding in agreed)
        lines[f"bdsim's engine agrees on {part}{cases}, {f'to {gap:.0e}' if gap else 'exactly'}."] = False
    if unchecked or not checked:
        lines["not made." if unchecked else "not needed, as every run was on bdsim's engine."] = False
    return {f"Self-check: {line}": alarming for line, alarming in lines.items()}


def _alarm(case: Mapping[str, Any]) -> str:
    finding, labels = case["check"], ", ".join(map(str, case["labels"].values()))
    what = f"{f' for {labels}' * bool(labels)}: {difference(finding)}."
    if finding["verdict"] == "disagree":
        return f"DISAGREEMENT{what} The case was flown on bdsim's engine instead."
    return f"SENSITIVE TO ROUNDING{what} Use the statistics: a single run may change with the engine or the chunks."
