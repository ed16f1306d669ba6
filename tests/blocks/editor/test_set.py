"""bdsim's ``--set block:parameter=value``."""

import sys

import numpy as np
import pytest

import bdfault
from bdfault.blocks import BLOCKS
from bdfault.blocks.editor.description import describe
from tests.blocks.editor.samples import EVERY_BLOCK, needed
from tests.support import close

# A value other than the default for each parameter, where 0.5 will not do.
OTHER = {
    "channels": "0",
    "window": "7",
    "patience": "7",
    "iterations": "2",
    "grid": "7",
    "seed": "7",
    "trigger_channel": "1",
    "burst": "3",
    "low": "-1",
    "noise": "false",
    "stop": "false",
    "as_published": "true",
    "per_channel": "true",
    "scales": "1 10",
    "weights": "2 0 100",
    "errors": "3 4",
    "times": "0 2",
    "priors": "0.7 0.3",
    "transitions": "0.9 0.1; 0.4 0.6",
    "Qxd": "0 0; 0 0; 0 0; 0 0",
    "x0": "50 -3 0 0",
    "high": "99",
}
SPECIAL = {
    ("IMM", "priors"): "0.5 0.25 0.25",
    ("IMM", "transitions"): "0.8 0.1 0.1; 0.1 0.8 0.1; 0.1 0.1 0.8",
    ("ACTUATOR", "x0"): "0.5",
    ("FAULT_TOLERANT", "false_alarm"): "0.001",
    ("FAULT_TOLERANT", "tolerance"): "1.5",
    ("DISTURBANCE", "duration"): "2",
    ("OUTLIER_FAULT", "probability"): "0.1",
}
# These change the ports, need a setting that does, or hold objects.
FIXED = {"validity", "enable", "reset", "above", "below", "latch", "models", "Qf", "Pf0"}


def simulator(monkeypatch, *settings):
    monkeypatch.setattr(sys, "argv", ["script", *(word for setting in settings for word in ("--set", setting))])
    return bdfault.simulator(sysargs=True)


@pytest.mark.parametrize("name", EVERY_BLOCK)
def test_set_reaches_every_number(monkeypatch, tmp_path, name):
    kinds = ("bool", "int", "float", "array")
    keys = [each.name for each in describe(BLOCKS[name]).parameters if each.kind in kinds and each.name not in FIXED]
    texts = {key: SPECIAL.get((name, key), OTHER.get(key, "0.25" if key == "duty" else "0.5")) for key in keys}
    sim = simulator(monkeypatch, *(f"it:{key}={text}" for key, text in texts.items()))
    bd = sim.blockdiagram()
    block = getattr(bd, name)(name="it", **needed(name, tmp_path))
    sim.update_parameters(bd)
    wanted = {key: t.replace("false", "0").replace("true", "1").replace(";", "").split() for key, t in texts.items()}
    assert {key: np.ravel(block.parameters()[key]).tolist() for key in keys} == {
        key: list(map(float, words)) for key, words in wanted.items()
    }


@pytest.mark.parametrize("way", ["flag", "attribute"])
def test_setting_reset_leaves_bdsims_method_of_that_name(monkeypatch, way):
    def estimate(first, then=None):
        sim = simulator(monkeypatch, *[f"it:reset={then}"] * bool(then and way == "flag"))
        bd = sim.blockdiagram()
        inputs = [bd.CONSTANT(5.0), bd.STEP(0.45)]
        block = bd.KALMAN(bd.clock(0.1), bdfault.Model(1, 1, 0.1, 1, dt=0.1), reset=first, name="it", inputs=inputs)
        if then and way == "attribute":
            block.reset = then
        found = bdfault.run(bd, 1, {"x": block})["x"]
        assert block.reset.__self__ is block and block.parameters()["reset"] == (then or first)
        return found.tolist()

    assert estimate("rising", "level") == estimate("level") != estimate("rising")


@pytest.mark.parametrize("switch", ["enable", "reset"])
def test_a_switch_that_would_add_a_port_is_refused(monkeypatch, switch):
    sim = simulator(monkeypatch, f"it:{switch}=true")
    bd = sim.blockdiagram()
    block = bd.KALMAN(bd.clock(0.1), bdfault.Model(1, 1, 0.1, 1, dt=0.1), name="it")
    for change in (lambda: sim.update_parameters(bd), lambda: setattr(block, switch, True)):
        with pytest.raises(ValueError, match="would change the ports"):
            change()
    assert block.reset.__self__ is block and block.parameters()[switch] is False


@pytest.mark.parametrize("noise", [False, True])
def test_the_continuous_aircraft_flies_as_set(monkeypatch, noise):
    def flight(sim, **settings):
        bd = sim.blockdiagram()
        inputs = [bd.CONSTANT(0.0), bd.CONSTANT([0.0, 0.0])]
        return bdfault.run(bd, 0.2, {"x": bd.CONTINUOUS_AIRCRAFT(bd.clock(0.1), name="it", inputs=inputs, **settings)})

    changed = flight(simulator(monkeypatch, "it:x0=50 -3 0 0", f"it:noise={noise}", "it:seed=7"))
    close(changed["x"], flight(bdfault.simulator(), x0=[50, -3, 0, 0], noise=noise, seed=7)["x"], 1e-12)


@pytest.mark.parametrize("kind", ["AIRCRAFT", "CONTINUOUS_AIRCRAFT"])
@pytest.mark.parametrize("setting", ["seed=-1", "seed=1.5", "x0=1 2", "x0=nan 0 0 0", "x0=1 2; 3", "sede=1"])
def test_a_bad_value_is_refused_by_name(monkeypatch, kind, setting):
    sim = simulator(monkeypatch, f"it:{setting}")
    bd = sim.blockdiagram()
    getattr(bd, kind)(bd.clock(0.1), name="it")
    with pytest.raises(ValueError, match=f"cannot set it:{setting.partition('=')[0]}"):
        sim.update_parameters(bd)
