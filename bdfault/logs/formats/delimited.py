"""CSV, as people and their programs save it."""

import csv
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats import timing
from bdfault.logs.formats.cells import Column, Numbers, check_marks, is_missing
from bdfault.logs.formats.dates import Clocks, Dates, is_clock, is_date, is_day_alone, with_clock
from bdfault.logs.formats.header import COMMENT, SEARCHED_LINES, Header, find_header, is_numeric, records
from bdfault.logs.formats.table import (
    MOST_BYTES,
    MOST_ROWS,
    PER_SECOND,
    Contents,
    Request,
    Table,
    position,
    too_many_rows,
)
from bdfault.logs.formats.text import open_text

_LONGEST_LINE = 100_000
_BATCH = 20_000
_MOST_UNIT_ROWS = 4


def read_delimited(path: Path, request: Request) -> Contents:
    with open_text(path, MOST_BYTES, request.encoding) as file:
        return read_lines(path, _bounded(file, path), request)


def read_lines(path: Path, lines: Iterator[str], request: Request) -> Contents:
    top = list(itertools.islice(lines, SEARCHED_LINES))
    header, asked = find_header(top, request), (*request.times, *request.columns)
    if header is None or not (header.real or not asked or any(name.isdecimal() for name in asked)):
        raise ValueError(
            f"{path} has no header in its first {SEARCHED_LINES:,} lines: choose the columns by number, as in --time 1 "
            "--measure 2, or add a line that names them, separated like the data by commas, semicolons or tabs"
        )
    names, where = header.names, f"{path}, line {header.line}"
    contents, sample = Contents(path, names[: max(header.needed, 1)]), _first_row(top[header.line :], header)
    contents.wordy = {
        name for name, cell in zip(names, sample, strict=False) if not (is_numeric(cell) or is_missing(cell))
    }
    likely = [names.index(name) for name in timing.likely_times(names) if name not in contents.wordy]
    likely += [i for i, cell in enumerate(sample[: len(names)]) if is_date(cell) or (is_clock(cell) and i < 2)]
    contents.likely_time = [names[i] for i in _time_places(likely, sample)]
    places = {name: position(name, names, where) for name in asked}
    contents.times = {name for name in request.times if places[name] is not None}
    found = {name: place for name in request.columns if (place := places[name]) is not None}
    told = [place for name in request.times if (place := places[name]) is not None]
    time = [] if request.interval else _time_places(told if request.times else likely, sample)
    if found and (time or request.interval):
        _remark(contents, header, places, request, sample)
        if time and not request.times:
            chosen = " and ".join(repr(names[place]) for place in time)
            contents.notes.append(f"The time of {path.name} is {chosen}: --time changes that.")
        body = _Body(path, header, time, list(found.values()), contents.notes)
        batches = body.batches(itertools.chain(top[header.line :], lines))
        contents.tables.append(_table(body, batches, list(found), request))
        body.doubt_last_cell()
    return contents


def _bounded(file: TextIO, path: Path) -> Iterator[str]:
    """A file's lines, none of which may fill the memory. A logger that lost power may leave zero bytes at the end."""
    for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE + 1), ""), 1):
        if len(line := line.rstrip("\0\x1a")) > _LONGEST_LINE:
            raise ValueError(
                f"{path}, line {number} has more than {_LONGEST_LINE:,} characters, which is the limit: give a table "
                "with one row for each time"
            )
        if line:
            yield line


def _first_row(lines: Iterable[str], header: Header) -> list[str]:
    """The first row of data, padded to the header's width."""
    rows = records((line for line in lines if not COMMENT.match(line)), header.separator)
    try:
        row: list[str] = next((row for row in rows if any(map(is_numeric, row))), [])
    except csv.Error:
        row = []
    return row + [""] * (len(header.names) - len(row))


def _time_places(places: Sequence[int], sample: list[str]) -> list[int]:
    """The first of the columns, or a date and a clock if it is one of such a pair."""
    days, clocks = ([place for place in places if test(sample[place])] for test in (is_day_alone, is_clock))
    return [days[0], clocks[0]] if days and clocks and places[0] in (days[0], clocks[0]) else list(places[:1])


