"""The airliner's closed loop. The command line's tests land it with a faulty altimeter."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import bdfault
from bdfault.diagrams import AIRLINER_SECONDS, airliner, landing
from bdfault.diagrams.airliner.scenarios import SCENARIOS
from bdfault.diagrams.scenarios import SCENARIOS as SMALL
from tests.engines.loops import assert_engines_agree
from tests.support import close
from tests.test_architecture import imports


def test_it_is_built_from_public_names_alone():
    names = {name for path in Path(airliner.__file__).parent.glob("*.py") for name in imports(path)}
    outside = [name for name in names if name.startswith("bdfault.") and not name.startswith("bdfault.diagrams")]
    assert outside
    for module, _, name in (name.rpartition(".") for name in outside):
        assert name in bdfault.__all__ and getattr(bdfault, name) is getattr(importlib.import_module(module), name)


@pytest.mark.slow
def test_on_the_true_state_it_lands_safely_over_the_whole_dispersion():
    case = bdfault.campaign(landing("calm", "ideal", aircraft="airliner"), AIRLINER_SECONDS, 300, seed=77).case()
    assert case.engine == "batch" and not case["unsafe"].any()
    assert 380 < case["distance"].mean() < 480 and 0.7 < case["sink"].mean() < 1.1
    assert np.ptp(case["aircraft:mass"]) > 55e3 and np.ptp(case["aircraft:crosswind"]) > 30
    assert np.corrcoef(case["aircraft:crosswind"], case["bank"])[0, 1] < -0.5  # the wing is down into the wind


@pytest.mark.parametrize("estimator", ["kitanidis", "fault_tolerant"])
def test_the_engines_agree(estimator):
    fault = [lambda s: s.bd.BIAS_FAULT(s.clock, 20.0, channels="radio_1", onset=1.0)]
    stuck = [lambda s: s.bd.STUCK_FAULT(s.clock, channels=1, onset=1.5)]
    bd = landing("turbulence", estimator, aircraft="airliner", faults=fault, actuator=stuck)
    assert_engines_agree(bd, 2, 2, 1e-6, self_check=False)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_every_scenario_runs_in_a_batch_on_an_estimate_that_is_near_the_truth(scenario):
    assert list(SCENARIOS)[: len(SMALL)] == list(SMALL)
    bd = landing(scenario, "gated", aircraft="airliner")
    case = bdfault.campaign(bd, 1, 4, engine="batch", self_check=False).case()
    assert np.abs(case.traces["error"][-1, :4, :2]).mean() < 0.5  # the height and the climb rate


@pytest.mark.parametrize("wrong", [{"dt": 0.01}, {"approach": bdfault.Approach()}])
def test_the_small_aircrafts_settings_are_refused(wrong):
    with pytest.raises(ValueError, match="the airliner has its own"):
        landing(aircraft="airliner", **wrong)


@pytest.mark.parametrize(
    ("risk", "entry", "value"),
    [
        ("short", 2, -20),
        ("long", 2, 900),
        ("hard", 1, -3.1),
        ("off_centre", 3, -16),
        ("banked", 4, -0.22),
        ("slipping", 5, 0.25),
    ],
)
def test_each_of_the_six_risks_is_judged_at_the_instant_of_contact(bd, risk, entry, value):
    """The wheels come down at 1 m/s from 0.93 m, and run at 70 m/s."""
    first, clock = np.array([0.93, -1, 400, 3, 0.1, -0.1]), bd.clock(0.1)
    first[entry], rates = value, np.array([-1, 0, 70, 0, 0, 0])
    wheels = bd.PLANT(clock, bdfault.Model(np.eye(6), np.eye(6), Q=0, R=1, dt=0.1, B=0.1 * rates), first)
    bd.connect(bd.CONSTANT(1.0), wheels.u)
    bd.TOUCHDOWN_6DOF(clock, inputs=[wheels])
    case = assert_engines_agree(bd, 2, 1).case()
    assert [name for name in (*vars(bdfault.Limits()), "never") if case[name][0]] == [risk]
    expected = [first[2] + 70 * 0.93, -first[1], first[3], *np.degrees(first[4:])]
    close([case[name][0] for name in ("distance", "sink", "offset", "bank", "sideslip")], expected)
