"""A table's time: which column it is, in which unit it counts, and whether it can be right."""

import re
import warnings
from collections.abc import Callable, Sequence
from datetime import datetime

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats.table import MOST_ROWS, PER_SECOND, Request, Table, too_many_rows

_UNITS = {
    "ms": ("milliseconds", r"ms|msecs?|millis(econds?)?"),
    "us": ("microseconds", r"[uµμ]s|usecs?|micros(econds?)?"),
    "ns": ("nanoseconds", r"ns|nsecs?|nanos(econds?)?"),
    "s": ("seconds", r"s|secs?|seconds?"),
    "min": ("minutes", r"mins?|minutes?"),
    "h": ("hours", r"h|hrs?|hours?"),
    "d": ("days", r"d|days?"),
}
# The likeliest first. A name may also have a unit in it.
_TIME_NAMES = (
    r"t|time|time ?stamp|date ?time|x value|tout|zeit|temps|",
    r"(elapsed|rel|relative|flight|run|sim|log|utc|gps|unix|epoch|local|lcl|system) ?time|time (utc|elapsed)|elapsed",
    r"(utc |lcl |local )?(date|day|clock)|stamp|epoch|utc|year|datum",
)


def unit_named(word: str) -> str | None:
    """The unit of time for which a word stands."""
    return next((unit for unit, (_, pattern) in _UNITS.items() if re.fullmatch(pattern, word.lower())), None)


def likely_times(names: Sequence[str]) -> list[str]:
    """The names that suggest a time, the likeliest first. Of ``a.b`` only ``b`` counts."""

    def meaning(name: str) -> str:
        words = _words(re.sub(r"^[\w().]*\w\.(?=\w)", "", name))
        if len(words) == 1 and (len(words[0]) < 5 or words[0] in ("hours", "minutes")):
            return words[0]  # a lone "h" or "s" is more often a height or a distance
        return " ".join(word for word in words if not unit_named(word)) if words else "?"

    return [name for pattern in _TIME_NAMES for name in names if re.fullmatch(pattern, meaning(name))]


def counted(rows: int, request: Request, columns: dict[str, Array]) -> Table:
    """A table with no column of time, whose rows are the request's interval apart."""
    return Table(np.arange(rows, dtype=float), 1 / (request.interval or 1.0), columns)


def per_second(where: object, title: str, stamps: Array, request: Request, notes: list[str]) -> float:
    """How many of a column's numbers make a second. A column that was not named is read in its likely unit."""
    if request.per_second is not None:
        return request.per_second
    if _are_packed_dates(stamps):
        warnings.warn(
            f"{where}: {title!r} is read as seconds, but looks like dates with no separators. Write them like "
            "2024-03-31 14:05:00, or give --time-unit s to keep the numbers as they are",
            stacklevel=2,
        )
    elif unit := _likely_unit(title, stamps):
        if not request.times:
            notes.append(f"{title!r} is read as {unit[1]}: --time-unit changes that.")
            return PER_SECOND[unit[0]]
        warnings.warn(
            f"{where}: {title!r} is read as seconds, but looks like {unit[1]}. Give --time-unit {unit[0]}, or "
            "--time-unit s to keep its numbers as they are",
            stacklevel=2,
        )
    return 1.0


def check(where: object, title: str, table: Table, request: Request, row: Callable[[int], str]) -> None:
    """Refuse times that are missing, fall or never change. ``row(i)`` is what the user calls row ``i``."""
    stamps = table.stamps
    if len(stamps) > MOST_ROWS:
        raise too_many_rows(where)
    if (empty := np.flatnonzero(~np.isfinite(stamps))).size:
        raise ValueError(f"{where}, {row(empty[0])} has no time in column {title!r}: fill it in, or delete it")
    if (back := np.flatnonzero(np.diff(stamps) < 0)).size:
        i, unit = back[0], _doubted_unit(title, table, request)
        hint = f". The stamps also look like {unit[1]}: if so, give --time-unit {unit[0]}" if unit else ""
        seconds = (stamps[i] - stamps[i + 1]) / (PER_SECOND[unit[0]] if unit else table.per_second)
        raise ValueError(
            f"{where}, {row(i + 1)}: time runs backward, to {seconds:.6g} s before {row(i)}. Sort the rows by "
            f"{title!r}, or split the log where its clock was reset{hint}"
        )
    different = np.count_nonzero(np.diff(stamps)) + 1
    cure = "If the date and the clock are two columns, name both, as --time DATE,CLOCK. Or give --interval instead"
    if different == 1 < len(stamps):
        raise ValueError(f"{where}: all the times in {title!r} are equal. {cure}")
    if 3 * different <= len(stamps):
        warnings.warn(
            f"{where}: {title!r} has only {different:,} different times in {len(stamps):,} rows, and rows with the "
            f"same time count as simultaneous. {cure}",
            stacklevel=2,
        )


def _doubted_unit(title: str, table: Table, request: Request) -> tuple[str, str] | None:
    plain = table.clock == "numbers" and request.per_second is None and table.per_second == 1
    return _likely_unit(title, table.stamps) if plain else None


def _words(title: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())


def _likely_unit(title: str, stamps: Array) -> tuple[str, str] | None:
    """The unit and its name, if a column's title or its numbers suggest that they are not seconds."""
    words = _words(title)
    named = [unit for word in words if (unit := unit_named(word)) and (len(words) > 1 or len(word) > 1)]
    if named:
        return None if named[-1] == "s" else (named[-1], _UNITS[named[-1]][0])
    for unit in ("ms", "us", "ns"):
        if 1e9 < stamps[0] / PER_SECOND[unit] < 4e9:  # counted from 1970, in this century
            return unit, f"{_UNITS[unit][0]} since 1970"

    def whole(values: Array) -> bool:
        return bool(np.abs(values - values.round()).max() < 0.01)

    # Spreadsheets count days from 1900 and MATLAB from the year 0, so their whole seconds are no round decimals.
    for whose, first in (("a spreadsheet's", 30_000), ("MATLAB's", 724_000)):
        if first < stamps[0] < first + 30_000 and not whole(stamps * 1e4) and whole(stamps * 86_400):
            return "d", f"{whose} dates, in days"
    return None


def _are_packed_dates(stamps: Array) -> bool:
    """Whether numbers such as 20240331 or 20240331140500 run through the column."""
    try:
        for stamp in stamps[:: len(stamps) // 50 + 1]:
            text = f"{stamp:.0f}"
            if (
                len(text) not in (8, 12, 14)
                or not 1950 < datetime.fromisoformat(f"{text[:8]}T{text[8:] or '00'}").year < 2100
            ):
                return False
    except ValueError:
        return False
    return True
