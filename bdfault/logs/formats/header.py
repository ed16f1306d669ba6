"""Finding a CSV file's header and separator, below whatever stands above them."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from bdfault.logs.formats.table import Request, folded

SEARCHED_LINES = 1000

_SEPARATORS = ",;\t|"
_COMMENT_SIGN = re.compile(r"\s*(#+|%+|//)\s*")
_NUMERIC = re.compile(r"\s*[-+−]?[.,]?\d")


class Header(NamedTuple):
    line: int  # counted from 1
    separator: str
    names: list[str]


def records(lines: Iterable[str], separator: str) -> Any:
    """A ``csv.reader``. A space as the separator stands for any run of spaces."""
    return csv.reader(map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True)


def is_numeric(cell: str) -> bool:
    """Whether a cell begins like a number or a date."""
    return bool(_NUMERIC.match(cell))


def find_header(lines: Sequence[str], request: Request) -> Header | None:
    """The line that names the time and most of the columns. Failing that, the line that looks most like a header."""
    times, columns = set(map(folded, request.times)), set(map(folded, request.columns))
    for separators in (_SEPARATORS, " "):  # spaces come last, since any title has them
        best, most = None, 1
        for header in _candidates(lines, separators):
            names = set(map(folded, header.names))
            count = len(names & columns) if names & times else 0
            # Of two such lines the later is the header, unless data lie between them.
            if count >= most and not (best and any(map(is_numeric, lines[best.line : header.line]))):
                best, most = header, count
        if best:
            return best
    return _likeliest(lines)


def _candidates(lines: Sequence[str], separators: str) -> Iterator[Header]:
    for number, line in enumerate(lines, 1):
        for separator in separators:
            if separator in line:
                # A lone # before a separator is the name of a column, and not the sign of a comment.
                sign = _COMMENT_SIGN.match(line)
                named = sign and separator != " " and line[sign.end(1) :].lstrip(" ").startswith(separator)
                try:
                    cells: list[str] = next(
                        records([line[sign.end() :] if sign and not named else line], separator), []
                    )
                except csv.Error:
                    continue
                yield Header(number, separator, [cell.strip() for cell in cells])


def _likeliest(lines: Sequence[str]) -> Header | None:
    """The widest line of words that has numbers in as many columns somewhere below it."""
    for separators in (_SEPARATORS, " "):
        rows = list(_candidates(lines, separators))
        last_data = {(row.separator, len(row.names)): row.line for row in rows if any(map(is_numeric, row.names))}
        words = [row for row in rows if any(row.names) and not any(map(is_numeric, row.names))]
        above = [row for row in words if last_data.get((row.separator, len(row.names)), 0) > row.line]
        if above or words:
            return max(above or words, key=lambda row: len(set(row.names) - {""}))
    return None
