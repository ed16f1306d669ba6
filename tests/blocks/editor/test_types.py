"""What a type checker, and so an editor, knows about the blocks of a diagram."""

import re
import subprocess
import sys

import pytest

from bdfault.blocks import BLOCKS
from tests.blocks.editor.samples import ROOT

SCRIPT = """\
import bdfault

bd = bdfault.simulator().blockdiagram()
model = bdfault.Model(1, 1, 1, 1, dt=0.1)
clock = bd.clock(model.dt)
plant = bd.PLANT(clock, model, x0=[1.0], seed=1)
fault = bd.BIAS_FAULT(clock, 2.0, onset=5, channels=[0], name="fault")
filt: bdfault.blocks.Kalman = bd.KALMAN(clock, model, validity=True)
bd.PSEUDO_BAYES(clock, model, scales=[1, 25], per_channel=True)
bd.ESTIMATOR(clock, model, "gated", patience=7)
bd.connect(plant, fault, bd.GAIN(2))
bdfault.run(bd, 1, {"nis": filt.nis})
bd.KALMAN(clock, model, validty=True)  # call-arg
bd.KALMAN(clock, model, scales=[1, 25])  # call-arg
bd.KALMAN(clock)  # call-arg
bd.KALMAN(model, model)  # arg-type
bd.BIAS_FAULT(clock, 2.0, onset="late")  # arg-type
bd.GATED_KALMAN(clock, model, patience=0.5)  # arg-type
bd.KALMANN(clock, model)  # attr-defined
wrong: bdfault.blocks.Plant = bd.KALMAN(clock, model)  # assignment
""" + "".join(f"bd.{name}()  # call-arg\n" for name in BLOCKS)


def test_mypy_passes_the_right_calls_and_flags_the_wrong(tmp_path, monkeypatch):
    pytest.importorskip("mypy", reason="needs mypy")
    (tmp_path / "user.py").write_text(SCRIPT)
    monkeypatch.setenv("MYPYPATH", str(ROOT))
    cache = ROOT / ".mypy_cache" / "user"  # kept between runs, as reading NumPy and bdsim takes most of the time
    options = ["--config-file=", "--follow-imports=silent", f"--cache-dir={cache}"]
    # In this process mypy would raise the recursion limit, and leave a heap that slows every later collection.
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *options, tmp_path / "user.py"], capture_output=True, text=True
    )
    report, errors = done.stdout, done.stderr
    flagged = {(int(line), code) for line, code in re.findall(r"user\.py:(\d+): error: .*\[([\w-]+)\]", report)}
    lines = enumerate(SCRIPT.splitlines(), 1)
    assert flagged == {(number, line.split("# ")[1]) for number, line in lines if "# " in line}, report + errors
