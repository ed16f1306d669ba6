"""examples/landing.bd, without the editor."""

import re

import numpy as np
import pytest

import bdfault
from tests.blocks.editor.samples import LANDING, ROOT, python, touchdown
from tests.support import close


@pytest.mark.slow
def test_bdload_as_documented_gives_the_landings_touchdown(monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    exec(re.search("```py\n(.*?)```", (ROOT / "docs/editor.md").read_text("utf-8"), re.DOTALL)[1], names)
    landed, _, sink, time = touchdown(bdfault.diagrams.landing("bias", "fault_tolerant"))
    assert landed and names["run"]["sink"][-1] == sink
    assert 0 <= names["run"].t[-1] - time < 0.025 and len(names["bd"].clocklist) == 1


@pytest.mark.slow
def test_bdrun_flies_the_landing_as_set(tmp_path):
    options = ["--simtime", 60, "--quiet", "--no-graphics", "--npz", "out.npz", "--set", "wind:size=-0.4 0"]
    python("-c", "from bdsim.bin.bdrun import bdrun; bdrun()", LANDING, *options, cwd=tmp_path)
    expected = touchdown(bdfault.diagrams.landing("bias", "fault_tolerant", wind=bdfault.diagrams.scenarios.lift(-0.4)))
    with np.load(tmp_path / "out.npz") as out:
        last = out["clock0/X"][-1, np.char.startswith(out["clock0/Xnames"], "touchdown")]
    close(last[-4:], expected)
