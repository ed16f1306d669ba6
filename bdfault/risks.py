"""``risk()``: the probability that a run is unsafe, down to 1e-9."""

import logging
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bdfault._version import __version__
from bdfault.campaigns import selfcheck
from bdfault.campaigns.asking import DiagramSource, case_of
from bdfault.campaigns.chunks import ENGINES, MOST_RUNS, progress_bar
from bdfault.campaigns.plan import plan_case
from bdfault.campaigns.rare.diagram import DiagramProblem, Judging, fly, steered_by
from bdfault.campaigns.rare.evidence import Chance
from bdfault.campaigns.rare.findings import Findings, findings, load
from bdfault.campaigns.rare.search import Search, usual_runs
from bdfault.campaigns.workers import pool
from bdfault.core.numerics import arguments
from bdfault.engines.single import Run, run
from bdfault.engines.watching import Watch, by_name
from bdfault.files import make_folder, write_atomically
from bdfault.reports import frames, page, style
from bdfault.reports import risk as report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLOW_RUNS = 100  # by default on bdsim's engine, at about a second each
_FILE = "risk.npz"

_log = logging.getLogger("bdfault")


class Risk:
    """What :func:`risk` found. Print it for the answer and the tables; a notebook shows the whole report."""

    def __init__(self, found: Findings, diagram: DiagramSource | None) -> None:
        self._found, self._diagram, record = found, diagram, found.record
        overall = _chance(record["overall"])
        #: Of an unsafe run. Unless ``resolved``, only the bounds are known, and this is the upper one.
        self.probability: float = overall.probability
        self.bounds: tuple[float, float] = overall.bounds  #: 95%
        self.resolved: bool = overall.resolved
        self.method: str = overall.method  #: ``"subset simulation"`` or ``"counting"``
        self.runs: int = record["runs"]  #: all that were flown
        #: For each kind of risk, its ``probability``, ``bounds``, ``resolved`` and ``method``.
        self.kinds: dict[str, Chance] = {kind: _chance(chance) for kind, chance in record["kinds"].items()}
        self.notes: list[str] = record["notes"]  #: why it fell back on counting, wherever it did
        #: For each limit, the ``probability`` of passing other ``limits``, between ``low`` and ``high``.
        self.curves: list[dict[str, Any]] = record["curves"]
        #: The drawn parameters, by how much they differ in the unsafe runs.
        self.drivers: list[dict[str, Any]] = record["drivers"]
        self.failures: list[dict[str, Any]] = record["failures"]  #: some unsafe runs, for :meth:`rerun`

    def summary(self) -> dict[str, Any]:
        """Everything but the failures' noise, ready for JSON."""
        left_out = ("overall", "streams", "watch", "limits", "scored")
        return self._found.record["overall"] | {k: v for k, v in self._found.record.items() if k not in left_out}

    def rerun(self, failure: int = 0, watch: Watch = None) -> Run:
        """Fly one of the ``failures`` again, alone, on bdsim's engine. It warns if the run does not fail as it did."""
        if self._diagram is None:
            raise ValueError("a folder holds the failures, not the diagram: pass that too, as load_risk(folder, bd)")
        if not self.failures:
            raise ValueError("no unsafe run was found, so there is none to fly again: tighten the limits to see one")
        place, record = arguments.whole(failure, "failure", 0, len(self.failures) - 1), self._found.record
        number, risks, drawn = (self.failures[place][key] for key in ("run", "risks", "drawn"))
        judged = {key: record[key] for key in ("T", "seed", "watch", "scored")}
        values = {key: _argument(value) for key, value in drawn.items()}
        case = case_of(self._diagram, values, limits=_limits(record["limits"]), **judged)
        layout, inputs = self._found.layout, self._found.inputs.get(str(place))
        inputs = None if inputs is None else inputs[None]
        again, flight = fly(case, "bdsim", np.array([number]), layout, inputs), Judging(case, number)
        if not set(risks) <= {kind for kind, flag in zip(flight.kinds, again.flags[0], strict=True) if flag}:
            warnings.warn(
                f"failure {place} was {' and '.join(risks)}, but is not so this time: the diagram has changed, has "
                "randomness of its own, or is sensitive to rounding",
                stacklevel=2,
            )
        with steered_by(layout, number, inputs):
            return run(case.diagram(number), case.T, by_name(watch), seed=case.seed, run=number)

    def plot(self) -> "Figure":
        """The probability against each limit, and the drawn parameters that drive it."""
        return style.adopted(report.risk_figure(self._found.record))

    def to_dataframe(self, table: str = "kinds") -> Any:
        """A pandas table of the ``"kinds"`` of risk, with "any" first, or of the ``"curves"`` or the ``"drivers"``."""
        arguments.known_name(table, ("kinds", "curves", "drivers"), "table")
        rows = self.drivers
        if table == "kinds":
            chances = [("any", _chance(self._found.record["overall"])), *self.kinds.items()]
            columns = ("risk", "probability", "low", "high", "resolved", "method")
            rows = [dict(zip(columns, (kind, c[0], *c.bounds, *c[2:]), strict=True)) for kind, c in chances]
        elif table == "curves":
            rows = [
                {"figure": curve["figure"], "above": curve["above"], "limit": limit}
                | {key: curve[key][i] for key in ("probability", "low", "high")}
                for curve in self.curves
                for i, limit in enumerate(curve["limits"])
            ]
        return frames.pandas().DataFrame(rows)

    def save(self, folder: str | Path) -> None:
        """Write ``risk.npz`` for :func:`load_risk`, the figure ``risk.png``, and the report ``risk.html``."""
        folder = make_folder(Path(folder))
        self._found.save(folder / _FILE)
        style.save(report.risk_figure(self._found.record), folder / "risk.png")
        write_atomically(folder / "risk.html", report.risk_page(self._found.record).encode())

    def _repr_html_(self) -> str:
        return page.inline(report.risk_page(self._found.record))

    def __repr__(self) -> str:
        return report.text(self._found.record)


