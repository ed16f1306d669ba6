"""``campaign()`` and ``compare()``: many runs of your own diagram, with a report."""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypedDict, Unpack

from bdsim import BlockDiagram

from bdfault.campaigns.case import Case
from bdfault.campaigns.chunks import run_cases
from bdfault.campaigns.portable import DiagramCopies
from bdfault.campaigns.store import Store, find_runs, read_manifest
from bdfault.core.numerics import arguments
from bdfault.engines.signals import signal_name
from bdfault.engines.watching import Watch, by_name
from bdfault.reports.results import Results

_MOST_CASES = 10_000

DiagramSource = BlockDiagram | Callable[..., BlockDiagram]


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
    plan = {
        "T": arguments.positive(T, "T"),
        "seed": arguments.whole(seed, "seed"),
        "draw": _mapping(draw, "draw"),
        "watch": _watch(watch),
        "limits": _mapping(limits, "limits"),
        "scored": getattr(scored, "name", scored),
        "truth": None if truth is None else signal_name(truth),
    }
    cases = []
    for labels in _combinations(_mapping(grid, "grid")):
        fixed = {key: value for key, value in labels.items() if ":" in key}
        keywords = {key: value for key, value in labels.items() if key not in fixed}
        if both := set(labels) & set(plan["draw"]):
            raise ValueError(f"{both.pop()!r} is in both grid and draw: choose one")
        cases.append(Case(labels, _maker(diagram, keywords, plan["draw"]), fixed=fixed, **plan))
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
    if isinstance(diagram, Mapping):
        if estimators is not None or scenarios is not None:
            raise ValueError("with a dict of diagrams, its keys are the estimators: leave out estimators and scenarios")
        drawn = _mapping(options.get("draw"), "draw")
        makers = {name: _maker(each, {}, drawn) for name, each in diagram.items()}
        estimators, diagram = list(diagram), functools.partial(_pick, makers)
    if estimators is None or not callable(diagram):
        raise ValueError("compare needs a function build(estimator) and a list of estimators, or a dict of diagrams")
    axes = {"estimator": estimators} if scenarios is None else {"scenario": scenarios, "estimator": estimators}
    return campaign(diagram, T, grid=axes | _mapping(grid, "grid"), **options)


def load_campaign(folder: str | Path) -> Results:
    """The results that a campaign left in its ``out`` folder."""
    runs = find_runs(Path(folder))
    return Results(Store(runs), read_manifest(runs), ())


def _pick(makers: dict[str, Callable[..., BlockDiagram]], estimator: str, **drawn: Any) -> BlockDiagram:
    return makers[estimator](**drawn)


def _watch(watch: Watch) -> dict[str, Any]:
    return _mapping(by_name(watch), "watch")


def _maker(diagram: DiagramSource, keywords: dict[str, Any], draw: Iterable[str] = ()) -> Callable[..., BlockDiagram]:
    """What builds a case's diagram from those keys of ``draw`` that are arguments."""
    passed = keywords | {key: None for key in draw if ":" not in key}
    if isinstance(diagram, BlockDiagram):
        for key in passed:
            raise ValueError(
                f"{'grid' if key in keywords else 'draw'} key {key!r} must have the form 'block:parameter', unless you "
                "pass a function that takes it and builds the diagram"
            )
        return DiagramCopies(diagram)
    try:
        inspect.signature(diagram).bind(**passed)
    except TypeError as error:
        raise ValueError(
            f"diagram must be a diagram, or a function of {list(passed)} that builds one: {error}"
        ) from None
    return functools.partial(diagram, **keywords)


def _mapping(value: Any, name: str) -> dict[str, Any]:
    if value is not None and not (isinstance(value, Mapping) and all(isinstance(key, str) for key in value)):
        raise ValueError(f"{name} must be a dict with names as its keys")
    return dict(value or {})


def _combinations(grid: dict[str, Any]) -> list[dict[str, Any]]:
    axes = {}
    for key, values in grid.items():
        listed = isinstance(values, Iterable) and not isinstance(values, str)
        axes[key] = list(itertools.islice(values, _MOST_CASES + 1)) if listed else []
        if not axes[key]:
            raise ValueError(f"the values of {key!r} must be a list with at least one entry")
    points = list(itertools.islice(itertools.product(*axes.values()), _MOST_CASES + 1))
    if len(points) > _MOST_CASES:
        raise ValueError(f"the grid has more than {_MOST_CASES:,} cases: thin it, or draw some parameters for each run")
    return [dict(zip(axes, point, strict=True)) for point in points]
