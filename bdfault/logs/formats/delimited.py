"""CSV, as people and their programs save it."""

import csv
import itertools
import operator
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np

from bdfault.logs.formats.cells import ISO_DATE, Column, Dates, Numbers, check_marks
from bdfault.logs.formats.header import SEARCHED_LINES, Header, find_header, is_numeric, records
from bdfault.logs.formats.table import MOST_BYTES, MOST_ROWS, Contents, Request, Table, position, too_many_rows
from bdfault.logs.formats.text import open_text
from bdfault.logs.stamps import likely_unit

_LONGEST_LINE = 100_000
_BATCH = 20_000
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```)")  # but not a spreadsheet's #DIV/0! or #N/A


def read_delimited(path: Path, request: Request) -> Contents:
    with open_text(path, MOST_BYTES, request.encoding) as file:
        source = _Lines(file, path)
        lines = iter(source)
        top = list(itertools.islice(lines, SEARCHED_LINES))
        if (header := find_header(top, request)) is None:
            raise ValueError(
                f"{path} has no header in its first {SEARCHED_LINES:,} lines: add a line that names the time and the "
                "other columns, separated like the data by commas, semicolons or tabs"
            )
        contents, where = Contents(path, [name for name in header.names if name]), f"{path}, line {header.line}"
        places = {name: position(name, header.names, where) for name in (*request.times, *request.columns)}
        found = {name: place for name in request.columns if (place := places[name]) is not None}
        time = next((place for name in request.times if (place := places[name]) is not None), None)
        if time is not None and found:
            body = _Body(path, header, [time, *found.values()], contents.notes)
            batches = body.batches(itertools.chain(top[header.line :], lines))
            contents.tables.append(_table(body, batches, list(found), request))
            if not source.last.endswith("\n"):
                body.doubt_last_cell()
        return contents


class _Lines:
    """A file's lines, none of which may fill the memory."""

    def __init__(self, file: TextIO, path: Path) -> None:
        self._file, self._path, self.last = file, path, "\n"

    def __iter__(self) -> Iterator[str]:
        for number, line in enumerate(iter(lambda: self._file.readline(_LONGEST_LINE + 1), ""), 1):
            if len(line) > _LONGEST_LINE:
                raise ValueError(
                    f"{self._path}, line {number} has more than {_LONGEST_LINE:,} characters, which is the limit: "
                    "give a table with one row for each time"
                )
            self.last = line
            yield line


Batch = tuple[list[int], list[tuple[str, ...]]]  # line numbers, and the chosen cells of each


class _Body:
    """The rows below the header."""

    def __init__(self, path: Path, header: Header, places: list[int], notes: list[str]) -> None:
        self.path, self.header, self.places, self.notes = path, header, places, notes
        self._named = max(i for i, name in enumerate(header.names) if name) + 1
        self._width = len(header.names)  # until the first row shows whether separators trail
        self.unit = ""  # of the time, if a row gives units
        self._comments: list[int] = []
        self._last: Batch = [], []

    def batches(self, lines: Iterator[str]) -> Iterator[Batch]:
        pick, rows = operator.itemgetter(*self.places), self._rows(lines)
        for done in itertools.count(0, _BATCH):
            batch = [(line, pick(row)) for line, row in itertools.islice(rows, _BATCH)]
            if not done and batch and self._are_units(batch[0][1]):
                line, (self.unit, *_) = batch.pop(0)
                self.notes.append(f"{self.path}, line {line} has no numbers, and is skipped as units.")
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
        if self._width - 1 in self.places:
            *above, last = (row[self.places.index(self._width - 1)].strip() for row in rows[-20:])
            if len(last) < max(map(len, above), default=0):
                warnings.warn(
                    f"{self.path}, line {lines[-1]} has no line end and may be cut off. Its last cell is read as "
                    f"{last!r}: delete the line if that is not whole",
                    stacklevel=2,
                )

    def _rows(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        reader, end, first = records(lines, self.header.separator), self.header.line, True
        try:
            for row in reader:
                line, end = end + 1, self.header.line + reader.line_num
                if end > line:
                    self._check_quotes(row, line)
                if not row or not row[0][:1].isdigit():
                    if not "".join(row).strip():
                        continue
                    if _COMMENT.match(row[0]):
                        self._comments.append(line)
                        continue
                if first and len(row) >= self._named:
                    self._width, first = len(row), False
                if len(row) != self._named and (len(row) != self._width or "".join(row[self._named :]).strip()):
                    self._check_width(row, line, lines)
                yield line, row
        except csv.Error:
            raise self._open_quote(end + 1) from None

    def _check_width(self, row: list[str], line: int, rest: Iterator[str]) -> None:
        count = f"{len(row)} cell{'s' * (len(row) != 1)}, but the header on line {self.header.line} has {self._named}"
        if len(row) < self._named:
            if not any(text.strip() for text in rest):
                raise ValueError(f"{self.path}, line {line}, the last, is cut off: it has {count}. Delete that line")
            raise ValueError(f"{self.path}, line {line} has {count}: complete the line, or delete it")
        if len(row) != len(self.header.names) or "".join(row[self._named :]).strip():
            commas = " If numbers have commas in them, separate the cells by semicolons." * (
                self.header.separator == ","
            )
            raise ValueError(f"{self.path}, line {line} has {count}: name every column, or correct the line.{commas}")

    def _check_quotes(self, row: list[str], line: int) -> None:
        """A cell may span lines, but one that holds whole rows comes from a stray quotation mark."""
        inner = (text for cell in row for text in cell.split("\n")[1:])
        if any(text.count(self.header.separator) >= self._named - 1 and re.search(r"\d", text) for text in inner):
            raise self._open_quote(line)

    def _open_quote(self, line: int) -> ValueError:
        return ValueError(f"{self.path}, line {line} opens a quotation mark that swallows the rows below: close it")

    @staticmethod
    def _are_units(cells: tuple[str, ...]) -> bool:
        return not any(map(is_numeric, cells))


def _table(body: _Body, batches: Iterator[Batch], names: list[str], request: Request) -> Table:
    path, titles = body.path, [body.header.names[place] for place in body.places]
    columns: list[Column] = []
    numbers = []
    for lines, rows in batches:
        if not columns:
            dated = ISO_DATE.match(rows[0][0])
            columns = [Dates(path, titles[0]) if dated else Numbers(path, titles[0], request.decimal, is_time=True)]
            columns += [Numbers(path, title, request.decimal) for title in titles[1:]]
        for column, cells in zip(columns, zip(*rows, strict=True), strict=True):
            column.add(cells, lines)
        numbers.append(np.array(lines))
    if not columns:
        raise ValueError(f"{path} has no rows below its header on line {body.header.line}: export it again")
    check_marks(columns, body.header.separator)
    body.notes.extend(note for column in columns for note in column.notes)

    time, line = columns[0], np.concatenate(numbers)
    stamps, per_second = time.values(), (request.per_second or 1.0) if time.clock == "numbers" else 1e6
    if (empty := np.flatnonzero(np.isnan(stamps))).size:
        raise ValueError(f"{path}, line {line[empty[0]]} has no time in column {time.name!r}: fill it in, or delete it")
    if (back := np.flatnonzero(np.diff(stamps) < 0)).size:
        i = back[0]
        raise ValueError(
            f"{path}, line {line[i + 1]}: time runs backward, to {(stamps[i] - stamps[i + 1]) / per_second:.6g} s "
            f"before line {line[i]}. Sort the rows by {time.name!r}, or split the log where its clock was reset"
        )
    if (
        request.per_second is None
        and time.clock == "numbers"
        and (unit := likely_unit(f"{time.name} {body.unit}", stamps))
    ):
        warnings.warn(
            f"{path}: {time.name!r} is read as seconds, but looks like {unit[1]}. Give --time-unit {unit[0]}, or "
            "--time-unit s to keep its numbers as they are",
            stacklevel=2,
        )
    values = {name: column.values() for name, column in zip(names, columns[1:], strict=True)}
    return Table(stamps, per_second, values, time.clock)
