"""One case of a campaign: a diagram with one set of parameters, and how to run some of its runs on either engine."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import SubsystemBlock
from bdsim.components import Clock
from threadpoolctl import ThreadpoolController

from bdfault.blocks import _bdsim
from bdfault.blocks._base import own_laws
from bdfault.blocks._naming import model_of
from bdfault.campaigns.memory import unlisted, unlogged
from bdfault.campaigns.scoring.rubric import Rubric, read_rubric
from bdfault.campaigns.scoring.scorer import Scorer, combine
from bdfault.campaigns.variants import differences
from bdfault.core.numerics import draws
from bdfault.core.numerics.linalg import Array, SingularError
from bdfault.engines.batch import Batch, Drawn, Observer, wire_rank
from bdfault.engines.nodes import NotBatchable
from bdfault.engines.parameters import set_parameter
from bdfault.engines.signals import Signal, compiled, find_block, last_row
from bdfault.engines.single import simulate

_SAMPLED = 32  # runs, among which the least and the greatest of each drawn argument are tried for a batch

_log = logging.getLogger("bdfault")


@dataclass(frozen=True)
class Case:
    """Everything that decides the runs of one case. It is sent to the workers."""

    labels: dict[str, Any]  # what sets it apart from the campaign's other cases
    make: Callable[..., BlockDiagram]  # gives a fresh diagram at each call, from the drawn arguments
    T: float
    seed: int
    fixed: Mapping[str, Any] = field(default_factory=dict)  # by "block:parameter"
    draw: Mapping[str, Any] = field(default_factory=dict)  # the same, or by an argument of ``make``
    watch: Mapping[str, str] = field(default_factory=dict)
    limits: Mapping[str, Any] = field(default_factory=dict)
    scored: str | None = None
    truth: str | None = None

    over_time: ClassVar[bool] = True  # whether the sums for each tick are kept

    @property
    def arguments(self) -> list[str]:
        """The builder's arguments that are drawn, so that each run has a diagram of its own."""
        return [key for key in self.draw if ":" not in key]

    @property
    def unshown(self) -> list[Any]:
        """What else decides the runs, and one diagram does not show."""
        return [self.make] if self.arguments else []

    # A sweep's case holds the runs of several cells, and changes the next five.

    def count(self, runs: int) -> int:
        """How many runs it has in a campaign of so many."""
        return runs

    def forecast(self, runs: int) -> int:
        """How many of them to forecast the time of, if they fall back on bdsim's engine."""
        return runs

    def numbers(self, runs: Array) -> Array:
        """The runs whose noise these meet."""
        return runs

    def recorded(self, runs: Array) -> dict[str, Array]:
        """The drawn values that go into the results."""
        return self.drawn(runs)

    def scoring(self, bd: BlockDiagram) -> tuple[Rubric, dict[str, Signal], Clock]:
        return read_rubric(bd, self.watch, self.limits, self.scored, self.truth)

    def diagram(self, run: int = 0) -> BlockDiagram:
        """A compiled diagram of this case, with the drawn parameters of one run."""
        (keywords,) = self.keywords(np.array([run]))
        bd = compiled(self.built(keywords))
        own = {address: law for address, law in own_laws(bd).items() if address not in self.fixed}
        if self.arguments and (left := own.keys() - self.draw.keys()):
            raise ValueError(
                f"{min(left)!r} is a distribution in the diagram, which the builder's drawn arguments could change: "
                "give it in draw too"
            )
        vars(self).setdefault("laws", own | dict(self.draw))
        return _with_values(bd, dict(self.fixed) | self.drawn_for(run))

    @cached_property
    def laws(self) -> dict[str, Any]:
        """All that is drawn: ``draw``, and the blocks' own distributions, as the first diagram shows them."""
        self.diagram()
        return vars(self)["laws"]

    def drawn_for(self, run: int) -> dict[str, Any]:
        """One run's values for the parameters of blocks."""
        return {address: values[0] for address, values in self.drawn(np.array([run])).items() if ":" in address}

    def keywords(self, runs: Array) -> list[dict[str, Any]]:
        """The builder's drawn arguments in each of these runs. A discrete distribution gives an ``int`` if it can."""
        drawn = {key: draws.drawn(self.draw[key], key, self.seed, self.numbers(runs)) for key in self.arguments}

        def given(key: str, value: Array) -> Any:
            return (
                value
                if value.ndim
                else int(value)
                if hasattr(self.draw[key], "pmf") and not value % 1
                else float(value)
            )

        return [{key: given(key, drawn[key][i]) for key in self.arguments} for i in range(len(runs))]

    def built(self, keywords: Mapping[str, Any]) -> BlockDiagram:
        try:
            with unlisted():
                return self.make(**keywords)
        except (ValueError, ArithmeticError, RuntimeError) as error:
            if not keywords:
                raise
            values = ", ".join(f"{key} = {value}" for key, value in keywords.items())
            raise ValueError(f"the builder failed for the drawn {values}: {error}") from error

    def drawn(self, runs: Array) -> dict[str, Array]:
        """The drawn parameters of these runs."""
        return {address: draws.drawn(law, address, self.seed, runs) for address, law in self.laws.items()}

    def run(self, engine: str, runs: Array) -> dict[str, Array]:
        """The results of these runs: see ``Scorer``."""
        with ThreadpoolController().limit(limits=1):  # threads only slow matrices this small
            results = self._on_batch(runs) if engine == "batch" else self._on_bdsim(runs)
        for address, values in self.recorded(runs).items():
            columns = {address: values} if values.ndim == 1 else {f"{address}[{i}]": v for i, v in enumerate(values.T)}
            if f"run/{address}" in results:
                raise ValueError(f"the drawn argument {address!r} has the name of a column of the results: rename it")
            results |= {f"run/{name}": column for name, column in columns.items()}
        return results

    def _on_batch(self, runs: Array) -> dict[str, Array]:
        flight = Flight(self, int(runs[0]))
        scorer = flight.scorer(runs)
        try:
            flight.together(runs, self.T, scorer)
        except NotBatchable as why:
            if not self.arguments:
                raise
            _log.warning("Runs %d to %d are flown on bdsim's engine, run by run, because %s.", runs[0], runs[-1], why)
            return self._on_bdsim(runs)
        results = scorer.results()
        if not self.over_time:
            return _per_run(results)
        if (sound := runs[results["run/diverged"] == 0]).size == runs.size:
            return results
        # The sums over the runs are taken again without those that diverged, which would swamp them.
        return _per_run(results) | _per_tick(self._on_batch(sound) if sound.size else {})

    def _on_bdsim(self, runs: Array) -> dict[str, Array]:
        flight, whole = Flight(self, int(runs[0])), list[dict[str, Array]]()
        for i, run in enumerate(runs):
            flight = flight.of_run(int(run))
            scorer = flight.scorer(runs[i : i + 1])
            flight.alone(int(run), self.T, scorer)
            results = scorer.results()
            sums = self.over_time and not results["run/diverged"][0]
            whole = [combine([*whole, results if sums else _per_run(results)])]
        return whole[0]


