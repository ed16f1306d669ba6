"""What the editor's tests share."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bdfault
from bdfault.blocks import BLOCKS
from bdfault.blocks.editor.description import REQUIRED, describe

ROOT = Path(__file__).parents[3]
LANDING = ROOT / "examples" / "landing.bd"
TOUCHDOWN = {name: f"touchdown[{name}]" for name in ("landed", "distance", "sink", "time")}

_NO_JSBSIM = pytest.mark.skipif(not importlib.util.find_spec("jsbsim"), reason="needs the jsbsim extra")
EVERY_BLOCK = [pytest.param(name, marks=[_NO_JSBSIM] if "JSBSIM" in name else []) for name in BLOCKS]


def needed(name, folder):
    """Values, as a file would hold them, for the parameters without which the block cannot be made."""
    (folder / "log.csv").write_text("t,y,u\n" + "".join(f"{k / 40},{k % 3},1\n" for k in range(40)))
    log = {"paths": str(folder / "log.csv"), "time": "t", "measure": ["y"], "inputs": ["u"]}
    values = {"clock": 0.025, "model": "aircraft", "log": log, "delay": 0.05}
    values["system"] = {"num": [1], "den": [1, 4, 6, 4, 1]}
    required = [each.name for each in describe(BLOCKS[name]).parameters if each.default is REQUIRED]
    one_of = {"CUSTOM_FAULT": {"errors": [1, 2]}, "SATURATION_FAULT": {"high": 1.0}}
    return {key: values.get(key, 1.0) for key in required} | one_of.get(name, {})


def touchdown(bd, **options):
    run = bdfault.run(bd, 60, TOUCHDOWN, graphics=False, **options)
    return [run[name][-1] for name in TOUCHDOWN]


def python(*arguments, cwd):
    """The output of a Python that finds the blocks as bdedit and bdrun do, and leaves the user's settings alone."""
    path = os.pathsep.join([str(ROOT), str(ROOT / "tools")])
    env = os.environ | {"BDSIMPATH": "bdfault", "PYTHONPATH": path, "XDG_CONFIG_HOME": str(cwd)}
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, env=env)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr
