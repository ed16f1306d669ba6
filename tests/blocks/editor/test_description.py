"""The docstrings, from which the editor and the reference are made, against the blocks themselves."""

import ast
import re
import runpy

import numpy as np
import pytest

from bdfault.blocks import BLOCKS, Bias_Fault
from bdfault.blocks.editor.description import REQUIRED, describe, documented
from tests.blocks.editor.samples import EVERY_BLOCK, ROOT, needed


@pytest.mark.parametrize("name", EVERY_BLOCK)
def test_the_documented_parameters_are_the_real_ones(bd, tmp_path, name):
    parameters = describe(BLOCKS[name]).parameters
    assert {each.name for each in parameters} == set(documented(BLOCKS[name], "param"))
    given = needed(name, tmp_path)
    block = getattr(bd, name)(**given)
    assert set(block._parameters) == {each.name for each in parameters} - {"clock", "method", "params"}
    for key, _, default, text in parameters:
        stated = re.search("defaults to (.*)", text)
        if default is None or default is REQUIRED:
            assert not stated, key
        else:
            assert stated and np.array_equal(ast.literal_eval(stated[1]), default), key
            assert key == "method" or np.array_equal(block.parameters()[key], default), key
            assert key in ("method", "reset") or np.array_equal(getattr(block, key), default), key  # bdsim's reset()


@pytest.mark.parametrize("name", EVERY_BLOCK)
def test_the_documented_ports_are_the_real_ones_in_order(bd, tmp_path, name):
    description = describe(BLOCKS[name])
    assert all(port.text for port in description.inputs + description.outputs)
    one = [[1], [0], [0], [0]]
    full = {"A": 0.9 * np.eye(4), "C": np.eye(4), "Q": 1, "R": 1, "B": one, "D": one, "E": one, "F": one[::-1]}
    full |= {"H": [[0], [1], [0], [0]]} if name == "SENSOR" else {}
    bare = {key: full[key] for key in "ACQR"}
    switches = {"validity": True, "enable": True, "reset": True, "above": 1.0}
    for settings, every in (({"model": full} | switches, True), ({"model": bare}, False)):
        given = needed(name, tmp_path) | {k: v for k, v in settings.items() if k in documented(BLOCKS[name], "param")}
        if "log" in given and not every:
            del given["log"]["inputs"]
        block = getattr(bd, name)(**given)
        for real, ports in ((block._inport_names, description.inputs), (block._outport_names, description.outputs)):
            assert list(real or []) == [port.name for port in ports if every or not port.optional]


def test_help_shows_what_a_block_shares_with_its_family(bd):
    assert bd.BIAS_FAULT.__doc__.startswith(Bias_Fault.__doc__.splitlines()[0])
    assert ":param onset: when the fault starts" in bd.BIAS_FAULT.__doc__


def test_the_reference_is_not_stale():
    tool = runpy.run_path(str(ROOT / "tools" / "block_reference.py"))
    assert tool["PAGE"].read_text(encoding="utf-8") == tool["page"](), "run python tools/block_reference.py"


def test_every_block_has_an_icon_and_every_icon_a_block():
    icons = {path.stem.removesuffix("_flipped").upper() for path in (ROOT / "bdfault/blocks/Icons").iterdir()}
    assert icons == set(BLOCKS), "run python tools/draw_icons.py"
