"""Finding a CSV file's header and separator, below whatever stands above them."""

import csv
import re
import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from bdfault.logs.formats.dates import is_date
from bdfault.logs.formats.table import Request, folded

SEARCHED_LINES = 1000
COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|```)")  # but not a spreadsheet's #DIV/0! or #N/A

_SEPARATORS = ",;\t|"
_ALONE = "\x1f"  # the separator of a file with one column, which no line has
_COMMENT_SIGN = re.compile(r"\s*(#+|%+|//)\s*")
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d")


class Header(NamedTuple):
    line: int  # counted from 1; if the file has no header, the line above the data
    separator: str
    names: list[str]
    real: bool = True  # if not, the names are the columns' numbers

    @property
    def needed(self) -> int:
        """The cells that a row must have. LabVIEW names a last column of comments, and seldom writes it."""
        named = max((i + 1 for i, name in enumerate(self.names) if name), default=0)
        return named - (named > 1 and self.names[0] == "X_Value" and self.names[named - 1] == "Comment")


def records(lines: Iterable[str], separator: str) -> Any:
    """A ``csv.reader``. A space as the separator stands for any run of spaces."""
    return csv.reader(map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True)


def is_numeric(cell: str) -> bool:
    """Whether a cell begins like a number or a date."""
    return bool(_NUMERIC.match(cell)) or is_date(cell)


def find_header(lines: Sequence[str], request: Request) -> Header | None:
    """The line that names the time and most of the columns. Failing that, the line that looks most like a header."""
    times, columns = set(map(folded, request.times)), set(map(folded, request.columns))
    by_number = all(name.isdecimal() for name in times | columns)
    data = _first_data(lines)
    for separators in (_SEPARATORS, " ", _ALONE):  # spaces come late, since any title has them
        best, most = None, 1
        for header in _candidates(lines, separators):
            names = set(map(folded, header.names))
            if by_number and data and header.line > data.line:
                break  # a row of data may hold any number
            timed = names & times or all(name.isdecimal() for name in times)
            count = len(names & columns) if timed and not (by_number and (times | columns) - names) else 0
            if separators == " " and not times and data and len(header.names) != len(data.names):
                continue
            # Of two such lines the later is the header, unless data lie between them.
            if count >= most and not (best and any(map(is_numeric, lines[best.line : header.line]))):
                best, most = header, count
        if best:
            return best
    return _likeliest(lines, data)


def _candidates(lines: Sequence[str], separators: str) -> Iterator[Header]:
    for number, line in enumerate(lines, 1):
        for separator in separators:
            if separator in line or separator == _ALONE:
                # A lone # before a separator is the name of a column, and not the sign of a comment.
                sign = _COMMENT_SIGN.match(line)
                named = sign and separator != " " and line[sign.end(1) :].lstrip(" ").startswith(separator)
                texts = [line[sign.end() :] if sign and not named else line]
                if sign and not named and sign.end() == sign.end(1):  # or it is part of a name, as in ROS's %time
                    texts.insert(0, line)
                yield from (Header(number, separator, cells) for text in texts if (cells := _cells(text, separator)))


def _cells(line: str, separator: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(records([line], separator), [])]
    except csv.Error:
        return []


def _first_data(lines: Sequence[str]) -> Header | None:
    """The first row of numbers, split by the separator that gives most rows one width. A comma may be a decimal."""
    for separator in "\t;|, " + _ALONE:
        rows = [
            Header(number, separator, cells)
            for number, line in enumerate(lines, 1)
            if not COMMENT.match(line) and any(map(is_numeric, cells := _cells(line, separator)))
        ]
        widths = [len(row.names) for row in rows]
        if rows and ((width := statistics.mode(widths[::-1])) > 1 or separator == _ALONE):
            return rows[widths.index(width)]
    return None


def _likeliest(lines: Sequence[str], data: Header | None) -> Header | None:
    """The widest line of words that has numbers in as many columns somewhere below it, or else the columns' numbers."""
    words: list[Header] = []
    for separators in (_SEPARATORS, " ", _ALONE):
        rows = list(_candidates(lines, separators))
        last_data = {
            (row.separator, width): row.line
            for row in rows
            if any(map(is_numeric, row.names))
            for width in (len(row.names), row.needed)
        }
        own = [row for row in rows if any(row.names) and not any(map(is_numeric, row.names))]
        above = [row for row in own if last_data.get((row.separator, row.needed), 0) > row.line]
        # With a comma the data may be one column of decimals.
        above = [row for row in above if not data or row.separator == data.separator or data.separator == ","]
        if separators == _ALONE and data:
            above = [row for row in above if row.line < data.line][-1:] * (len(data.names) == 1)
        if above:
            return max(above, key=lambda row: len(set(row.names) - {""}))
        words = words or own
    if data:
        return Header(data.line - 1, data.separator, [str(i + 1) for i in range(len(data.names))], real=False)
    return max(words, key=lambda row: len(set(row.names) - {""}), default=None)
