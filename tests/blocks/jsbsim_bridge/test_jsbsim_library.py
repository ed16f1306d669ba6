"""What JSBSim must not do behind the user's back, and life without it."""

import subprocess
import sys

import pytest

from bdfault.blocks.jsbsim_bridge.library import library, trimmed


@pytest.mark.parametrize("tag", ["input", "output"])
def test_an_aircraft_with_input_or_output_never_reaches_jsbsim(c172p, tmp_path, monkeypatch, tag):
    folder = tmp_path / "aircraft" / "talker"
    folder.mkdir(parents=True)
    (folder / "talker.xml").write_text(f"<fdm_config><{tag}/></fdm_config>")
    monkeypatch.setattr(library(), "get_default_root_dir", lambda: str(tmp_path))
    monkeypatch.setattr(library(), "FGFDMExec", lambda root: pytest.fail("JSBSim was started"))
    with pytest.raises(ValueError, match="'talker' declares a socket or a log file"):
        trimmed("talker", 36.0, 0.33, 3.0, 50.0)


def test_loading_prints_nothing_and_leaves_jsbsims_settings(c172p, capfd):
    base = library().FGJSBBase()
    level = base.debug_lvl
    trimmed("c172p", 36.0, 0.33, 3.0, 50.0)
    assert capfd.readouterr() == ("", "")
    assert base.debug_lvl == level > 0


def test_an_old_release_is_refused(c172p, monkeypatch):
    monkeypatch.delattr(library(), "set_logger")
    with pytest.raises(ValueError, match=r"needs JSBSim 1\.3 or later"):
        trimmed("c172p", 36.0, 0.33, 3.0, 50.0)


def test_without_jsbsim_the_rest_imports_and_the_block_says_what_to_install():
    script = """
import sys
sys.modules["jsbsim"] = None
import bdfault.blocks
from bdfault.diagrams import landing
from bdfault.blocks.jsbsim_aircraft import JSBSim_Aircraft
bd = landing()
for make in (lambda: landing(aircraft="c172p"), lambda: JSBSim_Aircraft(bd.clocklist[0], bd=bd)):
    try:
        make()
    except ValueError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.count("pip install jsbsim") == 2
