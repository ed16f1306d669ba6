"""Opening a user's file: its size, its kind and its encoding."""

import codecs
from pathlib import Path
from typing import TextIO

_SNIFFED = 1 << 16
_MARKS = (  # UTF-32's marks begin with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def first_bytes(path: Path, most_bytes: int) -> bytes:
    """The beginning of a file that exists and is within the limit."""
    try:
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is {'a folder' if path.is_dir() else 'a stream'}: name a file")
        if (size := path.stat().st_size) > most_bytes:
            raise ValueError(
                f"{path} has {size / 1e6:,.1f} MB, above the limit of {most_bytes / 1e6:,.0f} MB: check that it is the "
                "right file, or cut it down"
            )
        with path.open("rb") as file:
            head = file.read(_SNIFFED)
    except OSError as error:
        raise ValueError(f"cannot read {path} ({error.strerror}): check the name and the folder") from error
    if not head:
        raise ValueError(f"{path} is empty: save or export it again")
    return head


def open_text(path: Path, most_bytes: int, encoding: str | None = None) -> TextIO:
    """A file as text, with every kind of line end as ``\\n``.

    Digits and separators are the same in all code pages, so a wrong guess at one can spoil a name but never a number.
    """
    head = first_bytes(path, most_bytes)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    try:
        return path.open(encoding=marked or encoding or _unmarked_encoding(path, head), errors="replace")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}: give one such as utf-8, cp1251 or cp932") from None


def _unmarked_encoding(path: Path, head: bytes) -> str:
    start = head[:64]
    for zeros, others, name in ((start[1::2], start[::2], "utf-16-le"), (start[::2], start[1::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and 0 not in others:
            return name
    if b"\0" in start.splitlines()[0]:
        raise ValueError(f"{path} is a binary file of a kind that bdfault does not know: export it as CSV")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"
