"""PX4's ULog, through pyulog. A column is ``topic.field``, or ``topic[1].field`` for a further instance."""

import mmap
import struct
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

from bdfault.logs.formats.table import Contents, Request, folded, library
from bdfault.logs.formats.topics import Topics, read_topics
from bdfault.printing import quiet

MAGIC = b"ULog\x01\x12\x35"

_HEADER = 16  # bytes before the first message
_APPENDED = struct.Struct("<2xc16x3Q")  # the message of flag bits: its type, and where any appended parts start


def read_ulog(path: Path, request: Request) -> Contents:
    return read_topics(path, request, lambda wanted: _topics(_loaded(path, wanted)), {"timestamp": 1e6})


def _loaded(path: Path, wanted: Collection[str] | None) -> Any:
    if wanted is None:
        return _parsed(path, None)
    log = _parsed(path, [name for name in _parsed(path, [], True).message_formats if folded(name) in wanted])
    if log.file_corruption:
        warnings.warn(f"{path} is damaged in places, and pyulog skipped what it could not read", stacklevel=2)
    elif _is_cut_off(path):
        warnings.warn(
            f"{path} ends in the middle of a message, so it was cut off by a loss of power or in copying. What comes "
            "before is read, but the end of the flight may be missing",
            stacklevel=2,
        )
    return log


def _parsed(path: Path, topics: list[str] | None, header_only: bool = False) -> Any:
    pyulog = library("pyulog", "ulog", f"{path} is a ULog file", "export it with ulog2csv")
    try:
        with path.open("rb") as file, quiet():  # pyulog prints its complaints
            return pyulog.ULog(file, topics, parse_header_only=header_only)
    except Exception as error:  # which kinds pyulog raises depends on its version
        raise ValueError(f"{path} is a damaged ULog file ({error}): download it again") from error


def _topics(log: Any) -> Topics:
    return {f"{data.name}[{data.multi_id}]" if data.multi_id else data.name: data.data for data in log.data_list}


def _is_cut_off(path: Path) -> bool:
    """Whether the last message is incomplete, which pyulog passes over. Each is its size, its type and its body."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        kind, *offsets = _APPENDED.unpack(data[_HEADER : _HEADER + _APPENDED.size].ljust(_APPENDED.size, b"\0"))
        # The format lets a part that is appended, such as a crash dump, break into a message.
        at, size = max(_HEADER, *offsets) if kind == b"B" else _HEADER, len(data)
        while at + 3 <= size:
            at += 3 + data[at] + 256 * data[at + 1]
        return at != size
