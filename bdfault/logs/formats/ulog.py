"""PX4's ULog, through pyulog. A column is ``topic.field``, or ``topic[1].field`` for a further instance."""

import contextlib
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.logs.formats.table import MOST_ROWS, Contents, Request, Table, folded, position, too_many_rows

MAGIC = b"ULog\x01\x12\x35"


def read_ulog(path: Path, request: Request) -> Contents:
    asked = {
        name: name.replace("[0].", ".", 1) if "[0]" in name.partition(".")[0] else name for name in request.columns
    }
    topics = _topics(path, [folded(name).partition(".")[0].partition("[")[0] for name in asked])
    contents = Contents(path, [f"{topic}.{field}" for topic, fields in topics.items() for field in fields])
    places = {name: position(spelling, contents.names, path) for name, spelling in asked.items()}
    found = {name: contents.names[place].partition(".") for name, place in places.items() if place is not None}
    for topic, fields in topics.items():
        # Some loggers leave signalling NaNs in fields that they do not fill.
        with np.errstate(invalid="ignore"):
            columns = {name: fields[field].astype(float) for name, (home, _, field) in found.items() if home == topic}
        if columns:
            contents.tables.append(_table(f"{path}, topic {topic}", fields, columns, request))
    if not found or any("." in name and name not in found for name in asked):  # so that an error can suggest a name
        contents.names = [f"{topic}.{field}" for topic, fields in _topics(path, None).items() for field in fields]
    return contents


def _topics(path: Path, wanted: list[str] | None) -> dict[str, dict[str, Any]]:
    try:
        import pyulog
    except ImportError:
        raise ValueError(f'{path} is a ULog file: install bdfault with its extra, as pip install ".[ulog]"') from None
    try:
        with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):  # pyulog prints its complaints
            log = pyulog.ULog(file, wanted)
    except Exception as error:  # which kinds pyulog raises depends on its version
        raise ValueError(f"{path} is a damaged ULog file ({error}): download it again") from error
    if log.file_corruption:
        warnings.warn(f"{path} is damaged in places, and pyulog skipped what it could not read", stacklevel=2)
    return {f"{data.name}[{data.multi_id}]" if data.multi_id else data.name: data.data for data in log.data_list}


def _table(where: str, fields: dict[str, Any], columns: dict[str, Any], request: Request) -> Table:
    # Other names are for the CSV files that are read alongside.
    time = next((name for name in map(folded, request.times) if name.startswith("timestamp")), "timestamp")
    if time not in fields:
        raise ValueError(f"{where} has no field {time!r}: leave --time out, to use its timestamp")
    stamps = fields[time].astype(float)
    if len(stamps) > MOST_ROWS:
        raise too_many_rows(where)
    if (back := np.flatnonzero(np.diff(stamps) < 0)).size:
        raise ValueError(
            f"{where}, message {back[0] + 2}: time runs backward, from {stamps[back[0]] / 1e6:.6f} s to "
            f"{stamps[back[0] + 1] / 1e6:.6f} s. Export the topic with ulog2csv, and sort or split it"
        )
    for name, values in columns.items():
        if (infinite := np.isinf(values)).any():
            warnings.warn(f"{where}: {infinite.sum():,} infinite values of {name} count as missing", stacklevel=2)
            values[infinite] = np.nan
    return Table(stamps, 1e6, columns)
