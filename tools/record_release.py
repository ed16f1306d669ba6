"""Record what a release promises in tests/promises/<version>: its interface, and files that it wrote and read.

Run it once for each release, with that release imported and the ``editor`` extra installed::

    BDSIMPATH=bdfault PYTHONPATH=<the release's checkout> python tools/record_release.py
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from draw_landing import draw
from offscreen_editor import Editor
from scipy.stats import norm, uniform

import bdfault

PROMISES = Path(__file__).parents[1] / "tests" / "promises"

MODEL = """\
states = ["height", "climb"]
units = ["m", "m/s"]
A = [[0.9, 1], [0, -0.1]]
B = [0, 1]
C = [[1, 0], [1, 0], [0, 1]]
D = [0, 0, 0.5]
E = [0, 2]
F = [1, 0, 0]
R = [1, 9, 0.25]
x0 = [100, -1]
P0 = [[4, 1], [1, 2]]
"""


def watched_landing(estimator: str) -> bdfault.Diagram:
    """A short landing, with a fault and all three detectors."""
    bd = bdfault.diagrams.landing(
        estimator=estimator,
        approach=bdfault.Approach(start_height=16),
        dt=0.1,
        faults=[lambda s: s.bd.BIAS_FAULT(s.clock, 1.0, channels=0, onset=1, name="fault")],
        wind=lambda s: s.bd.DISTURBANCE(s.clock, [-0.2, 0], onset=2),
    )
    clock, filt = bd.clocklist[0], bd["estimator"]
    bd.CHI_SQUARE_DETECTOR(clock, name="chi", inputs=[filt.nis, filt.dof])
    bd.CUSUM_DETECTOR(clock, name="cusum", inputs=[filt.score])
    bd.ISOLATOR(clock, name="isolator", inputs=[filt.score])
    return bd


def write_files(release: Path, scratch: Path) -> None:
    draws = {"fault:size": uniform(-8, 16), "wind:size": [norm(-0.2, 0.2), 0]}
    watch: dict[str, Any] = {"watch": {"elevator": "pilot"}, "limits": {"elevator": (-0.1, None)}}
    estimators = ["kalman", "kitanidis"]
    bdfault.compare(watched_landing, 6, estimators, runs=6, seed=3, chunk=3, draw=draws, out=scratch / "out", **watch)
    (runs,) = (scratch / "out").glob("runs-*")
    shutil.copytree(runs, release / "campaign" / runs.name)

    for name, noise in (("continuous", "Qc = [0, 0.5]"), ("discrete", "Q = [0.1, 0.5]\ndt = 0.5")):
        (scratch / "model.toml").write_text(MODEL + noise, encoding="utf-8")
        (release / f"{name}.toml").write_text(bdfault.load_model(scratch / "model.toml").to_toml(), encoding="utf-8")

    editor = Editor()
    draw(editor, "KALMAN", noise=False)  # so that its numbers hang on neither a tuning nor NumPy's generator
    editor.scene.created_by = "bdfault"
    editor.scene.saveToFile(release / "landing.bd")


def write_record(path: Path, record: dict[str, dict[str, Any]]) -> None:
    """JSON with a line for each entry."""
    sections = []
    for title, entries in sorted(record.items()):
        lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(entries[name])}" for name in sorted(entries))
        sections.append(f" {json.dumps(title)}: {{\n{lines}\n }}")
    path.write_text("{\n" + ",\n".join(sections) + "\n}\n", encoding="utf-8")


def main() -> None:
    sys.path.append(str(PROMISES))
    from interface import survey
    from stored import READERS

    if (target := PROMISES / bdfault.__version__).exists():
        sys.exit(f"{target} exists, and a promise is never rewritten: raise the version first")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (release := scratch / "release").mkdir()
        write_record(release / "interface.json", survey(scratch))
        write_files(release, scratch)
        write_record(release / "values.json", {kind: read(release, scratch) for kind, read in READERS.items()})
        shutil.copytree(release, target)


if __name__ == "__main__":
    main()
