"""A tally for each kind of thing that is scored. That of the monitors is in ``monitoring``."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bdfault.blocks._roles import Judges, Margin
from bdfault.campaigns.scoring.ledger import Ledger
from bdfault.core.elements.element import flag
from bdfault.core.numerics.linalg import Array, diagonal
from bdfault.core.numerics.statistics import nees

Row = dict[str, Array]  # the signals at a tick, by the names that the rubric gave them
Columns = dict[str, Array]


class Tally:
    """Its state is arrays in tuples and dicts, each of which may gain a leading axis of runs."""

    lasting: ClassVar[tuple[str, ...]] = ()  #: the columns that still mean something in a run that diverged

    def start(self) -> Any:
        return ()

    def count(self, state: Any, row: Row, ledger: Ledger) -> Any:
        """The state after one more tick."""
        raise NotImplementedError

    def columns(self, state: Any, k: int) -> tuple[Columns, Columns]:
        """For runs that end at tick ``k``: their figures, and the flags that make them unsafe."""
        return {}, {}

    def margins(self) -> tuple[Margin, ...]:
        """For each of those flags, how to tell from the figures how near a run came to it."""
        return ()


@dataclass(frozen=True)
class VerdictTally(Tally):
    """A block's verdict on the last values of its signals."""

    signals: tuple[str, ...]
    role: Judges

    def start(self) -> Any:
        return (np.zeros(1),) * len(self.signals)

    def count(self, state: Any, row: Row, ledger: Ledger) -> Any:
        for port in self.role.traced:
            ledger.trace(port, row[f"verdict:{port}"])
        return tuple(row[name] for name in self.signals)

    def columns(self, state: Any, k: int) -> tuple[Columns, Columns]:
        events, figures, risks = self.role.verdict(*(value[..., 0] for value in state))
        return {**events, **figures}, dict(risks)

    def margins(self) -> tuple[Margin, ...]:
        given, sample = self.role.margins, self.role.verdict(*np.zeros((len(self.signals), 1)))
        for margin in given:
            if margin.figure not in sample.figures or not set(margin.risks) <= set(sample.risks):
                raise ValueError(f"{margin} must name a figure and risks that its block's verdict gives")
        bare = [risk for risk in sample.risks if not any(risk in margin.risks for margin in given)]
        return given + tuple(Margin((risk,), risk, 0.5, above=True) for risk in bare)  # the flag is its own figure


@dataclass(frozen=True)
class ErrorTally(Tally):
    """The ``estimate`` against the ``truth``, and against its own ``covariance``."""

    states: int

    def start(self) -> Any:
        return np.zeros(self.states), np.zeros(())

    def count(self, state: Any, row: Row, ledger: Ledger) -> Any:
        error = row["estimate"] - row["truth"]
        squared = error * error
        if ledger.k:  # tick 0 shows the prior, not the filter
            consistency = nees(error, row["covariance"])
            state = state[0] + squared, state[1] + consistency
            ledger.add("nees", consistency[..., None])
        ledger.add("error", error)
        ledger.add("squared_error", squared)
        ledger.add("variance", diagonal(row["covariance"]))
        ledger.trace("truth", row["truth"])
        ledger.trace("error", error)
        return state

    def columns(self, state: Any, k: int) -> tuple[Columns, Columns]:
        squared, consistency = (total / max(k, 1) for total in state)
        return {f"rmse[{i}]": np.sqrt(squared[..., i]) for i in range(self.states)} | {"nees": consistency}, {}


class ResidualTally(Tally):
    """The ``nis`` against its ``dof``, and each channel's ``score`` in the first runs."""

    def start(self) -> Any:
        return np.zeros(()), np.zeros(())

    def count(self, state: Any, row: Row, ledger: Ledger) -> Any:
        ledger.add("nis", row["nis"])
        ledger.add("dof", row["dof"])
        ledger.trace("score", row["score"])
        return state[0] + row["nis"][..., 0], state[1] + row["dof"][..., 0]

    def columns(self, state: Any, k: int) -> tuple[Columns, Columns]:
        nis, dof = state
        return {"nis_per_dof": nis / np.where(dof > 0, dof, np.nan)}, {}


@dataclass(frozen=True)
class WatchTally(Tally):
    """The signal ``watch:name``, and its limits if it has any."""

    name: str
    width: int
    limits: tuple[Array, Array] | None
    channel: int | None = None  #: if it is one channel of that signal

    def start(self) -> Any:
        return (np.zeros(self.width),) * 3 + (np.full(self.width, np.inf), np.full(self.width, -np.inf))

    def count(self, state: Any, row: Row, ledger: Ledger) -> Any:
        (_, total, squares, low, high), value = state, self._value(row)
        squared = value * value
        ledger.add(f"sum:{self.name}", value)
        ledger.add(f"squares:{self.name}", squared)
        return value, total + value, squares + squared, np.minimum(low, value), np.maximum(high, value)

    def columns(self, state: Any, k: int) -> tuple[Columns, Columns]:
        (last, total, squares, low, high), name, rows = state, self.name, k + 1
        summaries = {"final": last, "mean": total / rows, "rms": np.sqrt(squares / rows), "min": low, "max": high}
        labels = self._labels()
        columns = {f"{label}.{kind}": v[..., i] for i, label in enumerate(labels) for kind, v in summaries.items()}
        if self.limits is None:
            return columns, {}
        beyond = np.maximum(self.limits[0] - low, high - self.limits[1]).max(-1)
        return columns | {f"{name}.overshoot": beyond}, {f"{name}.exceeded": beyond > 0}

    def margins(self) -> tuple[Margin, ...]:
        return tuple(
            Margin((f"{self.name}.exceeded",), f"{label}.{end}", float(limit), above=end == "max")
            for end, side in zip(("min", "max"), self.limits or (), strict=False)
            for label, limit in zip(self._labels(), side, strict=True)
            if np.isfinite(limit)
        )

    def outside(self, row: Row) -> Array:
        """Whether the signal is beyond its limits at this tick."""
        (low, high), value = self.limits or (-np.inf, np.inf), self._value(row)
        return np.asarray(((value < low) | (value > high)).any(-1))

    def _value(self, row: Row) -> Array:
        value = row[f"watch:{self.name}"]
        return value if self.channel is None else value[..., self.channel, None]

    def _labels(self) -> list[str]:
        return [self.name] if self.width == 1 else [f"{self.name}[{i}]" for i in range(self.width)]


@dataclass(frozen=True)
class ShareTally(Tally):
    """The number of runs in which a signal is on at each tick, for shading the figures."""

    signal: str

    def count(self, state: Any, row: Row, ledger: Ledger) -> Any:
        ledger.add(self.signal, flag(row[self.signal] != 0))
        return state
