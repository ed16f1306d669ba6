"""Named arrays in memory, as MATLAB files and pandas frames hold them."""

import itertools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats import timing
from bdfault.logs.formats.table import Clock, Contents, Request, Table, position, without_infinity


class Stamps(NamedTuple):
    """A column that is read as time. It has a ``per_second`` if its type gives the unit."""

    values: Array
    per_second: float | None = None
    clock: Clock = "numbers"


def read_arrays(
    path: Path,
    request: Request,
    names: Sequence[str],
    numbers: Callable[[int], Array],
    stamps: Callable[[int], Stamps],
    likely: Sequence[str],
) -> Contents:
    """Each column with the time that has its length and, of several, the most of its name: ``gps.t`` for ``gps.h``.

    ``numbers`` and ``stamps`` give the column at a place among the ``names``. ``likely`` are those that may be times.
    """
    contents = Contents(path, names, likely_time=list(likely[:1]))
    asked = {name: position(name, names, path) for name in request.times or likely}
    contents.times = {name for name, place in asked.items() if place is not None}
    times = {place: stamps(place) for place in asked.values() if place is not None and request.columns}
    groups: dict[tuple[int | None, int], dict[str, Array]] = {}
    for name in request.columns:
        if (place := position(name, names, path)) is None or not (times or request.interval):
            continue
        values = without_infinity(path, name, numbers(place))
        fitting = [time for time in times if len(times[time].values) == len(values)]
        if not fitting and not request.interval:
            lengths = " and ".join(f"{names[time]!r} has {len(times[time].values):,}" for time in times)
            raise ValueError(f"{path}: {name!r} has {len(values):,} values, but {lengths}: name its time in --time")
        nearest = max(fitting, key=lambda time: _shared(names[time], names[place]), default=None)
        groups.setdefault((None if request.interval else nearest, len(values)), {})[name] = values
    for (time, rows), columns in groups.items():
        if time is None:
            contents.tables.append(timing.counted(rows, request, columns))
            continue
        title, (values, unit, clock) = names[time], times[time]
        if not request.times:
            contents.notes.append(f"The time of {path.name} is {title!r}: --time changes that.")
        table = Table(values, unit or timing.per_second(path, title, values, request, contents.notes), columns, clock)
        timing.check(path, title, table, request, lambda i: f"row {i + 1}")
        contents.tables.append(table)
    return contents


def _shared(one: str, other: str) -> int:
    """How many levels of structure two names have in common."""
    pairs = zip(one.split(".")[:-1], other.split(".")[:-1], strict=False)
    return len(list(itertools.takewhile(lambda pair: pair[0] == pair[1], pairs)))


def as_floats(values: Array) -> Array:
    with np.errstate(invalid="ignore"):  # some loggers leave signalling NaNs in fields that they do not fill
        return np.array(values, dtype=float)
