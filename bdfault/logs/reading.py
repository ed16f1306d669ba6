"""``read_log()``: columns from one or more files, on one line of time."""

import difflib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.numerics.arguments import known_name, number, positive
from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats.choice import reader_for
from bdfault.logs.formats.dates import ORDERS
from bdfault.logs.formats.frames import is_frame, read_frame
from bdfault.logs.formats.table import EPOCH, PER_SECOND, Contents, Request, Table, folded
from bdfault.logs.held import fresh_samples
from bdfault.logs.log import MOST_CHANNELS, Log, filled

Names = str | int | Sequence[str | int]
PathLike = str | os.PathLike[str]

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_NAMES_SHOWN = 30


class _Source(NamedTuple):
    """A column that was found."""

    name: str
    asked: str
    table: Table
    values: Array


def read_log(
    paths: PathLike | Sequence[PathLike] | Any,
    *,
    measure: Names,
    time: Names = (),
    inputs: Names = (),
    held: Names = (),
    fresh: Names = (),
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    interval: float | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    scale: Mapping[str, float] | None = None,
) -> Log:
    """Read CSV, Excel, MATLAB, ULog or ArduPilot files, or pandas frames, into one log.

    A column is given by its name, by its number from 1, or as ``file:column``. ``time`` is the column of time stamps,
    a date and a clock, or several names if the files differ. Without it the time is looked for, unless ``interval``
    gives the seconds between rows. ``scale`` multiplies columns that are in other units, as ``{"alt_ft": 0.3048}``.
    Slow channels that are held between samples are found and fused once; ``held`` and ``fresh`` name those for which
    you know better. ``time_unit`` is s (the default), ms, us, ns, min, h or d. ``decimal`` is "point" or "comma", and
    ``date_order`` is "dmy", "mdy" or "ymd". These, ``encoding`` and ``sheet`` are asked for when in doubt.
    """
    files, frames = _files(paths)
    measure, time, inputs = _names(measure), _names(time), _names(inputs)
    if not files or not measure:
        raise ValueError("name at least one file, and one column to measure")
    if max(len(measure), len(inputs)) > MOST_CHANNELS:
        raise ValueError(f"the limit is {MOST_CHANNELS} measured columns and as many inputs: name fewer")
    if len({path.resolve() for path in files}) < len(files):
        raise ValueError("a file is named twice, so its samples would be fused twice: name each once")
    per_second = None if time_unit is None else PER_SECOND[known_name(time_unit, PER_SECOND, "unit of time")]
    mark = None if decimal is None else _DECIMALS[known_name(decimal, _DECIMALS, "decimal mark")]
    if interval is not None and time:
        raise ValueError("--interval is for a log with no column of time: give that or --time, not both")
    interval = None if interval is None else positive(interval, "interval")
    order = None if date_order is None else known_name(date_order, ORDERS, "order of a date")
    request = Request(time, (), per_second, mark, encoding, interval, order, sheet)

    labels = _labels(files)
    asked = [{name: _column_in(name, path, files) for name in (*measure, *inputs)} for path in files]
    read = [
        _read(path, frames, replace(request, columns=[column for column in names.values() if column]))
        for path, names in zip(files, asked, strict=True)
    ]
    measured = [source for name in measure for source in _sources(name, read, asked, labels)]
    driving = [source for name in inputs for source in _sources(name, read, asked, labels)]
    _check_choice(read, measured, driving, inputs)
    idle = [name for name in time if not any(name in contents.times for contents in read)]
    if idle and any(contents.timed for contents in read):
        warnings.warn(
            f"--time {','.join(idle)} is ignored, since it is the time of nothing that is read. In a log of topics, "
            "write topic.field with a topic that is read, or leave --time out to use each topic's timestamp",
            stacklevel=2,
        )
    told = _told(measured, _names(held), _names(fresh))
    measured, driving = _scaled(measured, driving, scale or {}, read[0].notes)
    return _joined(read, measured, driving, told)


def contents_of(paths: Sequence[PathLike], *, encoding: str | None, sheet: str | None) -> list[Contents]:
    """What each file offers."""
    return [reader_for(path)(path, Request((), (), encoding=encoding, sheet=sheet)) for path in _files(paths)[0]]


