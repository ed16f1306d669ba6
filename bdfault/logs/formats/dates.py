"""From the text of cells to dates and times of day. What could be read in two ways is refused."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats.cells import Column
from bdfault.logs.formats.table import EPOCH, Clock

ORDERS = ("dmy", "mdy", "ymd")

_DAY = 86_400e6  # microseconds
_MONTHS = "january february march april may june july august september october november december"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_PART = rf"(\d{{1,4}}|{_MONTH})(?:st|nd|rd|th)?"
_DATE = re.compile(
    rf"\s*(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?{_PART}[-/. ]+{_PART}[-/., ]+{_PART}(?![\d:])[ ,T_]*", re.I
)
_CLOCK = re.compile(
    r"\s*(\d+):([0-5]\d)(?::([0-5]\d))?([.,]\d+)?\s*(?:([ap])\.?m\.?)?\s*(z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?\s*",
    re.I,
)
_ISO = re.compile(r"\s*(\d{4}-\d\d-\d\d|\d{8}T\d)")
_ZONED: dict[bool, Clock] = {False: "dates", True: "dates with a time zone"}


def is_date(cell: str) -> bool:
    return bool(_ISO.match(cell) or (_DATE.match(cell) and not re.fullmatch(r"[\d\s]*[.,]?\d*\s*", cell)))


def is_day_alone(cell: str) -> bool:
    """A date with no time of day, or with midnight, as a spreadsheet writes one."""
    return is_date(cell) and (day := _DATE.match(cell)) is not None and not cell[day.end() :].strip("0: ")


def is_clock(cell: str) -> bool:
    return bool(_CLOCK.fullmatch(cell))


def with_clock(day: str, clock: str) -> str:
    """One cell from a date and a time of day."""
    return f"{found[0].strip(' ,T_') if is_day_alone(day) and (found := _DATE.match(day)) else day} {clock.strip()}"


class Dates(Column):
    """Dates as microseconds since 1970, which a float holds exactly. One order must suit the whole column."""

    def __init__(self, path: Path, name: str, order: str | None) -> None:
        super().__init__(path, name)
        self._told, self._orders = order, list(ORDERS)
        self._days: dict[str, int] = {}  # each different text, and its place in the two lists
        self._readings: list[dict[str, float]] = []
        self._places: list[str] = []
        self._which: list[Array] = []

    def values(self) -> Array:
        first, *others = ([day[order] for day in self._readings] for order in self._orders)
        for other in others:
            if differing := [place for place, a, b in zip(self._places, first, other, strict=True) if a != b]:
                choices = " or ".join(f"--date-order {order}" for order in self._orders)
                raise ValueError(f"{differing[0]} is ambiguous, since day and month may be either way: give {choices}")
        return super().values() + np.array([*first, 0.0])[np.concatenate(self._which)]

    def _parse(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        micros, which = [], []
        for cell, line in zip(cells, lines, strict=True):
            day, since, zoned = _iso(cell) or self._spelt(cell, line)
            if self.clock not in (_ZONED[zoned], "numbers"):
                raise ValueError(f"{self.at(line, cell)} is unlike those above it: give all dates a time zone, or none")
            self.clock = _ZONED[zoned]
            micros.append(since)
            which.append(day)
        self._which.append(np.array(which))
        return np.array(micros, dtype=float)

    def _spelt(self, cell: str, line: int) -> tuple[int, float, bool]:
        """The day's place among those seen, the microseconds since its start, and whether it has a time zone."""
        day = _DATE.match(cell)
        clock = day and _CLOCK.fullmatch(cell[day.end() :].strip() or "0:00")
        if not day or not clock or not _is_time_of_day(clock):
            raise ValueError(
                f"{self.at(line, cell)} is not a date that can be read: write it like 2024-03-31 14:05:00.25, with "
                "any time zone as Z or +01:00"
            )
        if day[0] not in self._days:
            readings = _readings(day.groups(), self._told)
            self._orders = [order for order in self._orders if order in readings]
            if not self._orders:
                rule = f"in the order {self._told}" if self._told else "in any order that suits the whole column"
                raise ValueError(f"{self.at(line, cell)} is no date {rule}: correct it, or --date-order")
            self._days[day[0]] = len(self._readings)
            self._readings.append(readings)
            self._places.append(self.at(line, cell))
        return self._days[day[0]], _micros(clock), bool(clock[6] or clock[7])