def risk(
    diagram: DiagramSource,
    T: float,
    *,
    watch: Watch = None,
    limits: Mapping[str, Any] | None = None,
    draw: Mapping[str, Any] | None = None,
    seed: int = 0,
    runs: int | None = None,
    scored: Any = None,
    engine: str = "auto",
    workers: int = 1,
    out: str | Path | None = None,
    title: str = "",
    progress: bool | None = None,
    self_check: bool | float | str = True,
) -> Risk:
    """The probability that a run of up to ``T`` seconds is unsafe, over its noise and its drawn parameters.

    A run is unsafe as in a :func:`campaign`: a watched signal leaves its limits, a block such as TOUCHDOWN says so, or
    it diverges. Subset simulation approaches each limit step by step, down to 1e-9. Where it cannot be trusted, the
    result says why, and rests on counting. The arguments that :func:`campaign` has too mean the same.

    :param runs: the most to fly. By default 100,000, or 33,000 for each limit if that is more; on bdsim's engine, 100
    :param out: a folder in which to :meth:`Risk.save` the result, in the place of any earlier risk
    :param title: for the figure and the report
    """
    case = case_of(diagram, {}, T, seed=seed, watch=watch, limits=limits, draw=draw, scored=scored)
    T, workers = case.T, arguments.whole(workers, "workers", 1, 1024)
    runs = None if runs is None else arguments.whole(runs, "runs", 1, MOST_RUNS)
    usual = usual_runs(len(Judging(case).margins))
    seconds = selfcheck.stretch(self_check, T, runs or usual)
    engine = arguments.known_name(engine, ENGINES, "engine")
    job, described, _ = plan_case(case, engine, runs or _SLOW_RUNS, None, seconds)
    budget = runs or (usual if job.engine == "batch" else _SLOW_RUNS)
    if described["why"]:
        _log.warning("Running on bdsim's engine, run by run, because %s.", described["why"])
    if out is not None:
        make_folder(Path(out))

    with pool(workers) as complete, progress_bar(budget, progress) as bar:
        problem = DiagramProblem(job, complete, workers, bar.update)
        search = Search(problem, budget, case.seed)
        bar.total = search.runs

    found = findings(search, problem, case)
    found.record.update(
        {"title": str(title), "bdfault": __version__, "seed": case.seed, "T": T, "engine": job.engine},
        watch=case.watch,
        limits=described["limits"],
        scored=case.scored,
        self_check=selfcheck.statement([described]),
    )
    for note in found.record["notes"]:
        _log.warning("%s", note)
    result = Risk(found, case.make)
    if out is not None:
        result.save(out)
    return result


def load_risk(folder: str | Path, diagram: DiagramSource | None = None) -> Risk:
    """The result that :func:`risk` left in its ``out`` folder. With the diagram, its failures can be flown again."""
    return Risk(load(Path(folder) / _FILE), diagram)


def _chance(record: dict[str, Any]) -> Chance:
    return Chance(**record)._replace(bounds=tuple(record["bounds"]))


def _argument(stored: Any) -> Any:
    return np.array(stored) if isinstance(stored, list) else stored


def _limits(stored: dict[str, list[list[float | None]]]) -> dict[str, Any]:
    """JSON has ``null`` for the infinite limits."""
    return {
        name: [[end if v is None else v for v in side] for side, end in zip(pair, (-np.inf, np.inf), strict=True)]
        for name, pair in stored.items()
    }
