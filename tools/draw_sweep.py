"""Draw docs/images/sweep.png: the map of `bdfault sweep`. Give a folder, and a sweep that is already there is used."""

import shutil
import sys
import tempfile
from pathlib import Path

from bdfault.cli import main

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(sys.argv[1] if sys.argv[1:] else scratch)
        if status := main(["sweep", "--out", str(out)]):
            sys.exit(status)
        newest = max(out.glob("sweep-discrete-calm/**/sweep.png"), key=lambda path: path.stat().st_mtime)
        shutil.copyfile(newest, Path(__file__).resolve().parents[1] / "docs/images/sweep.png")
