"""``fault_sweep()``: which faults break a loop."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bdfault.campaigns.asking import Builder, DiagramSource, case_of, combinations, with_estimators
from bdfault.campaigns.case import Case
from bdfault.campaigns.chunks import ENGINES, notes_of, run_cases
from bdfault.campaigns.store import Store, find_runs, read_manifest
from bdfault.campaigns.sweep.channels import Where
from bdfault.campaigns.sweep.findings import Tried, read_sweep
from bdfault.campaigns.sweep.kinds import SweptFault, swept_faults
from bdfault.campaigns.sweep.planning import plan_sweep
from bdfault.core.numerics import arguments
from bdfault.engines import single
from bdfault.engines.signals import signal_name
from bdfault.engines.watching import Watch, by_name
from bdfault.files import write_atomically
from bdfault.reports import export, frames, page, style
from bdfault.reports.sweep import document, picture, rows, words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Sweep", "SweptFault", "fault_sweep", "load_sweep"]

_MOST_RUNS = 100_000


class Sweep:
    """What :func:`fault_sweep` found. Print it for the answer and the map; a notebook shows the whole report.

    Its tables have a row for each of the ``"cells"``, which is one size of one fault on one channel; for each fault on
    each channel, as the start of an ``"fmea"``; for each of the ``"runs"``; or for each estimator with ``"no fault"``.
    """

    def __init__(self, store: Store, manifest: dict[str, Any], cases: Sequence[Case]) -> None:
        self._swept, self._record = read_sweep(store, manifest), manifest["sweep"]
        self._manifest, self._cases, self._notes = manifest, cases, notes_of(manifest)
        self.seed: int = manifest["seed"]
        self.runs: int = manifest["runs"]  #: of each cell
        #: Where the report is: ``out``, or a subfolder if that held other results. ``None`` without ``out``.
        self.folder: Path | None = store.folder and store.folder.parent

    def answer(self) -> str:
        """In plain sentences: which estimator was safest, and which faults were unsafe with each."""
        return "\n".join([*words.cautions(self._swept, self._record), *words.answer(self._swept, self._record)])

    def summary(self, table: str = "cells") -> list[dict[str, Any]]:
        """A table's rows, ready for JSON."""
        return rows.table(table, self._swept, self._record)

    def to_dataframe(self, table: str = "cells") -> Any:
        """A table for pandas."""
        return frames.pandas().DataFrame(self.summary(table))

    def to_csv(self, path: str | Path, table: str = "cells") -> None:
        """Write a table."""
        found = self.summary(table)
        header = list(dict.fromkeys(name for row in found for name in row))
        export.write_csv(Path(path), header, ([export.as_text(row.get(name)) for name in header] for row in found))

    def to_html(self, path: str | Path) -> None:
        """Write the report, a single file that needs no network."""
        write_atomically(Path(path), document.sweep_page(self._swept, self._manifest, self._notes).encode())

    def plot(self) -> "Figure":
        """The map of channel against fault, for each estimator."""
        return style.adopted(picture.map_figure(self._swept, self._record))

    def rerun(
        self,
        estimator: str,
        channel: str,
        kind: str,
        size: float | None = None,
        run: int | None = None,
        *,
        watch: Watch = None,
    ) -> single.Run:
        """Fly one run again, alone, on bdsim's engine. By default it is an unsafe run of the worst size, if any is."""
        if not self._cases:
            raise ValueError("a folder holds results, not the diagram: call fault_sweep() again, which resumes at once")
        cell = self._cell(estimator, channel, kind, size)
        worst = np.argmax(1 * cell.unsafe + cell.caused + cell.silent)
        number = int(worst) if run is None else arguments.whole(run, "run", 0, self.runs - 1)
        case = self._cases[cell.case]
        return single.run(case.diagram(cell.first + number), case.T, by_name(watch), seed=self.seed, run=number)

    def _cell(self, estimator: str, channel: str, kind: str, size: float | None) -> Tried:
        names = [own.name for own in self._swept]
        modes = self._swept[names.index(arguments.known_name(estimator, names, "estimator"))].modes
        arguments.known_name(channel, self._record["channels"], "channel")
        tried = modes[channel, arguments.known_name(kind, [k for c, k in modes if c == channel], "kind of fault")].tried
        if size is None:
            return max(tried, key=lambda cell: (cell.silent.sum(), cell.caused.sum()))
        for cell in tried:
            if cell.size is not None and np.isclose(cell.size, arguments.number(size, "size"), rtol=1e-9, atol=0):
                return cell
        raise ValueError(f"{kind} on {channel} had the sizes {[cell.size for cell in tried]}: choose one of those")

    def _save(self, folder: Path) -> None:
        style.save(picture.map_figure(self._swept, self._record), folder / "sweep.png")
        self.to_csv(folder / "cells.csv")
        self.to_csv(folder / "fmea.csv", "fmea")
        self.to_html(folder / "report.html")

    def _repr_html_(self) -> str:
        return page.inline(document.sweep_page(self._swept, self._manifest, self._notes))

    def __repr__(self) -> str:
        return document.text(self._swept, self._record, self._notes)


