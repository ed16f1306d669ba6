"""``read_log()``: columns from one or more files, on one line of time."""

import difflib
import os
import warnings
from collections.abc import Sequence
from datetime import UTC, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bdfault.core.numerics.arguments import known_name
from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats import ulog
from bdfault.logs.formats.cells import EPOCH
from bdfault.logs.formats.delimited import read_delimited
from bdfault.logs.formats.table import MOST_BYTES, PER_SECOND, Contents, Request, Table, folded
from bdfault.logs.formats.text import first_bytes
from bdfault.logs.held import fresh_samples
from bdfault.logs.log import MOST_CHANNELS, Log, filled

Names = str | Sequence[str]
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
    paths: PathLike | Sequence[PathLike],
    *,
    measure: Names,
    time: Names = (),
    inputs: Names = (),
    held: Names = (),
    fresh: Names = (),
    time_unit: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Log:
    """Read CSV or ULog files into one log.

    ``time`` is the column of time stamps, or several names if the files differ; a ULog file needs none. A column in
    ``measure`` or ``inputs`` may be written ``file:column``. Slow channels that are held between samples are found
    and fused once; ``held`` and ``fresh`` name those for which you know better. ``time_unit`` is s (the default), ms,
    us, ns, min, h or d. ``decimal`` is "point" or "comma". These and ``encoding`` are asked for when in doubt.
    """
    files = [Path(path).expanduser() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    measure, time, inputs = _names(measure), _names(time), _names(inputs)
    if not files or not measure:
        raise ValueError("name at least one file, and one column to measure")
    if max(len(measure), len(inputs)) > MOST_CHANNELS:
        raise ValueError(f"the limit is {MOST_CHANNELS} measured columns and as many inputs: name fewer")
    if len({path.resolve() for path in files}) < len(files):
        raise ValueError("a file is named twice, so its samples would be fused twice: name each once")
    per_second = None if time_unit is None else PER_SECOND[known_name(time_unit, PER_SECOND, "unit of time")]
    mark = None if decimal is None else _DECIMALS[known_name(decimal, _DECIMALS, "decimal mark")]

    labels = _labels(files)
    asked = [{name: _column_in(name, path, files) for name in (*measure, *inputs)} for path in files]
    read = [
        _read(path, Request(time, [column for column in names.values() if column], per_second, mark, encoding))
        for path, names in zip(files, asked, strict=True)
    ]
    measured = [source for name in measure for source in _sources(name, read, asked, labels)]
    driving = [source for name in inputs for source in _sources(name, read, asked, labels)]
    _check_choice(read, measured, driving, inputs)
    idle = [name for name in time if not any(name in contents.times for contents in read)]
    if idle and any(map(_is_ulog, files)):
        warnings.warn(
            f"--time {','.join(idle)} is ignored, since it is the time of nothing that is read. For a ULog file, write "
            "topic.field with a topic that is read, or leave --time out to use each topic's timestamp",
            stacklevel=2,
        )
    return _joined(read, measured, driving, _told(measured, _names(held), _names(fresh)))


def _names(names: Names) -> list[str]:
    listed = [names] if isinstance(names, str) else names
    if not isinstance(listed, Sequence) or not all(isinstance(name, str) and name.strip() for name in listed):
        raise ValueError(f"columns are chosen by the names in the header, not by {names!r:.60}")
    return [name.strip() for name in listed]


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


def _is_ulog(path: Path) -> bool:
    return first_bytes(path, MOST_BYTES).startswith(ulog.MAGIC)


def _read(path: Path, request: Request) -> Contents:
    if _is_ulog(path):
        return ulog.read_ulog(path, request)
    contents = read_delimited(path, request)
    contents.times = {name for name in request.times if folded(name) in map(folded, contents.names)}
    if not contents.times:
        if not request.times:
            raise ValueError(f"say with --time which column of {path} is the time. {_offer('time', contents.names)}")
        wanted = " or ".join(map(repr, request.times))
        raise ValueError(f"{path} has no time column {wanted}. {_offer(request.times[0], contents.names)}")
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
        raise ValueError(f"no column {name!r} in {' or '.join(str(contents.path) for contents in searched)}. {offer}")
    return [
        _Source(name if len(found) == 1 else f"{labels[path]}:{column}", name, table, table.columns[column])
        for path, column, table in found
    ]


def _offer(name: str, names: Sequence[str]) -> str:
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
            meant = [s.name for s in measured if folded(name) in (folded(s.name), folded(s.asked))]
            for channel in meant or [known_name(name, [source.name for source in measured], "measured column")]:
                if told.setdefault(channel, verdict) != verdict:
                    raise ValueError(f"{channel!r} is named as both held and fresh: choose one")
    return told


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
    if dated:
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
