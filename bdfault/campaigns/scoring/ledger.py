"""The arrays that a campaign stores, which grow with the ticks and the runs that were flown.

``run/…`` has a value for each run, and ``tick/…`` a row for each tick, summed over the runs. ``traced/…`` is
(ticks, runs, width), NaN once a run has ended, for the runs in ``traced/run``. Release 0.1.0 stored ``trace/…`` in its
place, with all of the first ``TRACED`` runs whether they were flown or not.
"""

import numpy as np

from bdfault.core.numerics.linalg import Array

TRACED = 20  # the first runs of a case, whose true state and error are kept whole
_FIRST_ROWS = 256


class Ledger:
    """What is kept of each tick, for some runs in rising order, of which ``going`` are the places of those left."""

    def __init__(self, runs: Array, rows: int) -> None:
        self.k, self.runs, self.going = 0, runs, np.arange(len(runs))
        self._traced, self._rows = runs[runs < TRACED], rows
        self._arrays: dict[str, Array] = {}

    def add(self, name: str, value: Array) -> None:
        """Keep this tick's sum over the runs."""
        total = value.sum(0) if value.ndim > 1 else value * len(self.going)
        self._room(f"tick/{name}", total.shape, 0.0)[self.k] = total

    def trace(self, name: str, value: Array) -> None:
        """Keep this tick's value in each of the case's first runs."""
        if count := int(self.going.searchsorted(len(self._traced))):
            trace = self._room(f"traced/{name}", (len(self._traced), value.shape[-1]), np.nan)
            trace[self.k, self.going[:count]] = value[:count] if value.ndim > 1 else value

    def arrays(self) -> dict[str, Array]:
        kept = {name: _with_rows(array, self.k + 1, np.nan) for name, array in self._arrays.items()}
        return kept | ({"traced/run": self._traced} if any(name.startswith("traced/") for name in kept) else {})

    def _room(self, name: str, shape: tuple[int, ...], fill: float) -> Array:
        array = self._arrays.get(name)
        if array is None or len(array) <= self.k:
            rows = min(max(2 * self.k, _FIRST_ROWS), self._rows)
            array = self._arrays[name] = _with_rows(np.empty((0, *shape)) if array is None else array, rows, fill)
        return array


def combine(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """The results of several sets of runs, as those of one."""
    whole = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        pieces = [part[name] for part in parts if name in part]
        rows = max(map(len, pieces))
        if name.startswith("run/"):
            whole[name] = np.concatenate([part.get(name, np.full(len(part["run/run"]), np.nan)) for part in parts])
        elif name == "traced/run":
            whole[name] = np.concatenate(pieces)
        elif name.startswith("traced/"):
            whole[name] = np.concatenate([_with_rows(piece, rows, np.nan) for piece in pieces], axis=1)
        elif name.startswith("trace/"):
            whole[name] = np.fmax.reduce([_with_rows(piece, rows, np.nan) for piece in pieces])
        else:
            whole[name] = total = np.zeros((rows, *pieces[0].shape[1:]))
            for piece in pieces:
                total[: len(piece)] += piece
    return whole


def whole_traces(results: dict[str, Array]) -> dict[str, Array]:
    """Each trace among some results, in either stored form, as (ticks, ``TRACED``, width)."""
    traces = {name.removeprefix("trace/"): trace for name, trace in results.items() if name.startswith("trace/")}
    for name, trace in results.items():
        if name.startswith("traced/") and name != "traced/run":
            whole = traces[name.removeprefix("traced/")] = np.full((len(trace), TRACED, trace.shape[-1]), np.nan)
            whole[:, results["traced/run"]] = trace
    return traces


def _with_rows(array: Array, rows: int, fill: float) -> Array:
    """A copy that is cut or filled to so many rows."""
    sized = np.full((rows, *array.shape[1:]), fill)
    sized[: len(array)] = array[:rows]
    return sized
