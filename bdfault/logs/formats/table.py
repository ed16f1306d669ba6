"""What the readers of all formats share: the request, the result, and how names match."""

import importlib
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bdfault.core.numerics.linalg import Array

MOST_BYTES = 2_000_000_000
MOST_ROWS = 10_000_000
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600, "d": 1 / 86400}
EPOCH = datetime(1970, 1, 1)

Clock = Literal["numbers", "times of day", "dates", "dates with a time zone"]


@dataclass(frozen=True)
class Request:
    """What to take from one file. It need have only one of the ``times``, and some of the ``columns``.

    With no ``times`` and no ``interval``, the reader looks for the time. With no ``columns``, it only lists the names.
    """

    times: Sequence[str]
    columns: Sequence[str]
    per_second: float | None = None
    decimal: str | None = None
    encoding: str | None = None
    interval: float | None = None
    date_order: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Table:
    """Columns that share their time stamps, under the names by which they were asked for."""

    stamps: Array  # never falling; for dates, microseconds since 1970
    per_second: float
    columns: dict[str, Array]
    clock: Clock = "numbers"


@dataclass
class Contents:
    """What one file gave."""

    path: Path
    names: Sequence[str]  # all that it offers
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    times: set[str] = field(default_factory=set)  # the names of the request's times that it knows
    timed: bool = False  # whether the format itself says what the time is
    likely_time: list[str] = field(default_factory=list)  # the column that looks like the time, or a date and a clock
    wordy: set[str] = field(default_factory=set)  # the names of columns that seem to hold no numbers
    advice: str = ""  # for a user who misses a column


def folded(name: str) -> str:
    """A name without what people do not see as a difference: case, padding and the form of accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def position(name: str, names: Sequence[str], where: object, *, numbered: bool = True) -> int | None:
    """Where ``name`` is among ``names``. An exact match goes before a folded one, and that before a column's number."""
    exact = [i for i, other in enumerate(names) if other == name]
    found = exact or [i for i, other in enumerate(names) if folded(other) == folded(name)]
    if len(found) > 1:
        places = " and ".join(str(i + 1) for i in found[:5])
        cure = "choose one by its number" if numbered else "give them different names"
        raise ValueError(f"{where}: {name!r} could be any of the columns {places}: {cure}")
    if not found and numbered and name.isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    return found[0] if found else None


def without_infinity(where: object, name: str, values: Array) -> Array:
    if (infinite := np.isinf(values)).any():
        warnings.warn(f"{where}: {infinite.sum():,} infinite values of {name} count as missing", stacklevel=2)
    return np.where(infinite, np.nan, values)


def library(module: str, extra: str, what: str, otherwise: str) -> Any:
    """A module that comes with one of our extras."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ValueError(
            f'{what}: install bdfault with its extra, as pip install ".[{extra}]", or {otherwise}'
        ) from None


def too_many_rows(where: object) -> ValueError:
    return ValueError(f"{where} has more than {MOST_ROWS:,} rows, which is the limit: split it, or thin it out")