class Clocks(Column):
    """Times of day, or durations, as microseconds. ``per_second`` tells hours:minutes from minutes:seconds."""

    clock = "times of day"

    def __init__(self, path: Path, name: str, per_second: float | None) -> None:
        super().__init__(path, name)
        self._per_second = per_second

    def values(self) -> Array:
        micros = super().values()
        midnights = np.cumsum(np.r_[False, np.diff(micros) < -_DAY / 2]) * (micros.max() < _DAY)
        if midnights[-1]:
            self.notes = [f"{self.path}: {self.name!r} has no date, and is taken to pass {midnights[-1]} midnight(s)."]
        return micros + _DAY * midnights

    def _parse(self, cells: Sequence[str], lines: Sequence[int]) -> Array:
        return np.array([self._one(cell, line) for cell, line in zip(cells, lines, strict=True)])

    def _one(self, cell: str, line: int) -> float:
        if not (clock := _CLOCK.fullmatch(cell)) or (clock[5] and not _is_time_of_day(clock)):
            raise ValueError(f"{self.at(line, cell)} is not a time like those above it: write it like 14:05:00.25")
        if clock[3] or clock[5] or (self._per_second == 1 / 60 and not clock[4]):
            return _micros(clock)
        if not clock[4] and self._per_second != 1:
            raise ValueError(
                f"{self.at(line, cell)} is ambiguous: give --time-unit min if it is hours and minutes, or --time-unit "
                "s if it is minutes and seconds"
            )
        return round(1e6 * (60 * int(clock[1]) + int(clock[2]) + _fraction(clock)))


def _iso(cell: str) -> tuple[int, float, bool] | None:
    """The quick way for ISO 8601. The day's place is -1, which stands for 1970."""
    try:
        moment = datetime.fromisoformat(cell.strip())
    except ValueError:
        return None
    zoned = moment.tzinfo is not None
    return -1, (moment - (EPOCH.replace(tzinfo=UTC) if zoned else EPOCH)) // timedelta(microseconds=1), zoned


def _readings(parts: Sequence[str], told: str | None) -> dict[str, float]:
    """The start of the day in each order of day, month and year that makes sense of the three parts."""
    found = {}
    for order in ORDERS:
        day, month, year = (parts[order.index(letter)].lower() for letter in "dmy")
        named = [i for i, name in enumerate(_MONTHS.split(), 1) if len(month) > 2 and name.startswith(month)]
        if len(year) not in (2, 4) or len(day) > 2:
            continue
        try:
            whole_year = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
            moment = date(whole_year, named[0] if named else int(month), int(day))
        except ValueError:
            continue
        found[order] = (moment - EPOCH.date()).days * _DAY
    return {order: start for order, start in found.items() if told in (None, order)}


def _is_time_of_day(clock: re.Match[str]) -> bool:
    return int(clock[1]) <= (12 if clock[5] else 24) and bool(clock[3] or not clock[4])


def _fraction(clock: re.Match[str]) -> float:
    return float((clock[4] or "0").replace(",", "."))


def _micros(clock: re.Match[str]) -> float:
    hours = int(clock[1]) % 12 + 12 * (clock[5].lower() == "p") if clock[5] else int(clock[1])
    ahead = int(f"{clock[7]}1") * (60 * int(clock[8]) + int(clock[9] or 0)) if clock[7] else 0
    return round(1e6 * (60 * (60 * hours + int(clock[2]) - ahead) + int(clock[3] or 0) + _fraction(clock)))
