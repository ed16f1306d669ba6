"""A case of a campaign as a problem for the search."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from bdfault.blocks._roles import Margin
from bdfault.campaigns import memory
from bdfault.campaigns.case import Case, Flight
from bdfault.campaigns.job import Job
from bdfault.campaigns.rare import arrival
from bdfault.campaigns.rare.inputs import Layout, as_drawn
from bdfault.campaigns.rare.problem import Flown, Realign, joined
from bdfault.campaigns.scoring.scorer import combine
from bdfault.campaigns.scoring.tallies import VerdictTally
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Stream, steered

_SURVEY = {"batch": 200, "bdsim": 2}  # runs with ordinary noise, and as many with loud noise
_SURVEYED = 2**39  # the number of the first of them
_LOUD = 2.5
_HEADROOM = 1.25  # over the longest of those runs, for failures that end later than they do
_LARGEST_PASS = {"batch": 4096, "bdsim": 16}

Complete = Callable[[Iterable[Any]], Iterator[tuple[Any, Any]]]


class Judging(Flight):
    """A flight that scores nothing but what makes a run unsafe."""

    def __init__(self, case: Case, first: int = 0) -> None:
        super().__init__(case, first)
        tallies = tuple(tally for tally in self.rubric.tallies if tally.margins())
        self.margins = [margin for tally in tallies for margin in tally.margins()]
        self.at_the_end = [isinstance(tally, VerdictTally) for tally in tallies for _ in tally.margins()]
        if not self.margins:
            raise ValueError(
                'nothing in this diagram can be unsafe: give limits to a watched signal, as in watch={"x": plant}, '
                'limits={"x": (-1, 1)}, or add a block that judges the run, such as TOUCHDOWN'
            )
        self.kinds = [*dict.fromkeys(risk for margin in self.margins for risk in margin.risks), "diverged"]
        self.covers = np.array([[kind in (*m.risks, "diverged") for m in self.margins] for kind in self.kinds])
        kept = {name: rank for name, rank in zip(self.signals, self.ranks, strict=True) if name.startswith(_JUDGED)}
        self.rubric = dataclasses.replace(self.rubric, tallies=tallies)
        self.signals, self.ranks = {name: self.signals[name] for name in kept}, list(kept.values())

    def fly(self, engine: str, runs: Array) -> Flown:
        parts = []
        for part in [runs] if engine == "batch" else runs[:, None]:
            scorer = self.scorer(part)
            self.together(part, self.case.T, scorer) if engine == "batch" else self.alone(part[0], self.case.T, scorer)
            parts.append({name: column for name, column in scorer.results().items() if name.startswith("run/")})
        columns = {name.removeprefix("run/"): column for name, column in combine(parts).items()}
        self.longest = float(np.fmax.reduce(columns["end_time"], initial=0.0))
        flags = np.stack([columns[kind] > 0 for kind in self.kinds], axis=1)
        margins = np.stack([margin.of(columns[margin.figure]) for margin in self.margins], axis=1)
        margins[np.isnan(margins)] = np.inf
        # A failure that shows in none of its margins, as when a figure does not exist, is past them all.
        margins[(flags & ~((margins < 0) @ self.covers.T)) @ self.covers] = -np.inf
        return Flown(runs, margins, flags, _drawn(self.case, runs), columns["end_time"])


_JUDGED = ("watch:", "verdict:")


def _drawn(case: Case, runs: Array) -> Array:
    return np.column_stack([np.empty((len(runs), 0)), *case.drawn(runs).values()])


def fly(case: Case, engine: str, runs: Array, layout: Layout | None = None, inputs: Array | None = None) -> Flown:
    """One pass, in this process."""
    with ThreadpoolController().limit(limits=1), steered_by(layout, int(runs[0]), inputs):
        return Judging(case, int(runs[0])).fly(engine, runs)


def steered_by(layout: Layout | None, first: int, inputs: Array | None) -> contextlib.AbstractContextManager[None]:
    return contextlib.nullcontext() if layout is None or inputs is None else steered(layout.steering(first, inputs))


class DiagramProblem:
    """``complete`` runs jobs on the ``workers``, and ``progress`` is told of the runs as they end."""

    def __init__(self, job: Job, complete: Complete, workers: int, progress: Callable[[int], Any]) -> None:
        self._case, self._engine = job.case, job.engine
        self._complete, self._workers, self._progress = complete, workers, progress
        flight = Judging(job.case)
        self.margins: list[Margin] = flight.margins
        self.kinds, self.covers, self.surveyed = flight.kinds, flight.covers, 0
        self.layout: Layout | None = None
        self._at_the_end, self._steered_for = flight.at_the_end, 0.0  # seconds
        # The inputs take the other half of a worker's memory.
        self._most = _LARGEST_PASS[job.engine]
        if job.engine == "batch" and memory.runs_that_fit(2 * job.most_bytes) < self._most:
            self._most = min(memory.runs_that_fit(2 * job.bytes_a_run()), self._most)

    def channels(self) -> list[int]:
        if self.layout is None:
            (usual, longest), (loud, _) = self._survey(1.0), self._survey(_LOUD)
            stretch = min(_HEADROOM, self._case.T / longest) if longest else 1.0
            self._steered_for = longest * stretch
            self.layout = Layout({stream: round(last * stretch) + 1 for stream, last in (loud | usual).items()})
        return self.layout.channels

    def inputs(self, runs: Array) -> Array:
        assert self.layout is not None
        return self.layout.ordinary(runs)

    def realigning(self, margin: int, ordinary: Flown) -> Realign | None:
        ended = ordinary.at(ordinary.ends < ordinary.ends.max())  # and so were not cut off by T
        if not self._at_the_end[margin] or not (expected := arrival.expected_end(ended.drawn, ended.ends)):
            return None

        def end(inputs: Array) -> Array:
            with steered_by(self.layout, 0, inputs):
                return expected(_drawn(self._case, np.arange(len(inputs)))) / self._steered_for

        return lambda old, new: arrival.rotate(new, self.channels(), end(old), end(new))

    def fly(self, runs: Array, inputs: Array | None = None) -> Flown:
        passes = min(self._workers * math.ceil(len(runs) / self._most / self._workers), len(runs))
        edges = np.linspace(0, len(runs), passes + 1).astype(int)
        job, flown = functools.partial(fly, self._case, self._engine), {}
        rows = map(slice, edges[:-1], edges[1:])
        jobs = (functools.partial(job, runs[at], self.layout, None if inputs is None else inputs[at]) for at in rows)
        with contextlib.nullcontext() if inputs is None else self._in_the_tails():
            for i, part in self._complete(enumerate(jobs)):
                flown[i] = part
                self._progress(len(part.runs))
        return joined([flown[i] for i in range(passes)])

    def _survey(self, loudness: float) -> tuple[dict[Stream, int], float]:
        """The last tick at which each stream was drawn, and the time at which the last run ended.

        Loud noise wakes the streams that a trigger starts in only a few runs.
        """
        last: dict[Stream, int] = {}
        rng, runs = (
            np.random.default_rng(self._case.seed),
            _SURVEYED + np.arange(min(_SURVEY[self._engine], self._most)),
        )
        numbers = functools.lru_cache(256)(lambda stream, k: loudness * rng.standard_normal((len(runs), stream.size)))

        def note(stream: Stream, k: int, asking: Array) -> Array | None:
            if asking.flat[0] < _SURVEYED:
                return None
            last[stream] = max(k, last.get(stream, 0))
            return None if loudness == 1 else as_drawn(stream, numbers(stream, k)[asking - _SURVEYED])

        with steered(note), self._in_the_tails():
            flight = Judging(self._case, _SURVEYED)
            flight.fly(self._engine, runs)
        self.surveyed += len(runs)
        self._progress(len(runs))
        return last, flight.longest

    @contextlib.contextmanager
    def _in_the_tails(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            if not self._case.laws:
                raise
            raise ValueError(
                f"a run far in the tails could not be flown: {error}. A rare risk depends on the tails, so give each "
                "drawn parameter a distribution that keeps to its valid range, such as scipy.stats.truncnorm"
            ) from error
