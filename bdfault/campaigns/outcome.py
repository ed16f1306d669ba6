"""The results of one case."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bdfault.campaigns.scoring.ledger import TRACED, combine, whole_traces
from bdfault.campaigns.store import Store
from bdfault.core.flight.aircraft import STATE_UNITS, STATES
from bdfault.core.flight.touchdown import LATERAL
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.statistics import binomial_bounds

_LANDING = {"events": ["landed"], "figures": ["distance", "sink"], "risks": ["short", "long", "hard", "never"]}
_SUMMARIES = ("final", "mean", "rms", "min", "max")


def verdict_columns(outcome: "Outcome", kind: str) -> list[str]:
    """The ``"events"``, ``"figures"`` or ``"risks"`` that blocks gave. Release 0.1.0 had only a landing's."""
    description = outcome.description
    return description.get("verdict", _LANDING if description["landing"] else {}).get(kind, [])


class Quantity(NamedTuple):
    name: str
    unit: str


def quantities(outcome: "Outcome", kind: str, signal: str = "") -> list[Quantity]:
    """The ``"states"``, the estimator's ``"channels"``, or those of a ``"watched"`` signal or a monitor's ``"blamed"``.

    One that has no name of its own is called by its number.
    """
    pairs = _recorded(outcome, kind, signal)
    if kind == "watched":
        return [Quantity(signal + f"[{name or i}]" * (len(pairs) > 1), unit) for i, (name, unit) in enumerate(pairs)]
    return [Quantity(name or f"{'xy'[kind != 'states']}[{i}]", unit) for i, (name, unit) in enumerate(pairs)]


def _recorded(outcome: "Outcome", kind: str, signal: str) -> list[tuple[str, str]]:
    """Release 0.1.0 recorded no names. Names that would not tell the channels apart are left out."""
    description = outcome.description
    if "names" in description:
        pairs = description["names"][kind][signal] if signal or kind == "watched" else description["names"][kind]
        names = [name for name, _ in pairs]
        return [(name * (names.count(name) == 1 and not name.isdigit()), unit) for name, unit in pairs]
    if kind == "watched":
        return [("", "")] * description["watched"][signal]
    count = sum(column.startswith("rmse[") for column in outcome.columns) * (kind == "states")
    return list(zip(STATES, STATE_UNITS, strict=True)) if description["landing"] and count == 4 else [("", "")] * count


def named_columns(outcome: "Outcome") -> dict[str, str]:
    """The columns that have a number where a name could be, such as ``rmse[0]``, each with its ``rmse[angle]``."""
    named = {f"rmse[{i}]": f"rmse[{name or i}]" for i, (name, _) in enumerate(_recorded(outcome, "states", ""))}
    for signal in outcome.description["watched"]:
        for i, each in enumerate(quantities(outcome, "watched", signal)):
            named |= {f"{signal}[{i}].{kind}": f"{each.name}.{kind}" for kind in _SUMMARIES}
    return {column: name for column, name in named.items() if column in outcome.columns and name not in outcome.columns}


