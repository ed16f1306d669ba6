"""What a worker does with one chunk."""

import functools
import gc
import math
import uuid
from dataclasses import dataclass, field

import numpy as np
from bdsim import BlockDiagram

from bdfault.campaigns import memory
from bdfault.campaigns.case import Case, Flight
from bdfault.campaigns.fingerprint import Fingerprint
from bdfault.campaigns.scoring.scorer import combine
from bdfault.core.numerics.linalg import Array

_measured: dict[uuid.UUID, int] = {}  # the bytes of a run, in the case that this process measured last


def outline_of(bd: BlockDiagram) -> str:
    """A digest of a diagram that flying it does not change."""
    return Fingerprint(bd, shallow=True).digest


@dataclass(frozen=True)
class Job:
    case: Case
    engine: str
    outline: str  # of the diagram as the caller built it
    usual_bytes: int  # that a run needs: see ``memory``
    most_bytes: float
    token: uuid.UUID = field(default_factory=uuid.uuid4)  # by which a worker knows the case again

    def __call__(self, first: int, stop: int) -> tuple[dict[str, Array], bool]:
        """The results of runs ``first`` to ``stop − 1``, and whether the diagram built here is the caller's."""
        same = outline_of(self.case.diagram(0)) == self.outline
        return self.fly(np.arange(first, stop)), same

    def fly(self, runs: Array) -> dict[str, Array]:
        """The results of these runs, from as many passes as the memory calls for."""
        sure = self.engine == "bdsim" or len(runs) <= max(memory.PILOT_RUNS, memory.runs_that_fit(self.most_bytes))
        return self._in_passes(runs, 1 if sure else math.ceil(len(runs) / memory.runs_that_fit(self.bytes_a_run())))

    def _in_passes(self, runs: Array, passes: int) -> dict[str, Array]:
        whole: dict[str, Array] = {}
        for part in np.array_split(runs, passes):
            if passes > 1 or len(runs) * self.usual_bytes > memory.BUDGET / 4:
                gc.collect()  # the last pass's diagram is a cycle, and holds its estimator's caches
            results = self._pass(part)
            whole = combine([whole, results]) if whole else results
        return whole

    def _pass(self, runs: Array) -> dict[str, Array]:
        try:
            return self.case.run(self.engine, runs)
        except MemoryError:
            if len(runs) == 1:
                raise
        return self._in_passes(runs, 2)

    def bytes_a_run(self) -> float:
        if (measured := _measured.get(self.token)) is None:
            # All of the peak is put down to one run, since the others may not have needed it just then.
            pilot = functools.partial(Flight(self.case).together, np.arange(memory.PILOT_RUNS), self.case.T)
            measured = memory.measured_bytes(pilot)
            _measured.clear()
            _measured[self.token] = measured
        return max(self.usual_bytes, min(measured, self.most_bytes))
