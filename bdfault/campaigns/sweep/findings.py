"""What a sweep found, for each estimator: in each cell, and over the sizes of each kind of fault on each channel."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bdfault.campaigns.outcome import Outcome
from bdfault.campaigns.scoring.ledger import combine
from bdfault.campaigns.store import Store
from bdfault.campaigns.sweep.planning import FORMAT
from bdfault.core.numerics.linalg import Array


@dataclass(frozen=True, eq=False)
class Tried:
    """The runs of one cell, or those with no fault, whose ``channel`` and ``kind`` are empty."""

    channel: str
    kind: str
    size: float | None
    columns: dict[str, Array]
    sound: Array  # the runs that are safe with no fault
    case: int
    first: int  # its first run in that case

    @cached_property
    def unsafe(self) -> Array:
        return self.columns["unsafe"] > 0

    @cached_property
    def caused(self) -> Array:
        return self.unsafe & self.sound

    @cached_property
    def silent(self) -> Array:
        return self.caused & (self.columns["warned"] == 0)

    @property
    def share(self) -> float:
        """Of the runs that would have been safe, those that it made unsafe."""
        return float(self.caused.sum() / max(self.sound.sum(), 1))


@dataclass(frozen=True, eq=False)
class Mode:
    """One kind of fault on one channel, with its sizes in rising order."""

    channel: str
    kind: str
    tried: list[Tried]
    neutral: float | None

    @property
    def share(self) -> float:
        return max(each.share for each in self.tried)

    @property
    def silent(self) -> bool:
        return any(each.silent.any() for each in self.tried)

    def sides(self) -> list[list[Tried]]:
        """The sizes below that which is no fault, and the others."""
        below = lambda each: None not in (each.size, self.neutral) and each.size < self.neutral  # noqa: E731
        return [list(side) for _, side in itertools.groupby(self.tried, below)]

    def stretches(self, flags: str = "caused") -> Iterator[tuple[Tried, Tried, bool]]:
        """The ends of each range of sizes with such runs, and whether it has sizes with none on both sides."""
        for side in self.sides():
            for hit, group in itertools.groupby(side, lambda each: getattr(each, flags).any()):
                if hit:
                    own = list(group)
                    yield own[0], own[-1], own[0] is not side[0] and own[-1] is not side[-1]

    @property
    def in_the_middle(self) -> bool:
        return any(middle for _, _, middle in self.stretches())


@dataclass(frozen=True, eq=False)
class Swept:
    """One estimator's part of a sweep."""

    name: str
    outcome: Outcome  # with no fault
    plain: Tried
    modes: dict[tuple[str, str], Mode]

    @property
    def cells(self) -> list[Tried]:
        return [each for mode in self.modes.values() for each in mode.tried]

    @property
    def harmful(self) -> list[Mode]:
        """The modes that made a run unsafe, the worst first."""
        found = [mode for mode in self.modes.values() if mode.share]
        return sorted(found, key=lambda mode: (not mode.silent, -mode.share))


def read_sweep(store: Store, manifest: dict[str, Any]) -> list[Swept]:
    record, runs = manifest["sweep"], manifest["runs"]
    if record["format"] > FORMAT:
        raise ValueError(f"the sweep has format {record['format']}, and this bdfault reads {FORMAT}: upgrade bdfault")
    found: list[tuple[Outcome, Tried, dict[int, Tried]]] = []
    for index, (description, places) in enumerate(zip(manifest["cases"], record["cases"], strict=True)):
        outcome = Outcome(store, index, description["runs"], description)
        whole = combine([{f"run/{name}": column for name, column in chunk.items()} for chunk in outcome.chunks()])
        columns = {name.removeprefix("run/"): column for name, column in whole.items() if name != "run/run"}
        if not places:
            found.append((outcome, Tried("", "", None, columns, columns["unsafe"] == 0, index, 0), {}))
        for first, place in zip(itertools.count(0, runs), places):
            own = {name: column[first : first + runs] for name, column in columns.items()}
            channel, kind, size = record["cells"][place]
            found[-1][2][place] = Tried(channel, kind, size, own, found[-1][1].sound, index, first)
    return [
        Swept(str(outcome.labels["estimator"]), outcome, plain, _modes([cells[i] for i in sorted(cells)], record))
        for outcome, plain, cells in found
    ]


def _modes(cells: list[Tried], record: dict[str, Any]) -> dict[tuple[str, str], Mode]:
    groups = itertools.groupby(cells, lambda cell: (cell.channel, cell.kind))
    return {key: Mode(*key, list(own), record["kinds"][key[1]]["neutral"]) for key, own in groups}


def detection(tried: Tried) -> dict[str, Any]:
    """Counts of runs, and seconds from the onset."""
    alarms, named = (v[~np.isnan(v)] for v in (tried.columns["alarm_delay"], tried.columns["named_delay"]))
    return {
        "detected": len(alarms),
        "missed": int(tried.columns["struck"].sum()) - len(alarms),
        "named": len(named),
        "wrong": int(tried.columns["misnamed"].sum()),
        "delay_mean": float(alarms.mean()) if len(alarms) else None,
        "delay_max": float(alarms.max()) if len(alarms) else None,
    }