def _files(paths: Any) -> tuple[list[Path], dict[Path, Any]]:
    """The files, among which each frame has a name of its own, and the frames by those names."""
    given = [paths] if isinstance(paths, str | os.PathLike) or is_frame(paths) else paths
    given = list(given) if isinstance(given, Iterable) else [given]
    if wrong := [one for one in given if not (isinstance(one, str | os.PathLike) or is_frame(one))]:
        raise ValueError(
            f"a log is read from a file's name or a pandas frame, not a {type(wrong[0]).__name__}: for arrays, use "
            "bdfault.Log(t, y)"
        )
    files = [Path(f"frame{i}") if is_frame(one) else Path(one).expanduser() for i, one in enumerate(given, 1)]
    return files, {path: one for path, one in zip(files, given, strict=True) if is_frame(one)}


def _names(names: Names) -> list[str]:
    listed = [names] if isinstance(names, str | int) else names
    if not isinstance(listed, Sequence) or not all(
        isinstance(name, str | int) and str(name).strip() for name in listed
    ):
        raise ValueError(f"columns are chosen by the names in the header or by number, not by {names!r:.60}")
    return [str(name).strip() for name in listed]


def _labels(files: list[Path]) -> dict[Path, str]:
    """The shortest names that tell the files apart."""
    stems = [path.stem for path in files]
    return {path: path.stem if stems.count(path.stem) == 1 else str(path) for path in files}


def _column_in(name: str, file: Path, files: list[Path]) -> str | None:
    """The column that a name asks of this file; ``None`` if it names another file."""

    def without_prefix(path: Path) -> str | None:
        prefixes = (f"{spelling}:" for spelling in (path, path.name, path.stem))
        return next((name.removeprefix(prefix) for prefix in prefixes if name.startswith(prefix)), None)

    return without_prefix(file) or (None if any(map(without_prefix, files)) else name)


def _read(path: Path, frames: dict[Path, Any], request: Request) -> Contents:
    contents = read_frame(frames[path], path, request) if path in frames else reader_for(path)(path, request)
    if contents.timed or request.interval or contents.tables:
        return contents
    if request.times and not contents.times:
        wanted = " or ".join(map(repr, request.times))
        raise ValueError(f"{path} has no time column {wanted}. {_offer(request.times[0], contents.names)}")
    if not request.times and not contents.likely_time:
        raise ValueError(
            f"say with --time which column of {path} is the time, or with --interval how many seconds lie between its "
            f"rows. {_offer('time', contents.names)}"
        )
    return contents


def _sources(
    name: str, read: list[Contents], asked: list[dict[str, str | None]], labels: dict[Path, str]
) -> list[_Source]:
    """The column of that name in each file that has one."""
    found = [
        (contents.path, column, table)
        for contents, names in zip(read, asked, strict=True)
        for table in contents.tables
        if (column := names[name]) is not None and column in table.columns
    ]
    if not found:
        searched = [contents for contents, names in zip(read, asked, strict=True) if names[name]]
        offer = _offer(name, [column for contents in searched for column in contents.names])
        offer += "".join({f". {contents.advice}" for contents in searched if contents.advice})
        raise ValueError(f"no column {name!r} in {' or '.join(str(contents.path) for contents in searched)}. {offer}")
    return [
        _Source(name if len(found) == 1 else f"{labels[path]}:{column}", name, table, table.columns[column])
        for path, column, table in found
    ]


def _offer(name: str, names: Sequence[str]) -> str:
    names = [other for other in names if other]
    spellings = {folded(other): other for other in names}
    close = difflib.get_close_matches(folded(name), spellings, n=1, cutoff=0.5)
    shown = ", ".join(repr(other[:60]) for other in names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)
    garbled = not name.isascii() and not "".join(names).isascii()
    return (
        (f"Did you mean {spellings[close[0]]!r}? " if close else "")
        + (f"The columns are: {shown}" if names else "It has no data")
        + ". If these look garbled, name the code page with --encoding" * garbled
    )


def _check_choice(read: list[Contents], measured: list[_Source], driving: list[_Source], inputs: list[str]) -> None:
    for contents in read:
        if not contents.tables:
            raise ValueError(
                f"{contents.path} has none of the chosen columns: leave it out. {_offer('', contents.names)}"
            )
    if len(driving) > len(inputs):
        raise ValueError(f"an input is in several files: choose among {', '.join(s.name for s in driving)}")
    for i, source in enumerate(measured):
        for other in measured[:i]:
            same_name = folded(source.name).rpartition(":")[2] == folded(other.name).rpartition(":")[2]
            if same_name and source.table is other.table and np.array_equal(source.values, other.values, True):
                raise ValueError(f"{source.name!r} is measured twice, so it would be fused twice: name it once")
    for source in driving:
        if np.isnan(source.values).all():
            raise ValueError(f"the input {source.name!r} has no numbers at all: choose another column")
    if len(clocks := {table.clock for contents in read for table in contents.tables}) > 1:
        raise ValueError(f"the files give time as {' and as '.join(sorted(clocks))}: put them on one clock")


