"""What the readers of all formats share: the request, the result, and how names match."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from bdfault.core.numerics.linalg import Array

MOST_BYTES = 2_000_000_000
MOST_ROWS = 10_000_000
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600, "d": 1 / 86400}

Clock = Literal["numbers", "dates", "dates with a time zone"]


@dataclass(frozen=True)
class Request:
    """What to take from one file. It need have only one of the ``times``, and some of the ``columns``."""

    times: Sequence[str]
    columns: Sequence[str]
    per_second: float | None = None
    decimal: str | None = None
    encoding: str | None = None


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


def folded(name: str) -> str:
    """A name without what people do not see as a difference: case, padding and the form of accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def position(name: str, names: Sequence[str], where: object) -> int | None:
    """Where ``name`` is among ``names``. An exact match goes before a folded one."""
    exact = [i for i, other in enumerate(names) if other == name]
    found = exact or [i for i, other in enumerate(names) if folded(other) == folded(name)]
    if len(found) > 1:
        places = " and ".join(str(i + 1) for i in found[:5])
        raise ValueError(f"{where}: {name!r} could be any of the columns {places}: give them different names")
    return found[0] if found else None


def too_many_rows(where: object) -> ValueError:
    return ValueError(f"{where} has more than {MOST_ROWS:,} rows, which is the limit: split it, or thin it out")
