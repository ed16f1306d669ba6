"""From the arguments that ``campaign``, ``risk`` and ``fault_sweep`` share to a checked case."""

import functools
import inspect
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from bdsim import BlockDiagram

from bdfault.campaigns.case import Case
from bdfault.campaigns.portable import DiagramCopies
from bdfault.core.numerics import arguments
from bdfault.engines.signals import signal_name
from bdfault.engines.watching import Watch, by_name

_MOST_CASES = 10_000

Builder = Callable[..., BlockDiagram]
DiagramSource = BlockDiagram | Builder


def case_of(
    diagram: DiagramSource,
    labels: dict[str, Any],
    T: float,
    *,
    seed: int,
    watch: Watch,
    limits: Mapping[str, Any] | None,
    scored: Any,
    draw: Mapping[str, Any] | None = None,
    truth: Any = None,
) -> Case:
    """A label is a ``"block:parameter"`` to set, or an argument of the function that builds the diagram."""
    T, seed, draw = arguments.positive(T, "T"), arguments.whole(seed, "seed"), mapping(draw, "draw")
    if both := set(labels) & set(draw):
        raise ValueError(f"{both.pop()!r} is in both grid and draw: choose one")
    fixed = {key: value for key, value in labels.items() if ":" in key}
    return Case(
        labels,
        _maker(diagram, {key: value for key, value in labels.items() if key not in fixed}, draw),
        T,
        seed,
        fixed=fixed,
        draw=draw,
        watch=mapping(by_name(watch), "watch"),
        limits=mapping(limits, "limits"),
        scored=getattr(scored, "name", scored),
        truth=None if truth is None else signal_name(truth),
    )


def with_estimators(
    diagram: Builder | Mapping[str, DiagramSource], estimators: Iterable[Any] | None, draw: Any, caller: str
) -> tuple[Builder, Iterable[Any]]:
    """A function that takes ``estimator``, and its values, from those or from a dict of ready diagrams."""
    if isinstance(diagram, Mapping):
        if estimators is not None:
            raise ValueError("with a dict of diagrams, its keys are the estimators: leave out estimators")
        makers = {name: _maker(each, {}, mapping(draw, "draw")) for name, each in diagram.items()}
        return functools.partial(_pick, makers), list(diagram)
    if estimators is None or not callable(diagram):
        raise ValueError(f"{caller} needs a function build(estimator) and a list of estimators, or a dict of diagrams")
    return diagram, estimators


def mapping(value: Any, name: str) -> dict[str, Any]:
    if value is not None and not (isinstance(value, Mapping) and all(isinstance(key, str) for key in value)):
        raise ValueError(f"{name} must be a dict with names as its keys")
    return dict(value or {})


def combinations(grid: dict[str, Any]) -> list[dict[str, Any]]:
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


def _pick(makers: dict[str, Builder], estimator: str, **drawn: Any) -> BlockDiagram:
    return makers[estimator](**drawn)


def _maker(diagram: DiagramSource, keywords: dict[str, Any], draw: Iterable[str]) -> Builder:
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
