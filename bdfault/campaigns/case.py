"""One case of a campaign: a diagram with one set of parameters, and how to run some of its runs on either engine."""

import contextlib
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from bdsim import BlockDiagram
from threadpoolctl import ThreadpoolController

from bdfault.blocks import _bdsim
from bdfault.campaigns.scoring.rubric import read_rubric
from bdfault.campaigns.scoring.scorer import Scorer, combine
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, SingularError
from bdfault.core.numerics.noise import Noise
from bdfault.engines.batch import Batch, Drawn, wire_rank
from bdfault.engines.nodes import NotBatchable
from bdfault.engines.signals import compiled, find_block, last_row
from bdfault.engines.single import simulate


@dataclass(frozen=True)
class Case:
    """Everything that decides the runs of one case. It is sent to the workers."""

    labels: dict[str, Any]  # what sets it apart from the campaign's other cases
    make: Callable[[], BlockDiagram]  # gives a fresh diagram at each call
    T: float
    seed: int
    fixed: Mapping[str, Any] = field(default_factory=dict)  # by "block:parameter"
    draw: Mapping[str, Any] = field(default_factory=dict)
    watch: Mapping[str, str] = field(default_factory=dict)
    limits: Mapping[str, Any] = field(default_factory=dict)
    scored: str | None = None
    truth: str | None = None

    def diagram(self, run: int | None = None) -> BlockDiagram:
        """A compiled diagram of this case, with the drawn parameters of one run."""
        bd = compiled(self.make())
        drawn = {} if run is None else self.drawn(np.array([run]))
        for address, value in (dict(self.fixed) | {address: values[0] for address, values in drawn.items()}).items():
            _set(bd, address, value)
        return bd

    def drawn(self, runs: Array) -> dict[str, Array]:
        """The drawn parameters of these runs. Each depends on the seed, its address and the run alone."""
        values = {}
        for address, law in self.draw.items():
            laws = list(law) if isinstance(law, list | tuple) else [law]
            chances = Noise((self.seed,), f"draw {address}", runs).uniform(0, len(laws)).clip(2.0**-54)
            columns = [
                np.asarray(one.ppf(chance), float)
                if hasattr(one, "ppf")
                else np.full(len(runs), arguments.number(one, f"draw[{address!r}], unless a scipy.stats distribution,"))
                for one, chance in zip(laws, chances.T, strict=True)
            ]
            values[address] = np.stack(columns, axis=-1) if isinstance(law, list | tuple) else columns[0]
            arguments.real_array(values[address], f"draw[{address!r}]")
        return values

    def objection(self, bd: BlockDiagram) -> str | None:
        """Why this case cannot run as a batch, if it cannot."""
        try:
            self._batch(bd, np.arange(2))
        except NotBatchable as why:
            return str(why)
        return None

    def run(self, engine: str, first: int, stop: int) -> dict[str, Array]:
        """The results of runs ``first`` to ``stop − 1``: see ``Scorer``."""
        runs = np.arange(first, stop)
        with ThreadpoolController().limit(limits=1):  # threads only slow matrices this small
            results = self._on_batch(runs) if engine == "batch" else self._on_bdsim(runs)
        for address, values in self.drawn(runs).items():
            columns = {address: values} if values.ndim == 1 else {f"{address}[{i}]": v for i, v in enumerate(values.T)}
            results |= {f"run/{name}": column for name, column in columns.items()}
        return results

    def _batch(self, bd: BlockDiagram, runs: Array) -> Batch:
        drawn: Drawn = {}
        for address, values in self.drawn(runs).items():
            block, name = _bdsim.forwarded(*_parameter(bd, address))
            drawn.setdefault(block, {})[name] = values
        return Batch(bd, self.seed, runs, drawn)

    def _on_batch(self, runs: Array) -> dict[str, Array]:
        bd = self.diagram(int(runs[0]))
        rubric, signals, clock = read_rubric(bd, self.watch, self.limits, self.scored, self.truth)
        scorer = Scorer(rubric, list(signals), runs, last_row(self.T, clock) + 1)
        with _bdsim.plain_errors(bd):
            self._batch(bd, runs).run(self.T, list(signals.values()), clock, scorer)
        results = scorer.results()
        if (sound := runs[results["run/diverged"] == 0]).size == runs.size:
            return results
        # The sums over the runs are taken again without those that diverged, which would swamp them.
        return _per_run(results) | _per_tick(self._on_batch(sound) if sound.size else {})

    def _on_bdsim(self, runs: Array) -> dict[str, Array]:
        bd, parts = self.diagram(int(runs[0])), []
        rubric, signals, clock = read_rubric(bd, self.watch, self.limits, self.scored, self.truth)
        ranks, drawn = [wire_rank(*signal) for signal in signals.values()], self.drawn(runs)
        for i, run in enumerate(runs):
            for address, values in drawn.items():
                _set(bd, address, values[i])
            scorer, diverged = Scorer(rubric, list(signals), runs[i : i + 1], last_row(self.T, clock) + 1), False

            def on_row(k: int, values: list[Any], scorer: Scorer = scorer) -> None:
                pairs = zip(values, ranks, strict=True)
                scorer.row(
                    k, [np.asarray(v, float) if rank == 2 else np.asarray(v, float).ravel() for v, rank in pairs]
                )

            with np.errstate(all="ignore"), contextlib.redirect_stdout(io.StringIO()):
                try:
                    simulate(bd, self.T, list(signals.values()), clock, on_row, self.seed, int(run), **_HEADLESS)
                except (_bdsim.BlockError, _bdsim.IntegrationFailureError) as error:
                    if not (diverged := _is_divergence(error)):
                        raise
                scorer.retire(np.ones(1, bool), diverged=diverged)
            results = scorer.results()
            parts.append(_per_run(results) if results["run/diverged"][0] else results)
        return combine(parts)


_HEADLESS: dict[str, Any] = {"graphics": False, "quiet": True, "progress": False, "check": True}


def _parameter(bd: BlockDiagram, address: str) -> tuple[Any, str]:
    block, _, name = address.rpartition(":")
    if not block:
        raise ValueError(f"{address!r} must have the form 'block:parameter', such as 'fault:size'")
    return find_block(bd, block), name


def _set(bd: BlockDiagram, address: str, value: Any) -> None:
    block, name = _parameter(bd, address)
    try:
        block.set_param(name, value.item() if isinstance(value, np.generic) else value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"cannot set {address}: {error}") from error


def _is_divergence(error: Exception) -> bool:
    cause = error.__cause__
    late_singular = isinstance(cause, SingularError) and "at tick 1 " not in str(cause)
    overflowed = isinstance(cause, ArithmeticError) or "NaN or Inf" in str(error)
    return overflowed or late_singular or isinstance(error, _bdsim.IntegrationFailureError)


def _per_run(results: dict[str, Array]) -> dict[str, Array]:
    return {name: array for name, array in results.items() if name.startswith("run/")}


def _per_tick(results: dict[str, Array]) -> dict[str, Array]:
    return {name: array for name, array in results.items() if not name.startswith("run/")}
