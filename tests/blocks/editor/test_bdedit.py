"""The blocks in bdedit itself."""

import json
from pathlib import Path

import bdsim
import numpy as np
import pytest

import bdfault
from bdfault.blocks import BLOCKS
from bdfault.blocks.editor.description import REQUIRED, describe
from bdfault.blocks.editor.publishing import SHORT_LABELS
from tests.blocks.editor.samples import EVERY_BLOCK, LANDING, needed, python

pytest.importorskip("PySide6.QtWidgets", reason="bdedit needs PySide6", exc_type=ImportError)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bdedit")
    filled = json.dumps({name: needed(name, folder) for name in BLOCKS})
    (folder / "printed").write_text(python(Path(__file__).with_name("editing.py"), LANDING, filled, cwd=folder))
    return folder


def test_the_editor_has_no_complaint(folder):
    words = ("error", "warning", "unexpected", "fatal")
    assert [
        line for line in (folder / "printed").read_text().splitlines() if any(w in line.lower() for w in words)
    ] == []


@pytest.mark.parametrize("name", EVERY_BLOCK)
def test_a_block_has_its_ports_parameters_and_icon_and_can_be_made_from_its_panel(bd, folder, name):
    shown, description = json.loads((folder / "library.json").read_text())[name], describe(BLOCKS[name])
    assert shown["icon"]
    assert shown["values"].keys() - {"nin", "options"} == {each.name for each in description.parameters}
    for key, _, default, text in description.parameters:
        expected = {"clock": 0.025, "model": "aircraft"}.get(key, None if default is REQUIRED else default)
        if key == "trigger_channel":  # a field of text, since it takes a name too
            expected = str(expected)
        assert json.dumps(shown["values"][key]) == json.dumps(expected), key
        assert shown["tips"][key].startswith(text.replace("``", "").replace("'", "’"))
    block = getattr(bd, name)(**shown["filled"])
    inputs, outputs = (
        [SHORT_LABELS.get(p, p) for p in ports or ()] for ports in (block._inport_names, block._outport_names)
    )
    assert shown["inputs"] == inputs
    assert shown["outputs"][: len(outputs)] == outputs
    assert len(set(shown["outputs"])) == len(description.outputs)
    assert all(len(left + right) <= 9 for left, right in zip(inputs, outputs, strict=False)), "the labels would overlap"


def test_the_landing_is_unchanged_by_updating_every_block_and_saving(folder):
    again, original = (json.loads(path.read_text()) for path in (folder / "again.bd", LANDING))
    assert (again["blocks"], again["wires"]) == (original["blocks"], original["wires"])


def test_the_landing_is_not_stale(folder):
    def blocks(path):
        return [(b["block_type"], b["title"], b["parameters"]) for b in json.loads(path.read_text())["blocks"]]

    assert blocks(LANDING) == blocks(folder / "drawn.bd"), "run tools/draw_landing.py"


def test_a_diagram_built_in_the_editor_runs_like_the_same_in_python(bd, folder):
    model, clock = bdfault.Model(0.9, 1, 0.1, 1, dt=0.1, B=1), bd.clock(0.1)
    u = bd.DISTURBANCE(clock, lambda t: t)
    plant = bd.PLANT(clock, model, name="plant", inputs=[u])
    sensor = bd.SENSOR(clock, model, seed=3, name="sensor", inputs=[plant])
    fault = bd.DROPOUT_FAULT(clock, 0.5, above=1, name="fault", inputs=[sensor, plant])
    bd.GATED_KALMAN(clock, model, probability=0.9, validity=True, name="filter", inputs=[fault[0], u, fault.valid])
    loaded = bdsim.bdload(bdfault.simulator().blockdiagram(), folder / "own.bd", allow_eval=True)
    got, expected = (bdfault.run(each, 5, {"x": "filter", "lost": "fault[active]"}) for each in (loaded, bd))
    np.testing.assert_array_equal(got["x"], expected["x"])
    assert 0 < got["lost"].mean() < 1


def test_a_file_chooses_channels_by_name_or_by_number(bd, folder):
    run = bdfault.run(bdsim.bdload(bd, folder / "named.bd", allow_eval=False), 1, ["by_name", "by_number", "idle"])
    assert run["by_name"][-1].tolist() == run["by_number"][-1].tolist() == [2, 5, 2]
    assert run["idle"][-1].tolist() == [0, 5, 0]