class Flight:
    """A fresh diagram of a case, with the signals that are scored, ready for either engine."""

    def __init__(self, case: Case, first: int = 0) -> None:
        self.case, self.first, self.bd = case, first, case.diagram(first)
        self.rubric, self.signals, self.clock = case.scoring(self.bd)
        self.ranks = [wire_rank(*signal) for signal in self.signals.values()]

    def of_run(self, run: int) -> "Flight":
        """This flight, unless that run has a diagram of its own."""
        return Flight(self.case, run) if self.case.arguments and run != self.first else self

    def scorer(self, runs: Array) -> Scorer:
        return Scorer(self.rubric, list(self.signals), runs, last_row(self.case.T, self.clock) + 1)

    def objection(self) -> str | None:
        """Why the case cannot run as a batch, if it cannot."""
        drawn = self.case.drawn(np.arange(_SAMPLED))
        ends = [np.ravel(end(drawn[key], axis=0)) for key in self.case.arguments for end in (np.argmin, np.argmax)]
        try:
            self._batch(np.unique(np.r_[0, 1, *ends]))
        except NotBatchable as why:
            return str(why)
        return None

    def together(self, runs: Array, T: float, observer: Observer) -> None:
        """Fly these runs as a batch."""
        with _bdsim.plain_errors(self.bd):
            self._batch(runs).run(T, list(self.signals.values()), self.clock, observer)

    def alone(self, run: int, T: float, observer: Observer) -> None:
        """Fly one run on bdsim's engine."""
        own, diverged = self.of_run(run), False
        if lacking := self.signals.keys() - own.signals.keys():
            raise ValueError(
                f"the builder gives run {run} a diagram without {min(lacking)!r}: keep its blocks the same"
            )
        bd, signals = _with_values(own.bd, self.case.drawn_for(run)), [own.signals[name] for name in self.signals]

        def on_row(k: int, values: list[Any]) -> None:
            pairs = zip((np.asarray(value, float) for value in values), self.ranks, strict=True)
            observer.row(k, [value if rank == 2 else value.ravel() for value, rank in pairs])

        number = int(self.case.numbers(np.array(run)))
        with np.errstate(all="ignore"), _bdsim.quiet(), unlogged(bd):
            try:
                simulate(bd, T, signals, own.clock, on_row, self.case.seed, number, **_HEADLESS)
            except (_bdsim.BlockError, _bdsim.IntegrationFailureError) as error:
                if not (diverged := _is_divergence(error)):
                    raise
            observer.retire(np.ones(1, bool), diverged=diverged)

    def _batch(self, runs: Array) -> Batch:
        drawn: Drawn = {}
        numbers = self.case.numbers(runs)
        if self.case.arguments:
            distinct, places = np.unique(numbers, return_inverse=True)
            diagrams = map(self._variant, self.case.keywords(np.array([self.first])) + self.case.keywords(distinct))
            for (owner, name), values in differences(diagrams).items():
                drawn.setdefault(find_block(self.bd, owner), {})[name] = values[places]
        for address, values in self.case.drawn(runs).items():
            if ":" in address:
                block, name = _bdsim.forwarded(*_parameter(self.bd, address))
                drawn.setdefault(block, {})[name] = values
        return Batch(self.bd, self.case.seed, numbers, drawn)

    def _variant(self, keywords: Mapping[str, Any]) -> BlockDiagram:
        """A run's diagram, compiled only if that is needed to show all its parameters."""
        bd = self.case.built(keywords)
        plain = isinstance(bd, BlockDiagram) and not any(isinstance(block, SubsystemBlock) for block in bd.blocklist)
        return bd if plain and not self.case.fixed else _with_values(compiled(bd), self.case.fixed)


