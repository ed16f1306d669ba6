"""What a search found, as plain data, and the file that keeps it."""

import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bdfault.blocks._roles import Margin
from bdfault.campaigns.case import Case
from bdfault.campaigns.rare.diagram import DiagramProblem
from bdfault.campaigns.rare.evidence import Chance, counted, descended
from bdfault.campaigns.rare.inputs import Layout
from bdfault.campaigns.rare.ladder import Ladder
from bdfault.campaigns.rare.problem import Failure
from bdfault.campaigns.rare.search import ENOUGH, Search
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Stream
from bdfault.files import atomic_file

FORMAT = 1
_KOLMOGOROV = 1.63  # the distance that one in a hundred samples of size n passes by chance, times √n


class Findings(NamedTuple):
    record: dict[str, Any]  # ready for JSON
    inputs: dict[str, Array]  # of the steered failures, by their place in the record

    @property
    def layout(self) -> Layout:
        return Layout({Stream(key, uniform, size): ticks for key, uniform, size, ticks in self.record["streams"]})

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {"record": np.array(json.dumps({"format": FORMAT} | self.record))} | self.inputs
        with atomic_file(path) as file:
            np.savez(file, **arrays)


def load(path: Path) -> Findings:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        record = json.loads(arrays.pop("record").item())
        version = record.pop("format")
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        why = getattr(error, "strerror", None) or "it is damaged, or another kind of file"
        raise ValueError(f"cannot read a risk from {path} ({why}): name the folder that was given as out") from error
    if version != FORMAT:
        raise ValueError(f"{path} has format {version}, and this bdfault reads format {FORMAT}: upgrade bdfault")
    return Findings(record, arrays)


def findings(search: Search, problem: DiagramProblem, case: Case) -> Findings:
    shapes = {address: values.shape[1:] for address, values in case.drawn(np.arange(1)).items()}
    names = [f"{address}{list(index) or ''}" for address, shape in shapes.items() for index in np.ndindex(shape)]
    failures, ordinary = search.failures(), search.ordinary
    unsafe = int(ordinary.flags.any(1).sum())
    ladders: list[Any] = search.ladders or [None] * len(problem.margins)
    record = {
        "overall": search.chance()._asdict(),
        "runs": search.runs,
        "counted": {"runs": len(ordinary.runs), "unsafe": unsafe, "bounds": counted(unsafe, len(ordinary.runs)).bounds},
        "kinds": {kind: search.chance(i)._asdict() for i, kind in enumerate(problem.kinds)},
        "notes": list(_notes(search, problem.margins)),
        "curves": [
            _curve(margin, ladder, margins)
            for margin, ladder, margins in zip(problem.margins, ladders, ordinary.margins.T, strict=True)
        ],
        "drivers": sorted(_drivers(search, names), key=lambda driver: -driver["separation"]),
        "failures": [_failure(failure, problem, case, shapes) for failure in failures],
        "streams": [[*stream, ticks] for stream, ticks in (problem.layout.ticks if problem.layout else {}).items()],
    }
    inputs = {str(i): failure.inputs for i, failure in enumerate(failures) if failure.inputs is not None}
    return Findings(json.loads(json.dumps(record)), inputs)


def _notes(search: Search, margins: list[Margin]) -> Iterator[str]:
    if search.obstacle:
        yield f"Fell back on counting, because {search.obstacle}."
    troubled: dict[str, list[str]] = {}
    for ladder in search.ladders:
        if ladder.trouble:
            margin = margins[ladder.margin]
            limit = f"{margin.figure} {'above' if margin.above else 'below'} {margin.limit:g} {margin.unit}".strip()
            what = f"{margin.figure!r}, which has no margin" if margin.figure in margin.risks else limit
            troubled.setdefault(ladder.trouble, []).append(what)
    for trouble, limits in troubled.items():
        yield f"Fell back on counting for {', and for '.join(limits)}: {trouble}."


def _curve(margin: Margin, ladder: Ladder | None, ordinary: Array) -> dict[str, Any]:
    """The probability of passing other limits than the margin's own."""
    points: dict[float, Chance] = {}  # by how far the limit is moved to the safe side
    if ladder is None or ladder.trouble or (ordinary < 0).sum() >= ENOUGH:
        ranks = np.geomspace(1, len(ordinary), 40).astype(int) - 1
        for shift in np.r_[np.sort(ordinary)[ranks], 0.0]:
            points[shift] = counted(int((ordinary < shift).sum()), len(ordinary))
    else:
        for level in ladder.levels:
            first, last, margins = level is ladder.levels[0], level is ladder.levels[-1], level.flown.margins
            shares = [0.98, 0.9, 0.75] * first + [0.6, 0.35, 0.2] + [0.1] * last
            shifts = np.quantile(margins[:, ladder.margin], shares, method="lower")
            for shift in np.r_[shifts, [0.0] * (last and ladder.reached)]:
                if (past := margins[:, ladder.margin] < shift).any():
                    points[shift] = descended(level.shares(past))
    shifts = np.array(
        sorted((shift for shift in points if np.isfinite(shift) and points[shift].resolved), reverse=True)
    )
    return margin._asdict() | {
        "limits": _figures(margin, shifts).tolist(),
        "probability": [points[shift].probability for shift in shifts],
        "low": [points[shift].bounds[0] for shift in shifts],
        "high": [points[shift].bounds[1] for shift in shifts],
    }


def _figures(margin: Margin, margins: Array) -> Array:
    return margin.limit - margins if margin.above else margin.limit + margins


def _drivers(search: Search, names: list[str]) -> Iterator[dict[str, Any]]:
    """How each drawn parameter's distribution among the unsafe runs differs from its own."""
    drawn, weights, worth = search.unsafe()
    for name, usual, unsafe in zip(names, np.sort(search.ordinary.drawn.T), drawn.T, strict=True):
        if not worth or usual[0] == usual[-1]:
            continue
        order = np.argsort(unsafe)
        values, below = unsafe[order], np.r_[0.0, np.cumsum(weights[order])] / weights.sum()
        gaps = (
            below[values.searchsorted(values, side)] - usual.searchsorted(values, side) / len(usual)
            for side in ("left", "right")
        )
        separation = float(max(np.abs(gap).max() for gap in gaps))
        yield {
            "parameter": name,
            "separation": separation,
            "drives": bool(separation > _KOLMOGOROV / np.sqrt(worth)),
            "usual": np.quantile(usual, [0.05, 0.5, 0.95]).tolist(),
            "unsafe": values[below[1:].searchsorted([0.05, 0.5, 0.95])].tolist(),
        }


def _failure(
    failure: Failure, problem: DiagramProblem, case: Case, shapes: dict[str, tuple[int, ...]]
) -> dict[str, Any]:
    (run,), (margins,), (flags,), (drawn,), _ = failure.flown
    values = np.split(drawn, np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()], dtype=int))
    given = {key: value.reshape(shapes[key]).tolist() for key, value in zip(shapes, values, strict=False)}
    whole = [
        key for key in case.arguments if hasattr(case.draw[key], "pmf") and not given[key] % 1
    ]  # as Case gives them
    reached = zip(problem.margins, margins, strict=True)
    return {
        "run": int(run),
        "steered": failure.inputs is not None,
        "risks": [kind for kind, flag in zip(problem.kinds, flags, strict=True) if flag],
        "figures": {margin.figure: float(_figures(margin, left)) for margin, left in reached if -np.inf < left < 0},
        "drawn": given | {key: int(given[key]) for key in whole},
    }
