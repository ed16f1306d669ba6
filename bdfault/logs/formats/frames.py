"""pandas frames. The index counts as a column, under its own name or as "index"."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats.arrays import Stamps, read_arrays
from bdfault.logs.formats.table import EPOCH, Contents, Request
from bdfault.logs.formats.timing import likely_times


def is_frame(source: object) -> bool:
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def read_frame(frame: Any, label: Path, request: Request) -> Contents:
    pandas = sys.modules["pandas"]
    if frame.empty:
        raise ValueError(f"{label} is empty: give a frame with rows and columns")
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    names = [".".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    if (index := str(frame.index.name or "index")) not in names:
        names, columns = [index, *names], [frame.index.to_series(), *columns]

    def numbers(i: int) -> Array:
        if columns[i].dtype.kind in "biufO":
            try:
                return np.array(pandas.to_numeric(columns[i]).to_numpy(float, na_value=np.nan))
            except (TypeError, ValueError):
                pass
        raise ValueError(
            f"{label}: {names[i]!r} holds {columns[i].dtype}, not real numbers: convert it with pandas.to_numeric, or "
            "if it is the time with pandas.to_datetime"
        )

    def stamps(i: int) -> Stamps:
        column = columns[i]
        if column.dtype.kind == "m":
            return Stamps((column / pandas.Timedelta(1, "us")).to_numpy(float), 1e6)
        if column.dtype.kind != "M":
            return Stamps(numbers(i))
        zoned = column.dt.tz is not None
        since = (column.dt.tz_convert(None) if zoned else column).dt.round("us").dt.as_unit("us") - EPOCH
        micros = (since / pandas.Timedelta(1, "us")).to_numpy(float)
        return Stamps(micros, 1e6, "dates with a time zone" if zoned else "dates")

    typed = [name for name, column in zip(names, columns, strict=True) if column.dtype.kind in "mM"]
    return read_arrays(label, request, names, numbers, stamps, (typed or likely_times(names))[:1])
