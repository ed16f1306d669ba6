"""What a worker does with one chunk."""

import functools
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

_measured: dict[uuid.UUID, float] = {}  # the bytes of a run, in the case that this process flew last


def outline_of(bd: BlockDiagram) -> str:
    """A digest of a diagram that flying it does not change."""
    return Fingerprint(bd, shallow=True).digest


@dataclass(frozen=True)
class Job:
    case: Case
    engine: str
    outline: str  # of the diagram as the caller built it
    bytes_a_run: int  # as derived
    measure: bool  # whether it may need more than that
    token: uuid.UUID = field(default_factory=uuid.uuid4)  # by which a worker knows the case again

    def __call__(self, first: int, stop: int) -> tuple[dict[str, Array], bool]:
        """The results of runs ``first`` to ``stop − 1``, and whether the diagram built here is the caller's."""
        same = outline_of(self.case.diagram(0)) == self.outline
        return self.fly(np.arange(first, stop)), same

    def fly(self, runs: Array) -> dict[str, Array]:
        """The results of these runs, from as many passes as the memory calls for."""
        passes = 1 if self.engine == "bdsim" else math.ceil(len(runs) / self._runs_at_once(len(runs)))
        first, *others = np.array_split(runs, passes)
        whole = self.case.run(self.engine, first)
        for part in others:
            whole = combine([whole, self.case.run(self.engine, part)])
        return whole

    def _runs_at_once(self, count: int) -> int:
        if not self.measure or count <= memory.PILOT_RUNS:
            return memory.runs_that_fit(self.bytes_a_run)
        if (measured := _measured.get(self.token)) is None:
            runs = np.arange(min(memory.PILOT_RUNS, memory.runs_that_fit(self.bytes_a_run)))
            measured = memory.measured_bytes(functools.partial(Flight(self.case).together, runs, self.case.T)) / len(
                runs
            )
            _measured.clear()
            _measured[self.token] = measured
        return memory.runs_that_fit(max(self.bytes_a_run, measured))
