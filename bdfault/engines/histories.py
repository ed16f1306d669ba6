"""Whole histories of some signals for many runs, where a campaign's summaries are not enough."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bdsim import BlockDiagram

from bdfault.blocks import _bdsim
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.engines.batch import Batch, wire_rank
from bdfault.engines.signals import compiled, find_signal, row_clock

_MOST_RUNS = 20_000  # all are held in memory


def histories(bd: BlockDiagram, T: float, watch: Mapping[str, Any], runs: int, seed: int) -> dict[str, Array]:
    """Each signal as ``(rows, runs, ...)``, or ``(rows, 1, ...)`` if all runs share it. No run may end early."""
    bd, rows = compiled(bd), _Rows(arguments.whole(runs, "runs", 1, _MOST_RUNS))
    signals = [find_signal(bd, what) for what in watch.values()]
    with _bdsim.plain_errors(bd):
        Batch(bd, arguments.whole(seed, "seed"), np.arange(runs), {}).run(T, signals, row_clock(bd, signals), rows)
    columns = {}
    for name, signal, values in zip(watch, signals, zip(*rows.values, strict=True), strict=True):
        rank = wire_rank(*signal)
        columns[name] = np.stack(np.broadcast_arrays(*(v if v.ndim > rank else v[None] for v in values)))
    return columns


class _Rows:
    def __init__(self, runs: int) -> None:
        self._runs, self.values = runs, list[list[Array]]()

    def row(self, k: int, values: list[Array]) -> None:
        self.values.append(values)

    def retire(self, gone: Array, *, diverged: bool) -> None:
        if diverged or gone.sum() not in (0, self._runs):
            raise ValueError("a run diverged or ended before the others: use a campaign")
