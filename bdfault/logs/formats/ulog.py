"""PX4's ULog, through pyulog. A column is ``topic.field``, or ``topic[1].field`` for a further instance."""

import mmap
import re
import struct
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats.table import MOST_ROWS, Contents, Request, Table, folded, position, too_many_rows
from bdfault.printing import quiet

MAGIC = b"ULog\x01\x12\x35"

_HEADER = 16  # bytes before the first message
_APPENDED = struct.Struct("<2xc16x3Q")  # the message of flag bits: its type, and where any appended parts start


def read_ulog(path: Path, request: Request) -> Contents:
    asked = {name: re.sub(r"^([^.]*)\[0]\.", r"\1.", name) for name in request.columns}
    wanted = {_topic_and_instance(name)[0] for name in asked}
    log = _parsed(path, [name for name in _parsed(path, [], True).message_formats if folded(name) in wanted])
    if log.file_corruption:
        warnings.warn(f"{path} is damaged in places, and pyulog skipped what it could not read", stacklevel=2)
    elif _is_cut_off(path):
        warnings.warn(
            f"{path} ends in the middle of a message, so it was cut off by a loss of power or in copying. What comes "
            "before is read, but the end of the flight may be missing",
            stacklevel=2,
        )
    topics = _topics(log)
    contents = Contents(path, _columns(topics))
    places = {name: position(spelling, contents.names, path) for name, spelling in asked.items()}
    found = {name: contents.names[place].partition(".") for name, place in places.items() if place is not None}
    for topic, fields in topics.items():
        # Some loggers leave signalling NaNs in fields that they do not fill.
        with np.errstate(invalid="ignore"):
            columns = {name: fields[field].astype(float) for name, (home, _, field) in found.items() if home == topic}
        if columns:
            where = f"{path}, topic {topic}"
            name, time = _time(where, topic, list(fields), request.times)
            contents.times.add(name)
            contents.tables.append(_table(where, time, fields[time].astype(float), columns, request.per_second))
    if not found or any("." in name and name not in found for name in asked):  # so that an error can suggest a name
        contents.names = _columns(_topics(_parsed(path, None)))
    return contents


def _parsed(path: Path, topics: list[str] | None, header_only: bool = False) -> Any:
    try:
        import pyulog
    except ImportError:
        raise ValueError(f'{path} is a ULog file: install bdfault with its extra, as pip install ".[ulog]"') from None
    try:
        with path.open("rb") as file, quiet():  # pyulog prints its complaints
            return pyulog.ULog(file, topics, parse_header_only=header_only)
    except Exception as error:  # which kinds pyulog raises depends on its version
        raise ValueError(f"{path} is a damaged ULog file ({error}): download it again") from error


def _topics(log: Any) -> dict[str, dict[str, Any]]:
    return {f"{data.name}[{data.multi_id}]" if data.multi_id else data.name: data.data for data in log.data_list}


def _columns(topics: dict[str, dict[str, Any]]) -> list[str]:
    return [f"{topic}.{field}" for topic, fields in topics.items() for field in fields]


def _topic_and_instance(name: str) -> tuple[str, str]:
    topic, _, instance = folded(name).partition(".")[0].partition("[")
    return topic, instance.removesuffix("]")


def _is_cut_off(path: Path) -> bool:
    """Whether the last message is incomplete, which pyulog passes over. Each is its size, its type and its body."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        kind, *offsets = _APPENDED.unpack(data[_HEADER : _HEADER + _APPENDED.size].ljust(_APPENDED.size, b"\0"))
        # The format lets a part that is appended, such as a crash dump, break into a message.
        at, size = max(_HEADER, *offsets) if kind == b"B" else _HEADER, len(data)
        while at + 3 <= size:
            at += 3 + data[at] + 256 * data[at + 1]
        return at != size


def _time(where: str, topic: str, fields: list[str], times: Sequence[str]) -> tuple[str, str]:
    """Which of ``times`` is meant for this topic, and the field that it names. The most particular name wins.

    A name with no topic is for the CSV files that are read alongside, unless it starts with "timestamp".
    """
    own, instance = _topic_and_instance(topic)
    for meant in ((own, instance or "0"), (own, "")):
        names = [name for name in times if "." in name and _topic_and_instance(name) == meant]
        if len(set(map(folded, names))) > 1:
            raise ValueError(f"{where} has one time, but --time names {' and '.join(names)}: choose one")
        if names:
            break
    else:
        names = [name for name in times if folded(name).startswith("timestamp") and "." not in name] or ["timestamp"]
    for name in names:
        if (place := position(name.split(".", 1)[-1], fields, where)) is not None:
            return name, fields[place]
    clocks = ", ".join(field for field in fields if "time" in folded(field))
    raise ValueError(f"{where} has no field {names[0].split('.', 1)[-1]!r}: choose --time from {clocks}")


def _table(where: str, time: str, stamps: Array, columns: dict[str, Array], per_second: float | None) -> Table:
    if folded(time).startswith("timestamp"):
        per_second = 1e6
    elif per_second is None:
        raise ValueError(f"{where}: the file does not say in which unit {time!r} counts: give --time-unit")
    if not np.isfinite(stamps).all() or (len(stamps) > 1 and not stamps.any()):
        raise ValueError(f"{where}: the logger did not fill {time!r}: choose another field with --time")
    if len(stamps) > MOST_ROWS:
        raise too_many_rows(where)
    if (back := np.flatnonzero(np.diff(stamps) < 0)).size:
        raise ValueError(
            f"{where}, message {back[0] + 2}: time runs backward, from {stamps[back[0]] / per_second:.6f} s to "
            f"{stamps[back[0] + 1] / per_second:.6f} s. Export the topic with ulog2csv, and sort or split it"
        )
    for name, values in columns.items():
        if (infinite := np.isinf(values)).any():
            warnings.warn(f"{where}: {infinite.sum():,} infinite values of {name} count as missing", stacklevel=2)
            values[infinite] = np.nan
    return Table(stamps, per_second, columns)
