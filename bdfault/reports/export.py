"""CSV files."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.campaigns.outcome import Outcome
from bdfault.core.numerics.linalg import Array
from bdfault.files import atomic_file


def as_text(value: Any) -> Any:
    """A user's text, marked so that a spreadsheet does not take it for a formula."""
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return "'" + value
    return value


def cells(column: Array) -> list[Any]:
    """Numbers in full precision, whole ones without a point, and NaN as an empty cell."""
    if (np.abs(column) < 2**53).all() and not (column % 1).any():
        return column.astype(np.int64).tolist()
    return [None if value != value else value for value in column.tolist()]


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    with atomic_file(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text)
        writer.writerow(map(as_text, header))
        writer.writerows(rows)
        text.detach()


def write_runs(outcomes: Sequence[Outcome], path: Path) -> None:
    """A row for each run of each case."""
    columns = list(dict.fromkeys(name for outcome in outcomes for name in outcome.columns))

    def rows() -> Iterable[Sequence[Any]]:
        for outcome in outcomes:
            labels = [as_text(value) for value in outcome.labels.values()]
            for chunk in outcome.chunks():
                blank = [None] * len(chunk["run"])
                for row in zip(*(cells(chunk[name]) if name in chunk else blank for name in columns), strict=True):
                    yield [*labels, *row]

    write_csv(path, [*outcomes[0].labels, *columns], rows())
