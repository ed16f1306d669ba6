"""``campaign()`` and ``compare()``: many runs of your own diagram, with a report."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict, Unpack

from bdsim import BlockDiagram

from bdfault.campaigns.asking import DiagramSource, case_of, combinations, mapping, with_estimators
from bdfault.campaigns.chunks import run_cases
from bdfault.campaigns.store import Store, find_runs, read_manifest
from bdfault.engines.watching import Watch
from bdfault.reports.results import Results


class CampaignOptions(TypedDict, total=False):
    runs: int
    seed: int
    watch: Watch
    limits: Mapping[str, Any] | None
    draw: Mapping[str, Any] | None
    scored: Any
    truth: Any
    engine: str
    workers: int
    client: Any
    out: str | Path | None
    chunk: int | None
    progress: bool | None
    self_check: bool | float | str


def campaign(
    diagram: DiagramSource,
    T: float,
    runs: int = 1000,
    *,
    seed: int = 0,
    watch: Watch = None,
    limits: Mapping[str, Any] | None = None,
    grid: Mapping[str, Iterable[Any]] | None = None,
    draw: Mapping[str, Any] | None = None,
    scored: Any = None,
    truth: Any = None,
    engine: str = "auto",
    workers: int = 1,
    client: Any = None,
    out: str | Path | None = None,
    chunk: int | None = None,
    progress: bool | None = None,
    self_check: bool | float | str = True,
) -> Results:
    """Run a diagram many times, for up to ``T`` seconds each. Run ``i`` meets the same noise in every case.

    The estimator's error and consistency, a touchdown, and any detectors are found and scored without being asked for.

    :param diagram: a diagram, which is left as it is, or a function that builds one
    :param watch: more signals to summarise, as for :func:`run`
    :param limits: ``(low, high)`` for some of those, or for any state, input or channel by its name; a run that
        leaves them is unsafe
    :param grid: values to sweep, with a case for each combination. A key is ``"block:parameter"``, or an argument of
        the function that builds the diagram
    :param draw: for such a key, a ``scipy.stats`` distribution from which each run takes its value, or for a vector a
        list of distributions and numbers
    :param scored: the estimator block to score, if there are several
    :param truth: the true state, if it is not the input of the SENSOR behind that estimator
    :param engine: ``"batch"``, ``"bdsim"``, or ``"auto"`` for the batch runner wherever it can run the diagram
    :param workers: the number of processes on this machine
    :param client: a Dask client or a scheduler's address, to use in their place
    :param out: a folder for the results and ``report.html``. The same call then resumes where it was interrupted
    :param chunk: the number of runs in one job and one file
    :param progress: whether to show a bar; by default on a terminal
    :param self_check: how much of one run of each case to compare between the batch runner and bdsim's engine: a number
        of seconds, ``"whole"``, or ``False``. By default it is 25 ticks, and the whole run from 100,000 runs on
    """
    cases = [
        case_of(diagram, labels, T, seed=seed, watch=watch, limits=limits, draw=draw, scored=scored, truth=truth)
        for labels in combinations(mapping(grid, "grid"))
    ]
    how = {"engine": engine, "workers": workers, "client": client, "out": out, "chunk": chunk, "progress": progress}
    results = Results(*run_cases(cases, runs, self_check=self_check, **how), cases)
    if results.folder is not None:
        results.to_html(results.folder / "report.html")
    return results


def compare(
    diagram: Callable[..., BlockDiagram] | Mapping[str, DiagramSource],
    T: float,
    estimators: Iterable[Any] | None = None,
    scenarios: Iterable[Any] | None = None,
    *,
    grid: Mapping[str, Iterable[Any]] | None = None,
    **options: Unpack[CampaignOptions],
) -> Results:
    """A :func:`campaign` for each estimator in each scenario, all on the same noise.

    ``diagram`` is a function that takes ``estimator``, and ``scenario`` if there are scenarios. It may instead be a
    dict of ready diagrams, by the name of the estimator in each.
    """
    if isinstance(diagram, Mapping) and scenarios is not None:
        raise ValueError("with a dict of diagrams, its keys are the estimators: leave out estimators and scenarios")
    diagram, estimators = with_estimators(diagram, estimators, options.get("draw"), "compare")
    axes = {"estimator": estimators} if scenarios is None else {"scenario": scenarios, "estimator": estimators}
    return campaign(diagram, T, grid=axes | mapping(grid, "grid"), **options)


def load_campaign(folder: str | Path) -> Results:
    """The results that a campaign left in its ``out`` folder."""
    runs = find_runs(Path(folder))
    if "sweep" in (manifest := read_manifest(runs)):
        raise ValueError(f"{folder} holds a fault sweep: open it with load_sweep")
    return Results(Store(runs), manifest, ())
