"""ArduPilot's DataFlash logs. A column is ``MESSAGE.Field``, or ``MESSAGE[1].Field`` for a further instance.

Binary logs are read by pymavlink. Text logs are read here, since pymavlink passes over a bad line in silence.
"""

import re
import warnings
from array import array
from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bdfault.logs.formats.table import MOST_BYTES, Contents, Request, folded, library
from bdfault.logs.formats.text import open_text
from bdfault.logs.formats.topics import Topics, read_topics
from bdfault.printing import quiet

MAGIC = b"\xa3\x95\x80"

_FIRST_FORMAT = re.compile(rb"^(\xef\xbb\xbf)?FMT, ?\d+, ?\d+, ?\w+,", re.MULTILINE)
_NOT_NUMBERS = "nNZaM"  # names, arrays and the flight mode, which text logs spell out
_CLOCKS = {"TimeUS": 1e6, "T": 1e3, "TimeMS": 1e3}  # in old GPS messages T is the time, and TimeMS that of the week


class _Format(NamedTuple):
    types: str
    fields: list[str]
    instance: str | None = None  # the field that tells sensors of one kind apart

    @property
    def numeric(self) -> list[tuple[int, str]]:
        pairs = enumerate(zip(self.types, self.fields, strict=False))
        return [(i, field) for i, (kind, field) in pairs if kind not in _NOT_NUMBERS]


def is_text_log(head: bytes) -> bool:
    return bool(_FIRST_FORMAT.search(head[:2000].replace(b"\0", b"").lstrip(b"\xff\xfe")))


def read_ardupilot(path: Path, request: Request) -> Contents:
    with path.open("rb") as file:
        binary = file.read(len(MAGIC)) == MAGIC

    def load(wanted: Collection[str] | None) -> Topics:
        formats, rows = _binary(path, wanted) if binary else _text(path, request.encoding, wanted)
        return {name: topic for kind in rows for name, topic in _instances(kind, formats[kind], rows[kind]).items()}

    return read_topics(path, request, load, _CLOCKS)


def _instances(kind: str, form: _Format, flat: Any) -> Topics:
    names = [field for _, field in form.numeric]
    if not names or not flat:
        return {}
    fields = dict(zip(names, np.array(flat).reshape(-1, len(names)).T, strict=True))
    unmarked = form.types[1:2] == "B" and form.fields[1:2] in (["I"], ["Instance"], ["Inst"], ["IMU"], ["C"])
    if (which := fields.get(form.instance or (form.fields[1] if unmarked else ""))) is None:
        return {kind: fields}
    return {
        f"{kind}[{i:.0f}]" if i else kind: {name: values[which == i] for name, values in fields.items()}
        for i in np.unique(which)
    }


def _binary(path: Path, wanted: Collection[str] | None) -> tuple[dict[str, _Format], dict[str, Any]]:
    what, otherwise = f"{path} is a binary ArduPilot log", "convert it to a .log file in Mission Planner"
    reader = library("pymavlink.DFReader", "ardupilot", what, otherwise)
    rows: dict[str, Any] = defaultdict(lambda: array("d"))
    try:
        with quiet(), reader.DFReader_binary(str(path), zero_time_base=True) as log:
            formats = {f.name: _Format(f.format, f.columns, f.instance_field) for f in log.formats.values()}
            numeric = {kind: form.numeric for kind, form in formats.items() if wanted is None or folded(kind) in wanted}
            while numeric and (message := log.recv_match(type=set(numeric), strict=True)):
                rows[message.get_type()].extend(getattr(message, field) for _, field in numeric[message.get_type()])
            whole = sum(len(own) * log.formats[kind].len for kind, own in enumerate(log.offsets) if len(own))
    except Exception as error:  # pymavlink raises plain Exceptions
        raise ValueError(f"{path} is a damaged ArduPilot log ({error}): download it again") from error
    if wanted is not None and whole != path.stat().st_size:
        warnings.warn(f"{path} is cut off or damaged in places, and only its whole messages are read", stacklevel=2)
    return formats, rows


def _text(
    path: Path, encoding: str | None, wanted: Collection[str] | None
) -> tuple[dict[str, _Format], dict[str, Any]]:
    formats, kinds, numeric = dict[str, _Format](), dict[str, str](), dict[str, list[tuple[int, str]]]()
    rows: dict[str, Any] = defaultdict(lambda: array("d"))
    with open_text(path, MOST_BYTES, encoding) as file:
        for number, line in enumerate(file, 1):
            kind, _, rest = line.partition(",")
            if kind not in numeric and kind not in ("FMT", "FMTU"):
                continue
            cells = [cell.strip() for cell in rest.split(",")]
            if kind == "FMT" and len(cells) > 4:
                kinds[cells[0]], formats[cells[2]] = cells[2], formats.get(cells[2], _Format(cells[3], cells[4:]))
                if not cells[2].startswith("FMT") and (wanted is None or folded(cells[2]) in wanted):
                    numeric[cells[2]] = formats[cells[2]].numeric
            elif (
                kind == "FMTU" and len(cells) > 2 and "#" in cells[2] and (form := formats.get(kinds.get(cells[1], "")))
            ):
                formats[kinds[cells[1]]] = form._replace(
                    instance=dict(zip(cells[2], form.fields, strict=False)).get("#")
                )
            elif kind in numeric:
                try:
                    if len(cells) != len(formats[kind].fields):
                        raise ValueError
                    rows[kind].extend([float(cells[i]) for i, _ in numeric[kind]])
                except ValueError:
                    if wanted is not None:
                        _bad_line(f"{path}, line {number}", kind, formats[kind], last=not line.endswith("\n"))
                else:
                    if wanted is not None and not line.endswith("\n"):
                        warnings.warn(f"{path}, line {number} has no line end, and may be cut off", stacklevel=2)
    return formats, rows


def _bad_line(where: str, kind: str, form: _Format, *, last: bool) -> None:
    if not last:
        raise ValueError(f"{where} does not hold {kind}'s {', '.join(form.fields)}: correct the line, or delete it")
    warnings.warn(f"{where}, the last, is cut off, and is left out", stacklevel=2)