def _told(measured: list[_Source], held: list[str], fresh: list[str]) -> dict[str, bool]:
    """Whether each channel is held, for those of which the user has said."""
    told: dict[str, bool] = {}
    for names, verdict in ((held, True), (fresh, False)):
        for name in names:
            for channel in _meant(name, measured, "measured column"):
                if told.setdefault(channel, verdict) != verdict:
                    raise ValueError(f"{channel!r} is named as both held and fresh: choose one")
    return told


def _meant(name: str, sources: list[_Source], kind: str) -> list[str]:
    meant = [s.name for s in sources if folded(name) in (folded(s.name), folded(s.asked))]
    return meant or [known_name(name, [source.name for source in sources], kind)]


def _scaled(
    measured: list[_Source], driving: list[_Source], scale: Mapping[str, float], notes: list[str]
) -> tuple[list[_Source], list[_Source]]:
    if not isinstance(scale, Mapping):
        raise ValueError(f"scale gives a factor for each column by name, as {{'alt_ft': 0.3048}}, not {scale!r:.60}")
    factors: dict[str, float] = {}
    for name, factor in scale.items():
        if not (factor := number(factor, f"the scale of {name}", -1e30, 1e30)):
            raise ValueError(f"the scale of {name} is 0: give the factor that turns it into the model's units")
        factors |= dict.fromkeys(_meant(str(name), measured + driving, "column to scale"), factor)
    notes += [f"{name} is multiplied by {factor:g}." for name, factor in factors.items()]

    def each(sources: list[_Source]) -> list[_Source]:
        return [s._replace(values=s.values * factors[s.name]) if s.name in factors else s for s in sources]

    return each(measured), each(driving)


def _joined(read: list[Contents], measured: list[_Source], driving: list[_Source], told: dict[str, bool]) -> Log:
    tables = [table for contents in read for table in contents.tables]
    notes = [note for contents in read for note in contents.notes]
    dated = tables[0].clock != "numbers"
    zero = min(table.stamps[0] for table in tables) if dated else 0.0
    times = [(table.stamps - zero) / table.per_second for table in tables]
    if max(own[0] for own in times) > min(own[-1] for own in times):
        spans = ", ".join(f"{own[0]:.12g} to {own[-1]:.12g} s" for own in times)
        warnings.warn(f"the logs do not overlap in time ({spans}): check that they share a clock", stacklevel=3)
    t, places = _merged(times)
    rows = {id(table): place for table, place in zip(tables, places, strict=True)}

    y, u = np.full((len(t), len(measured)), np.nan), np.full((len(t), len(driving)), np.nan)
    for i, (name, _, table, values) in enumerate(measured):
        new, remark = fresh_samples(t[rows[id(table)]], values, told.get(name))
        y[rows[id(table)][new], i] = values[new]
        notes += [f"{name} {remark}"] if remark else []
    for i, (name, _, table, values) in enumerate(driving):
        u[rows[id(table)], i] = values
        if np.isnan(u[0, i]):
            notes.append(f"{name} starts late, and its first value is taken to hold before then.")
    log = Log(t, y, filled(u) if driving else None, channels=[source.name for source in measured])
    if tables[0].clock == "times of day":
        notes.append(f"Times are seconds since {timedelta(microseconds=zero)} on the clock.")
    elif dated:
        log.origin = (EPOCH + timedelta(microseconds=zero)).replace(tzinfo=None if tables[0].clock == "dates" else UTC)
        notes.append(f"Times are seconds since {log.origin.isoformat()}.")
    log.notes = tuple(notes)
    return log


def _merged(times: list[Array]) -> tuple[Array, list[Array]]:
    """All the times in order, and where each table's rows go. Tables share a row where their stamps are equal."""
    distinct = np.unique(np.concatenate(times))
    counts = np.max([np.searchsorted(t, distinct, "right") - np.searchsorted(t, distinct) for t in times], axis=0)
    merged = np.repeat(distinct, counts)
    return merged, [np.searchsorted(merged, t) + np.arange(len(t)) - np.searchsorted(t, t) for t in times]