_HEADLESS: dict[str, Any] = {"graphics": False, "quiet": True, "progress": False, "check": True}


def _parameter(bd: BlockDiagram, address: str) -> tuple[Any, str]:
    block, _, name = address.rpartition(":")
    if not block:
        raise ValueError(f"{address!r} must have the form 'block:parameter', such as 'fault:size'")
    return find_block(bd, block), name


def _with_values(bd: BlockDiagram, values: Mapping[str, Any]) -> BlockDiagram:
    """The diagram, compiled again with these parameters, which may change the type of what is on a wire."""
    for address, value in values.items():
        block, name = _parameter(bd, address)
        try:
            set_parameter(block, name, value)
        except (TypeError, ValueError) as error:
            linear = (model := model_of(block)) is not None and not model.nonlinear and name not in block.parameters()
            hint = f". A linear model has no parameters: let a function of {name} build the diagram, and use {name!r}"
            raise ValueError(f"cannot set {address}: {error}{hint * linear}") from error
    return compiled(bd) if values else bd


def _is_divergence(error: Exception) -> bool:
    cause = error.__cause__
    late_singular = isinstance(cause, SingularError) and "at tick 1 " not in str(cause)
    overflowed = isinstance(cause, ArithmeticError) or "NaN or Inf" in str(error)
    return overflowed or late_singular or isinstance(error, _bdsim.IntegrationFailureError)


def _per_run(results: dict[str, Array]) -> dict[str, Array]:
    return {name: array for name, array in results.items() if name.startswith("run/")}


def _per_tick(results: dict[str, Array]) -> dict[str, Array]:
    return {name: array for name, array in results.items() if not name.startswith("run/")}