def fault_sweep(
    diagram: Builder | Mapping[str, DiagramSource],
    T: float,
    estimators: Iterable[Any] | None = None,
    *,
    watch: Watch = None,
    limits: Mapping[str, Any] | None = None,
    faults: Any = "all",
    channels: Iterable[str] | None = None,
    sensors: Iterable[Any] | None = None,
    actuators: Iterable[Any] | None = None,
    onset: Any = None,
    runs: int | None = None,
    seed: int = 0,
    draw: Mapping[str, Any] | None = None,
    engine: str = "auto",
    workers: int = 1,
    client: Any = None,
    out: str | Path | None = None,
    chunk: int | None = None,
    progress: bool | None = None,
    self_check: bool | float | str = True,
) -> Sweep:
    """Put each kind of fault on each sensor channel and actuator, one at a time and in many sizes, for each estimator.

    The faults go into copies of the diagram, beside any that it has. A run is unsafe as in a :func:`campaign`, and the
    arguments that it has too mean the same.

    :param diagram: a function that takes ``estimator`` and builds the diagram, or a dict of ready diagrams by the name
        of the estimator in each
    :param faults: a list of kinds such as ``"bias"``, ``"all"`` and :class:`SweptFault`; or a dict of sizes by kind
    :param channels: the names of the sensor channels and actuators to sweep; by default all
    :param sensors: the signals to take for measurements, as for ``watch``; by default they are found
    :param actuators: the same for the signals that drive the plant, whose faults no estimator is told of
    :param onset: when a fault begins: seconds, ``(earliest, latest)`` or a ``scipy.stats`` distribution. By default it
        is from 5% to 85% of the length of a run with no fault
    :param runs: for each size of each fault on each channel. By default 24, or 2 on bdsim's engine
    :param out: a folder for the runs, ``report.html``, ``sweep.png``, ``cells.csv`` and ``fmea.csv``. The same call
        then resumes where it was interrupted
    """
    diagram, estimators = with_estimators(diagram, estimators, draw, "fault_sweep")
    plain = [
        case_of(diagram, labels, T, seed=seed, watch=watch, limits=limits, draw=draw, scored=None)
        for labels in combinations({"estimator": estimators})
    ]
    if any(plain[i].labels == case.labels for i in range(len(plain)) for case in plain[:i]):
        raise ValueError("an estimator is in the list twice: name each once")
    runs = None if runs is None else arguments.whole(runs, "runs", 1, _MOST_RUNS)
    workers, engine = arguments.whole(workers, "workers", 1, 1024), arguments.known_name(engine, ENGINES, "engine")
    where = Where(_names(sensors, "sensors"), _names(actuators, "actuators"))
    cases, record = plan_sweep(plain, swept_faults(faults), where, _names(channels, "channels"), onset, runs, engine)
    how = {"engine": engine, "workers": workers, "client": client, "out": out, "chunk": chunk, "progress": progress}
    swept = Sweep(*run_cases(cases, cases[0].each, self_check=self_check, about={"sweep": record}, **how), cases)
    if swept.folder is not None:
        swept._save(swept.folder)
    return swept


def load_sweep(folder: str | Path) -> Sweep:
    """The results that :func:`fault_sweep` left in its ``out`` folder."""
    runs = find_runs(Path(folder))
    if "sweep" not in (manifest := read_manifest(runs)):
        raise ValueError(f"{folder} holds a campaign, not a fault sweep: open it with load_campaign")
    return Sweep(Store(runs), manifest, ())


def _names(given: Any, argument: str) -> tuple[str, ...] | None:
    if given is None:
        return None
    several = isinstance(given, Iterable) and not isinstance(signal_name(given), str)
    names = tuple(map(signal_name, given if several else [given]))
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"{argument} must be a list of names, not {given!r:.60}")
    return tuple(sorted(names)) if isinstance(given, set) else names
