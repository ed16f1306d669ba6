"""What a campaign keeps of its runs: a few numbers for each run, and a few sums over the runs for each tick."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bdfault.campaigns.scoring.alarms import end_vigil, keep_vigil, start_vigil
from bdfault.core.elements.element import flag
from bdfault.core.flight.touchdown import Limits
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array, diagonal
from bdfault.core.numerics.statistics import nees

TRACED = 20  # the first runs of a case, whose true state and error are kept whole


@dataclass(frozen=True)
class Rubric:
    """What there is to score in a diagram. Each row then has the signals that these name."""

    dt: float
    states: int = 0  #: with "truth", "estimate" and "covariance"
    residual: bool = False  #: with "nis" and "dof"
    landing: Limits | None = None  #: with "landed", "distance" and "sink"
    watched: dict[str, int] = field(default_factory=dict)  #: the width of each "watch:name"
    limits: dict[str, tuple[Array, Array]] = field(default_factory=dict)
    faults: dict[str, Array] = field(default_factory=dict)  #: the channels of each "fault:name", as flags
    monitors: tuple[str, ...] = ()  #: each "alarm:name"
    winds: tuple[str, ...] = ()  #: each "wind:name", a disturbance
    method: str | None = None  #: the estimator's name


class Scorer:
    """Takes the rows of some runs, one tick at a time, and lets runs leave as they end.

    ``results()`` is flat arrays: ``run/…`` with a row for each run, ``tick/…`` with sums over them, and ``trace/…``.
    """

    def __init__(self, rubric: Rubric, names: list[str], runs: Array, rows: int) -> None:
        self._rubric, self._names, self._runs, self._rows = rubric, names, runs, rows
        self._going = np.arange(len(runs))
        self._arrays: dict[str, Array] = {}
        self._k = 0
        n, zero = rubric.states, np.zeros(())
        channels = max(map(len, rubric.faults.values()), default=1)
        self._tally: dict[str, Any] = {
            "sums": {"error": np.zeros(n), "nees": zero, "nis": zero, "dof": zero},
            "landing": (np.zeros(1),) * 3,
            "watch": {
                name: (np.zeros(width),) * 3 + (np.full(width, np.inf), np.full(width, -np.inf))
                for name, width in rubric.watched.items()
            },
            "faulty": np.zeros(channels, bool),
            "vigils": {name: start_vigil() for name in rubric.monitors},
        }
        self._template = tree.map_leaves(np.copy, self._tally)

    def row(self, k: int, values: list[Array]) -> None:
        row, rubric, tally = dict(zip(self._names, values, strict=True)), self._rubric, self._tally
        self._k = k
        self._add("runs", np.ones(1))
        if rubric.states:
            self._score_estimate(k, row)
        if rubric.residual:
            for name in ("nis", "dof"):
                tally["sums"][name] = tally["sums"][name] + row[name][..., 0]
                self._add(name, row[name])
        if rubric.landing:
            tally["landing"] = row["landed"], row["distance"], row["sink"]
        for name, (_, total, squares, low, high) in tally["watch"].items():
            value = row[f"watch:{name}"]
            tally["watch"][name] = (
                value,
                total + value,
                squares + value**2,
                np.minimum(low, value),
                np.maximum(high, value),
            )
            self._add(f"sum:{name}", value)
            self._add(f"squares:{name}", value**2)
        for name, channels in rubric.faults.items():
            if (active := row[f"fault:{name}"]).any():
                tally["faulty"] = tally["faulty"] | np.logical_and(active > 0, channels, order="F")
            self._add(f"fault:{name}", active)
        for name in rubric.winds:
            self._add(f"wind:{name}", flag(row[f"wind:{name}"] != 0))
        for name, vigil in tally["vigils"].items():
            tally["vigils"][name] = keep_vigil(vigil, k, row[f"alarm:{name}"] > 0, tally["faulty"])

    def _score_estimate(self, k: int, row: dict[str, Array]) -> None:
        error, sums = row["estimate"] - row["truth"], self._tally["sums"]
        squared = error * error
        if k:  # tick 0 shows the prior, not the filter
            consistency = nees(error, row["covariance"])
            sums["error"], sums["nees"] = sums["error"] + squared, sums["nees"] + consistency
            self._add("nees", consistency[..., None])
        self._add("error", error)
        self._add("squared_error", squared)
        self._add("variance", diagonal(row["covariance"]))
        if traced := np.count_nonzero(self._runs[self._going[:TRACED]] < TRACED):
            for name, value in (("truth", row["truth"]), ("error", error)):
                trace = self._array(f"trace/{name}", (self._rows, TRACED, error.shape[-1]), np.nan)
                trace[k, self._runs[self._going[:traced]]] = value[:traced] if value.ndim > 1 else value

    def _add(self, name: str, value: Array) -> None:
        total = value.sum(0) if value.ndim > 1 else value * len(self._going)
        self._array(f"tick/{name}", (self._rows, len(total)), 0.0)[self._k] = total

    def _array(self, name: str, shape: tuple[int, ...], fill: float) -> Array:
        if name not in self._arrays:
            self._arrays[name] = np.full(shape, fill)
        return self._arrays[name]

    def retire(self, gone: Array, *, diverged: bool) -> None:
        if not gone.any():
            return
        places = self._going[gone]
        columns = self._columns(tree.take(self._tally, self._template, np.flatnonzero(gone)))
        # Numbers whose squares overflow are as good as infinite.
        lost = diverged | np.isinf(np.array(np.broadcast_arrays(0.0, *columns.values()))).any(0)
        for name, value in columns.items():
            self._array(f"run/{name}", self._runs.shape, np.nan)[places] = np.where(lost, np.nan, value)
        self._arrays["run/unsafe"][places] = np.where(lost, 1.0, columns["unsafe"])
        self._array("run/diverged", self._runs.shape, 0.0)[places] = lost
        self._tally = tree.take(self._tally, self._template, np.flatnonzero(~gone))
        self._going = self._going[~gone]

    def _columns(self, tally: dict[str, Any]) -> dict[str, Any]:
        rubric, sums, ticks = self._rubric, tally["sums"], max(self._k, 1)
        columns: dict[str, Any] = {"unsafe": False, "end_time": self._k * rubric.dt}
        breaches: dict[str, Array] = {}
        if rubric.landing:
            landed, distance, sink = (value[..., 0] for value in tally["landing"])
            columns |= {
                "landed": landed,
                "distance": np.where(landed, distance, np.nan),
                "sink": np.where(landed, sink, np.nan),
            }
            breaches |= rubric.landing.verdicts(landed > 0, distance, sink)
        if rubric.states:
            columns |= {f"rmse[{i}]": np.sqrt(sums["error"][..., i] / ticks) for i in range(rubric.states)}
            columns["nees"] = sums["nees"] / ticks
        if rubric.residual:
            columns["nis_per_dof"] = sums["nis"] / np.where(sums["dof"] > 0, sums["dof"], np.nan)
        for name, (last, total, squares, low, high) in tally["watch"].items():
            rows = self._k + 1
            summaries = {"final": last, "mean": total / rows, "rms": np.sqrt(squares / rows), "min": low, "max": high}
            for i in range(rubric.watched[name]):
                label = name if rubric.watched[name] == 1 else f"{name}[{i}]"
                columns |= {f"{label}.{kind}": value[..., i] for kind, value in summaries.items()}
            if name in rubric.limits:
                beyond = np.maximum(rubric.limits[name][0] - low, high - rubric.limits[name][1]).max(-1)
                columns[f"{name}.overshoot"], breaches[f"{name}.exceeded"] = beyond, beyond > 0
        for name, vigil in tally["vigils"].items():
            columns |= {f"{name}.{kind}": value for kind, value in end_vigil(vigil, rubric.dt)._asdict().items()}
        for breach in breaches.values():
            columns["unsafe"] = columns["unsafe"] | breach
        return columns | breaches

    def results(self) -> dict[str, Array]:
        kept = {
            name: array if name.startswith("run/") else array[: self._k + 1] for name, array in self._arrays.items()
        }
        return {"run/run": self._runs} | kept


def combine(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """The results of several sets of runs, as those of one."""
    whole = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        if name.startswith("run/"):
            whole[name] = np.concatenate([part.get(name, np.full(len(part["run/run"]), np.nan)) for part in parts])
            continue
        pieces = [part[name] for part in parts if name in part]
        traces = name.startswith("trace/")
        total = np.full((max(map(len, pieces)), *pieces[0].shape[1:]), np.nan if traces else 0.0)
        for piece in pieces:
            total[: len(piece)] = np.fmax(total[: len(piece)], piece) if traces else total[: len(piece)] + piece
        whole[name] = total
    return whole
