"""Excel and OpenDocument workbooks, through python-calamine. A sheet is read as the text that it would be saved as."""

from collections.abc import Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from bdfault.core.numerics.arguments import known_name
from bdfault.logs.formats.delimited import read_lines
from bdfault.logs.formats.table import Contents, Request, library

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(path: Path, request: Request) -> Contents:
    calamine = library("python_calamine", "excel", f"{path} is a workbook", "save the sheet as CSV")
    try:
        with calamine.CalamineWorkbook.from_path(path) as book:
            names = [known_name(request.sheet, book.sheet_names, "sheet")] if request.sheet else book.sheet_names
            sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (calamine.CalamineError, OSError) as error:
        raise ValueError(f"{path} is a workbook that cannot be opened ({error}): save the sheet as CSV") from error
    filled = [name for name, rows in sheets.items() if rows]
    if not filled:
        raise ValueError(f"{path} has no cells that are filled in: choose another file or --sheet")
    if len(filled) > 1:
        wanted = {name.casefold() for name in request.columns}
        having = [
            name for name in filled if wanted & {_text(c).strip().casefold() for r in sheets[name][:100] for c in r}
        ]
        if len(having) != 1:
            raise ValueError(f"{path} has the sheets {', '.join(map(repr, having or filled))}: choose one with --sheet")
        filled = having
    contents = read_lines(path, _lines(sheets[filled[0]]), request)
    if len(sheets) > 1:
        contents.notes.append(f"{path}: the sheet {filled[0]!r} is read. --sheet chooses another.")
    return contents


def _lines(rows: list[list[Any]]) -> Iterator[str]:
    for row in rows:
        yield "\t".join('"' + " ".join(_text(cell).split()).replace('"', '""') + '"' for cell in row) + "\n"


def _text(cell: Any) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):  # with an exponent, so that no point can pass for a separator of thousands
        return f"{cell:.0f}" if cell.is_integer() else repr(cell) + "e0" * ("e" not in repr(cell))
    return cell.isoformat() if isinstance(cell, date | time) else str(cell)
