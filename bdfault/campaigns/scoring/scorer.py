"""What a campaign keeps of its runs: a few numbers for each run, and a few sums over the runs for each tick."""

from functools import cached_property
from typing import Any

import numpy as np

from bdfault.campaigns.scoring.ledger import Ledger, combine
from bdfault.campaigns.scoring.rubric import Rubric
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array

__all__ = ["Scorer", "combine"]

_ONE = np.ones(1)


class Scorer:
    """Hands the rows of some runs to the rubric's tallies, one tick at a time, and lets runs leave as they end.

    ``rows`` is the most that there can be. ``results()`` is flat arrays, as ``ledger`` describes.
    """

    def __init__(self, rubric: Rubric, names: list[str], runs: Array, rows: int) -> None:
        self._rubric, self._names, self._runs = rubric, names, runs
        self._ledger, self._columns = Ledger(runs, rows), dict[str, Array]()

    @cached_property
    def _template(self) -> tuple[Any, ...]:
        """The tallies' states for one run. They start with the run, once its drawn parameters have been set."""
        return tuple(tally.start() for tally in self._rubric.tallies)

    @cached_property
    def _states(self) -> tuple[Any, ...]:
        return self._template

    def row(self, k: int, values: list[Array]) -> None:
        row, ledger = dict(zip(self._names, values, strict=True)), self._ledger
        ledger.k = k
        ledger.add("runs", _ONE)
        pairs = zip(self._rubric.tallies, self._states, strict=True)
        self._states = tuple([tally.count(state, row, ledger) for tally, state in pairs])

    def retire(self, gone: Array, *, diverged: bool) -> None:
        if not gone.any():
            return
        columns = self._final(tree.take(self._states, self._template, np.flatnonzero(gone)))
        # Numbers whose squares overflow are as good as infinite.
        lost = diverged | np.isinf(np.array(np.broadcast_arrays(0.0, *columns.values()))).any(0)
        kept = {name: np.where(lost, 1.0 if name == "unsafe" else np.nan, value) for name, value in columns.items()}
        kept |= {name: columns[name] for tally in self._rubric.tallies for name in tally.lasting}
        places = self._ledger.going[gone]
        for name, value in (kept | {"diverged": lost}).items():
            if name not in self._columns:
                self._columns[name] = np.full(len(self._runs), 0.0 if name == "diverged" else np.nan)
            self._columns[name][places] = value
        self._states = tree.take(self._states, self._template, np.flatnonzero(~gone))
        self._ledger.going = self._ledger.going[~gone]

    def _final(self, states: tuple[Any, ...]) -> dict[str, Any]:
        k, breaches = self._ledger.k, dict[str, Array]()
        columns: dict[str, Any] = {"unsafe": False, "end_time": k * self._rubric.dt}
        for tally, state in zip(self._rubric.tallies, states, strict=True):
            figures, risks = tally.columns(state, k)
            columns, breaches = columns | figures, breaches | risks
        for breach in breaches.values():
            columns["unsafe"] = np.logical_or(columns["unsafe"], breach)
        return columns | breaches

    def results(self) -> dict[str, Array]:
        columns = {f"run/{name}": column for name, column in ({"run": self._runs} | self._columns).items()}
        return columns | self._ledger.arrays()