def _remark(
    contents: Contents, header: Header, places: dict[str, int | None], request: Request, row: list[str]
) -> None:
    """Say what a number was taken to mean, and refuse two columns that may be one."""
    path = contents.path
    if header.real and all(re.fullmatch(r"[-+.\d]*", name) for name in header.names):
        warnings.warn(
            f"{path}, line {header.line} holds only numbers, and is taken as the header. If it is data, add a line of "
            "names above it",
            stacklevel=2,
        )
    if (
        not header.real
        and header.separator == ","
        and request.interval
        and not request.decimal
        and len(row) == 2
        and "." not in "".join(row)
    ):
        raise ValueError(f"{path} may have two columns, or one with decimal commas: add a line that names them")
    for name, place in places.items():
        if place is not None and name.isdecimal() and header.names[place] != name:
            contents.notes.append(f"Column {name} of {path.name} is {header.names[place]!r}.")


Batch = tuple[list[int], list[list[str]]]  # line numbers, and the chosen cells of each


class _Body:
    """The rows below the header."""

    def __init__(self, path: Path, header: Header, time: list[int], measured: list[int], notes: list[str]) -> None:
        self.path, self.header, self.time, self.places, self.notes = path, header, time, time + measured, notes
        self._named, self._ended = header.needed, True
        self._width = len(header.names)  # until the first row shows whether separators trail
        self.unit = ""  # of the time, if a row gives units
        self._comments: list[int] = []
        self._last: Batch = [], []

    def batches(self, lines: Iterator[str]) -> Iterator[Batch]:
        places, rows = self.places, self._rows(self._watched(lines))
        for done in itertools.count(0, _BATCH):
            batch = [(line, [row[i] for i in places]) for line, row in itertools.islice(rows, _BATCH)]
            if not batch:
                break
            if done + len(batch) > MOST_ROWS:
                raise too_many_rows(self.path)
            self._last = [line for line, _ in batch], [cells for _, cells in batch]
            yield self._last
        if self._comments:
            self.notes.append(
                f"{self.path}: comments among the data are skipped: {len(self._comments):,}, from line "
                f"{self._comments[0]} on."
            )

    def doubt_last_cell(self) -> None:
        """With no line end after it, a last number that is shorter than those above it may have lost digits."""
        lines, rows = self._last
        if not self._ended and self._width - 1 in self.places:
            *above, last = (row[self.places.index(self._width - 1)].strip() for row in rows[-20:])
            if len(last) < max(map(len, above), default=0):
                warnings.warn(
                    f"{self.path}, line {lines[-1]} has no line end and may be cut off. Its last cell is read as "
                    f"{last!r}: delete the line if that is not whole",
                    stacklevel=2,
                )

    def _watched(self, lines: Iterator[str]) -> Iterator[str]:
        for line in lines:
            self._ended = line.endswith("\n")
            yield line

    def _rows(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        reader, end, first = records(lines, self.header.separator), self.header.line, True
        units, blank = 0, 0
        try:
            for row in reader:
                line, end = end + 1, self.header.line + reader.line_num
                if end > line:
                    self._check_quotes(row, line)
                if not row or not row[0][:1].isdigit():
                    if not "".join(row).strip():
                        blank = blank or line * (not first)
                        continue
                    if COMMENT.match(row[0]):
                        self._comments.append(line)
                        continue
                if first and units < _MOST_UNIT_ROWS and self._are_units(row):
                    self.unit, units = self.unit or "".join(row[i] for i in self.time if i < len(row)), units + 1
                    remark = self.notes.append if self.time else warnings.warn  # it may be a sample that went wrong
                    remark(f"{self.path}, line {line} has no numbers, and is skipped as units.")
                    continue
                if blank and not self.time:
                    raise ValueError(
                        f"{self.path}, line {blank} is empty, and with no column of time it may be a missing sample: "
                        "write NaN there if it is, or else delete the line"
                    )
                if first and len(row) >= self._named:
                    self._width, first = len(row), False
                odd = len(row) != self._named and (len(row) != self._width or "".join(row[self._named :]).strip())
                if odd and not self._is_whole(row, line, lines):
                    self._ended = True
                    return
                yield line, row
        except csv.Error:
            raise self._open_quote(end + 1) from None

    def _is_whole(self, row: list[str], line: int, rest: Iterator[str]) -> bool:
        """Refuse a row of the wrong width, unless it is the last, which a logger that loses power leaves short."""
        count = f"{len(row)} cell{'s' * (len(row) != 1)}, but the header on line {self.header.line} has {self._named}"
        if len(row) < self._named:
            if not any(text.strip() for text in rest):
                warnings.warn(
                    f"{self.path}, line {line}, the last, is cut off and left out: it has {count}", stacklevel=2
                )
                return False
            raise ValueError(f"{self.path}, line {line} has {count}: complete the line, or delete it")
        names = self.header.names
        if len(row) != len(names) or any(
            cell.strip() and not name for cell, name in zip(row[self._named :], names[self._named :], strict=True)
        ):
            commas = " If numbers have commas in them, separate the cells by semicolons." * (
                self.header.separator == ","
            )
            raise ValueError(f"{self.path}, line {line} has {count}: name every column, or correct the line.{commas}")
        return True

    def _check_quotes(self, row: list[str], line: int) -> None:
        """A cell may span lines, but one that holds whole rows comes from a stray quotation mark."""
        inner = (text for cell in row for text in cell.split("\n")[1:])
        if any(text.count(self.header.separator) >= self._named - 1 and re.search(r"\d", text) for text in inner):
            raise self._open_quote(line)

    def _open_quote(self, line: int) -> ValueError:
        return ValueError(f"{self.path}, line {line} opens a quotation mark that swallows the rows below: close it")

    def _are_units(self, row: list[str]) -> bool:
        return (
            not any(is_numeric(row[i]) for i in self.places if i < len(row))
            and not all(is_missing(cell) or is_numeric(cell) for cell in row)
            and not (
                self.time and self.time[0] < len(row) and is_missing(row[self.time[0]]) and any(map(is_numeric, row))
            )
        )


def _table(body: _Body, batches: Iterator[Batch], names: list[str], request: Request) -> Table:
    path, titles, timed = body.path, [body.header.names[place] for place in body.places], len(body.time)
    title, columns, numbers = " and ".join(titles[:timed]), list[Column](), []
    for lines, rows in batches:
        by_column: list[Sequence[str]] = list(zip(*rows, strict=True))
        if timed == 2:
            by_column[:2] = [list(map(with_clock, *by_column[:2]))]
        if not columns:
            columns = [_time_column(path, title, by_column[0][0], request)] if timed else []
            columns += [Numbers(path, name, request.decimal) for name in titles[timed:]]
        for column, cells in zip(columns, by_column, strict=True):
            column.add(cells, lines)
        numbers.append(np.array(lines))
    if not columns:
        raise ValueError(f"{path} has no rows below its header on line {body.header.line}: export it again")
    check_marks(columns, body.header.separator)
    arrays, line = [column.values() for column in columns], np.concatenate(numbers)
    body.notes.extend(note for column in columns for note in column.notes)
    values = dict(zip(names, arrays[bool(timed) :], strict=True))
    if not timed:
        return timing.counted(len(line), request, values)
    table = Table(arrays[0], _per_second(body, columns[0], arrays[0], request), values, columns[0].clock)
    timing.check(path, title, table, request, lambda i: f"line {line[i]}")
    return table


def _time_column(path: Path, title: str, first: str, request: Request) -> Column:
    if is_date(first):
        return Dates(path, title, request.date_order)
    return (
        Clocks(path, title, request.per_second)
        if is_clock(first)
        else Numbers(path, title, request.decimal, is_time=True)
    )


def _per_second(body: _Body, time: Column, stamps: Array, request: Request) -> float:
    if not isinstance(time, Numbers):
        return 1e6
    if not time.unit:
        return timing.per_second(body.path, f"{time.name} {body.unit}".strip(), stamps, request, body.notes)
    if not (unit := timing.unit_named(time.unit)) or request.per_second not in (None, PER_SECOND[unit]):
        cure = "leave --time-unit out" if unit else "that is no unit of time, so choose another column with --time"
        raise ValueError(f"{body.path}: the cells of {time.name!r} are in {time.unit}: {cure}")
    return PER_SECOND[unit]
