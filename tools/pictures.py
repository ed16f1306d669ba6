"""What the scripts that draw the manual's pictures share."""

import contextlib
import io
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from bdfault.reports import style

DOCS = Path(__file__).resolve().parents[1] / "docs"


def save(name: str, picture: Figure | Path) -> None:
    """Write docs/images/NAME.png with a palette, which takes a third of the bytes."""
    image = Image.open(io.BytesIO(style.png(picture)) if isinstance(picture, Figure) else picture).convert("RGB")
    image = image.quantize(128, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    image.save(DOCS / "images" / f"{name}.png", optimize=True)


def run_page(name: str, blocks: int = 1) -> dict[str, Any]:
    """The variables that the first blocks of code on a page leave behind."""
    code = re.findall(r"```python\n(.*?)```", (DOCS / f"{name}.md").read_text(encoding="utf-8"), re.DOTALL)
    variables: dict[str, Any] = {}
    exec("\n".join(code[:blocks]), variables)
    return variables


def draw(*pictures: Callable[[], Figure | Path]) -> None:
    """Draw those that the command line names, or else all. Each is saved under its function's name."""
    by_name = {picture.__name__.replace("_", "-"): picture for picture in pictures}
    for name in sys.argv[1:] or by_name:
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            save(name, by_name[name]())
