"""Which reader a file needs. Its first bytes decide, since suffixes such as .log and .dat say little."""

from collections.abc import Callable
from pathlib import Path

from bdfault.logs.formats import ardupilot, matlab, ulog, workbook
from bdfault.logs.formats.delimited import read_delimited
from bdfault.logs.formats.foreign import refuse_foreign
from bdfault.logs.formats.table import MOST_BYTES, Contents, Request
from bdfault.logs.formats.text import first_bytes


def reader_for(path: Path) -> Callable[[Path, Request], Contents]:
    head, suffix = first_bytes(path, MOST_BYTES), path.suffix.lower()
    if head.startswith(ulog.MAGIC):
        return ulog.read_ulog
    if head.startswith(ardupilot.MAGIC) or ardupilot.is_text_log(head):
        return ardupilot.read_ardupilot
    if b"\0" in head[:512] and (head.startswith(matlab.MAGIC) or suffix == ".mat"):
        return matlab.read_matlab
    if head.startswith(workbook.MAGICS) and suffix in workbook.SUFFIXES:
        return workbook.read_workbook
    refuse_foreign(path, head)
    return read_delimited
