"""From the text of cells to numbers. What could be read in two ways is refused."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats.table import Clock

_MISSING = frozenset({"na", "n/a", "#n/a", "null", "none"})
_WITH_UNIT = re.compile(
    r"\s*([-+−]?[\d.,' \xa0]*\d\.?(?:[eE][-+]?\d+)?)\s*((?![eE]\s*$)(?:[^\W\d_]|[%°/·²³])+(?:\^-?\d|(?<=/s)2)?)\s*"
)
_LARGEST = 1e100  # so that squares and their sums stay finite
_MARKS = {".": "point", ",": "comma"}
_COULD_BE_THOUSANDS = re.compile(r"\s*[-+−]?[1-9]\d{0,2}[.,]\d{3}\s*")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'\s])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or cell.strip().lower() in ("", "nan")


class Column:
    """One column, parsed a batch of rows at a time."""

    clock: Clock = "numbers"

    def __init__(self, path: Path, name: str) -> None:
        self.path, self.name, self.notes = path, name, list[str]()
        self._parts: list[Array] = []

    def add(self, cells: Sequence[str], lines: Sequence[int]) -> None:
        self._parts.append(self._parse(cells, lines))

    def values(self) -> Array:
        return np.concatenate(self._parts)

    def at(self, line: int, cell: str) -> str:
        return f"{self.path}, line {line}: {cell.strip()[:40]!r} in column {self.name!r}"

    def _parse(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        raise NotImplementedError


class Numbers(Column):
    """Unless told the decimal mark, it takes any mark for one, and keeps the evidence for :func:`check_marks`."""

    def __init__(self, path: Path, name: str, decimal: str | None, *, is_time: bool = False) -> None:
        super().__init__(path, name)
        self._decimal, self._is_time = decimal, is_time
        self.seen: dict[str, str] = {}  # each mark's first place
        self.sure: set[str] = set()  # the marks that some cell shows to be decimal
        self.has_whole_numbers = False
        self.unit: str | None = None  # what follows each number, once a cell has shown it

    def _parse(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        if self.unit is None and (first := next((cell for cell in cells if not is_missing(cell)), None)):
            self.unit = found[2] if (found := _WITH_UNIT.fullmatch(first)) else ""
            if self.unit:
                self.notes.append(f"{self.path}: the numbers in {self.name!r} are in {self.unit}.")
        if self.unit:
            cells = [self._bare(cell, line) for cell, line in zip(cells, lines, strict=True)]
        text = "".join(cells)
        marks = [mark for mark in _MARKS if mark in text]
        try:
            if "_" in text or (self._decimal and set(marks) - {self._decimal}):
                raise ValueError
            plain = [cell.replace(",", ".") for cell in cells] if "," in marks else cells
            values = np.array([float(cell or "nan") for cell in plain])
        except ValueError:
            values = np.array([self._one(cell, line) for cell, line in zip(cells, lines, strict=True)])
        if (huge := np.flatnonzero(np.abs(values) > _LARGEST)).size:
            raise ValueError(f"{self.at(lines[huge[0]], cells[huge[0]])} is infinite or too large: correct it")
        if self._decimal is None:
            self._gather_evidence(cells, lines, marks, values)
        return values

    def _bare(self, cell: str, line: int) -> str:
        if (found := _WITH_UNIT.fullmatch(cell)) and found[2] == self.unit:
            return found[1]
        if is_missing(cell.strip().removesuffix(self.unit or "")) or is_missing(cell):
            return ""
        raise ValueError(f"{self.at(line, cell)} is not in {self.unit} like those above it: give the column one unit")

    def _one(self, cell: str, line: int) -> float:
        text = cell.strip().replace("−", "-")
        if text.lower() in _MISSING:
            self.notes = self.notes or [f"{self.at(line, cell)}, and any like it, counts as an empty cell."]
            return np.nan
        if self._decimal and (grouped := _GROUPED[self._decimal].fullmatch(text)):
            text = text.replace(grouped[1], "")
        try:
            if "_" in text or (self._decimal and any(mark in text for mark in _MARKS if mark != self._decimal)):
                raise ValueError
            return float(text.replace(",", ".") or "nan")
        except ValueError:
            raise ValueError(f"{self.at(line, cell)} {self._complaint(text)}") from None

    def _complaint(self, text: str) -> str:
        if self._decimal:
            return f"is not a number with a decimal {_MARKS[self._decimal]}: correct the cell, or --decimal"
        if mark := next((mark for mark, pattern in _GROUPED.items() if pattern.fullmatch(text)), None):
            return f"seems to have a thousands separator: if so, give --decimal {_MARKS[mark]}"
        if self._is_time:
            return "is not a time: give numbers throughout, or dates such as 2024-03-31T14:05:00.25"
        return "is not a number: correct it, or empty the cell if nothing was measured"

    def _gather_evidence(self, cells: Sequence[str], lines: Sequence[int], marks: list[str], values: Array) -> None:
        for mark in set(marks) - self.sure:
            marked = [i for i, cell in enumerate(cells) if mark in cell]
            self.seen.setdefault(mark, self.at(lines[marked[0]], cells[marked[0]]))
            if not all(_COULD_BE_THOUSANDS.fullmatch(cells[i]) for i in marked):
                self.sure.add(mark)
        if not self.sure:
            self.has_whole_numbers |= sum("." in cell or "," in cell for cell in cells) < np.isfinite(values).sum()


def check_marks(columns: Sequence[Column], separator: str) -> None:
    """Refuse a file in which a point or a comma may as well separate thousands."""
    numbers = [column for column in columns if isinstance(column, Numbers)]
    sure = set().union(*(column.sure for column in numbers))
    cure = "give --decimal point or --decimal comma"
    for column in numbers:
        if len(column.seen) > 1:
            raise ValueError(f"{column.seen[',']} has a comma, but {column.seen['.']} has a point: {cure}")
        for mark, place in column.seen.items():
            if mark in column.sure or sure == {mark} or (not sure and mark == "." and separator != ";"):
                continue
            if sure or separator != ";" or (mark == "." and column.has_whole_numbers):
                raise ValueError(f"{place} is ambiguous, since its {_MARKS[mark]} may separate thousands: {cure}")
            warnings.warn(f"{place} is read with a decimal {_MARKS[mark]}. To be sure, {cure}", stacklevel=2)