class Outcome:
    """The runs of one case. ``outcome["sink"]`` is a column with a value for each run, NaN where there is none.

    A state's or a channel's name may stand for its number, as in ``outcome["rmse[height]"]``.
    """

    def __init__(self, store: Store, index: int, runs: int, description: dict[str, Any]) -> None:
        self._store, self._index, self._runs = store, index, runs
        #: The case as the manifest records it: engine, dt, limits, blocks and wires.
        self.description = description
        #: What sets this case apart, such as ``{"scenario": "shear", "estimator": "kalman"}``.
        self.labels: dict[str, Any] = description["labels"]
        #: ``"batch"`` or ``"bdsim"``.
        self.engine: str = description["engine"]

    @cached_property
    def columns(self) -> list[str]:
        return [name.removeprefix("run/") for name in self._chunk(0, "run/")]

    def __getitem__(self, column: str) -> Array:
        numbered = {} if column in self.columns else {name: old for old, name in named_columns(self).items()}
        column = arguments.known_name(column, [*self.columns, *numbered], "column")
        name = "run/" + numbered.get(column, column)
        return np.concatenate([self._chunk(first, name)[name] for first in self._firsts()])

    def chunks(self) -> Iterator[dict[str, Array]]:
        """The columns, a chunk of runs at a time."""
        for first in self._firsts():
            yield {name.removeprefix("run/"): column for name, column in self._chunk(first, "run/").items()}

    @cached_property
    def over_time(self) -> dict[str, Array]:
        """Means at each tick, over the runs that were still going and never diverged.

        ``t`` and ``runs``; the estimate's ``error``, ``squared_error``, claimed ``variance``, ``nees``, ``nis`` and
        ``dof``; ``sum:NAME`` and ``squares:NAME`` of a watched signal; ``fault:NAME``, the share that it strikes;
        and ``alarm:NAME``, the share in which a monitor raises each of its flags.
        """
        sums: dict[str, Array] = {}
        for first in self._firsts():
            sums = combine([sums, self._chunk(first, "tick/")])
        runs = sums.pop("tick/runs", np.zeros((0, 1)))
        means = {name.removeprefix("tick/"): total / runs[: len(total)] for name, total in sums.items()}
        return {"t": np.arange(len(runs)) * self.description["dt"], "runs": runs[:, 0]} | means

    @property
    def traces(self) -> dict[str, Array]:
        """The ``truth``, ``error`` and ``score`` of the first 20 runs, as (ticks, 20, width), NaN once ended.

        A TOUCHDOWN_6DOF adds its ``track``.
        """
        return whole_traces(combine([self._chunk(first, "trace") for first in self._firsts() if first < TRACED]))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The labels, and counts and averages over the runs, as plain numbers or ``None``."""
        unsafe = self._count("unsafe")
        row = {"runs": self._runs, "unsafe": unsafe, "diverged": self._count("diverged")}
        summary: dict[str, Any] = self.labels | row | {"risk_bounds": list(binomial_bounds(unsafe, self._runs))}
        summary |= {name: self._count(name) for kind in ("events", "risks") for name in verdict_columns(self, kind)}
        for name in verdict_columns(self, "figures"):
            values = _known(self[name])
            summary |= {f"{name}_mean": _mean(values), f"{name}_std": _spread(values)}
        if "nees" in self.columns:
            seconds = self["end_time"]
            rmse = [_mean(self[name] ** 2, seconds) for name in self.columns if name.startswith("rmse[")]
            summary["rmse"] = [value and math.sqrt(value) for value in rmse]
            summary["nees"] = _mean(self["nees"], seconds)
            summary["nees_per_state"] = summary["nees"] and summary["nees"] / len(rmse)
            if self.description["landing"]:
                summary["height_rmse"] = summary["rmse"][0]
        if "nis_per_dof" in self.columns:
            summary["nis_per_dof"] = _mean(self["nis_per_dof"], self["end_time"])
        for name in self.description["watched"]:
            if f"{name}.exceeded" in self.columns:
                summary[f"{name}.exceeded"] = self._count(f"{name}.exceeded")
            for column in self.columns:
                if column.endswith(".rms") and (column == f"{name}.rms" or column.startswith(f"{name}[")):
                    square = _mean(self[column] ** 2)
                    summary[column] = square and math.sqrt(square)
        if self.description["monitors"]:
            summary["detection"] = {name: self._detection(name) for name in self.description["monitors"]}
        if blames := [self[f"{name}.{kind}"] > 0 for name in self._excluding() for kind in ("false_alarms", "wrong")]:
            summary["false_exclusions"] = int(np.any(blames, axis=0).sum())
        return summary | {"worst_run": self.worst(1)[0], "engine": self.engine}

    def worst(self, count: int = 5) -> list[int]:
        """The numbers of the worst runs: the diverged, then the unsafe, each by how near it came to a limit.

        With neither a touchdown nor limits, it is by the error of the estimate, or else by the first watched signal.
        """
        error = self["rmse[0]"] if "nees" in self.columns else np.zeros(self._runs)  # among runs that never land
        order = np.lexsort([error, np.nan_to_num(self._severity(), nan=np.inf), self["unsafe"], self["diverged"]])
        return [int(run) for run in order[::-1][: arguments.whole(count, "count", 1)]]

    def _severity(self) -> Array:
        if limits := self.description["landing"]:
            middle, reach = (limits["long"] + limits["short"]) / 2, (limits["long"] - limits["short"]) / 2
            sideways = [np.abs(self[name]) / limits[risk] for risk, (name, _) in LATERAL.items() if risk in limits]
            return np.max([np.abs(self["distance"] - middle) / reach, self["sink"] / limits["hard"], *sideways], axis=0)
        if risks := verdict_columns(self, "risks"):
            return np.sum([self[name] for name in risks], axis=0)
        if overshoots := [name for name in self.columns if name.endswith(".overshoot")]:
            return np.max([self[name] for name in overshoots], axis=0)
        errors = [name for name in self.columns if name.startswith("rmse[")]
        sizes = [self[name] for name in errors or [name for name in self.columns if name.endswith(".rms")][:1]]
        return sum((size / (_mean(size) or 1.0) for size in sizes), np.zeros(self._runs))

    def _excluding(self) -> list[str]:
        """The estimators that exclude sensors. Release 0.1.0 did not say, and had one kind."""
        kinds, monitors = dict(self.description["blocks"]), self.description["monitors"]
        return self.description.get("excluding", [m for m in monitors if kinds[m] in ("FAULT_TOLERANT", "ESTIMATOR")])

    def _detection(self, name: str) -> dict[str, Any]:
        delays = _known(self[f"{name}.delay"])
        return {
            "detected": len(delays),
            "missed": self._count(f"{name}.missed"),
            "false_alarms": self._count(f"{name}.false_alarms"),
            "wrong": self._count(f"{name}.wrong"),
            "delay_mean": _mean(delays),
            "delay_max": float(delays.max()) if len(delays) else None,
        }

    def _count(self, column: str) -> int:
        return int(np.count_nonzero(self[column] > 0))

    def _firsts(self) -> range:
        return range(0, self._runs, self.description["chunk"])

    def _chunk(self, first: int, wanted: str) -> dict[str, Array]:
        if (chunk := self._store.load(self._index, first, wanted)) is None:
            raise ValueError(f"the campaign in {self._store.folder} is not complete: run it again to finish it")
        return chunk

    def __repr__(self) -> str:
        return f"Outcome({self.labels}, runs={self._runs})"


def _known(values: Array) -> Array:
    return values[~np.isnan(values)]


def _mean(values: Array, weights: Array | None = None) -> float | None:
    known = ~np.isnan(values)
    weights = np.ones(known.sum()) if weights is None else weights[known]
    return float(values[known] @ (weights / weights.sum())) if weights.sum() else None


def _spread(values: Array) -> float | None:
    return float(values.std(ddof=min(len(values) - 1, 1))) if len(values) else None
