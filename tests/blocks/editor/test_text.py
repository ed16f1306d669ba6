"""Clocks, models and other objects as a .bd file holds them."""

import numpy as np
import pytest

import bdfault
from tests.support import close

TANK = {"A": 0.9, "C": 1, "Q": 0.1, "R": 2}


def test_blocks_with_one_period_share_a_clock(bd):
    own, _ = bd.clock(0.1), bd.clock(0.2, offset=0.1)
    blocks = [bd.DISTURBANCE(clock=period, size=1) for period in (0.1, 0.2, 0.2)]
    assert [clock.blocklist for clock in bd.clocklist] == [blocks[:1], [], blocks[1:]]
    assert bd.clocklist[0] is own


@pytest.mark.parametrize("model", [TANK, str(TANK), "discrete.toml", "continuous.toml"])
def test_every_form_of_a_model(bd, tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    rate = np.log(0.9) / 0.5
    (tmp_path / "discrete.toml").write_text("dt = 0.5\nA = 0.9\nC = 1\nQ = 0.1\nR = 2")
    (tmp_path / "continuous.toml").write_text(f"A = {rate}\nC = 1\nQc = {0.1 * 2 * rate / (0.81 - 1)}\nR = 2")
    made = bd.KALMAN(clock=0.5, model=model).model
    close([made.dt, made.A.item(), made.Q.item(), made.R.item()], [0.5, 0.9, 0.1, 2], 1e-6)


def test_aircraft_and_their_settings(bd):
    frame, path = {"speed": 70, "sensor_sigma": [1, 1, 1, 1, 1]}, {"start_height": 50}
    airframe, approach = bdfault.Airframe(speed=70, sensor_sigma=(1,) * 5), bdfault.Approach(start_height=50)
    block = bd.TOUCHDOWN(clock=0.05, airframe=str(frame), approach=path, limits="{'hard': 2}")
    assert (block.airframe, block.approach, block.limits) == (airframe, approach, bdfault.Limits(hard=2))
    made = bd.SENSOR(clock=0.05, model={"airframe": frame, "approach": path}).model
    close(made.A, airframe.model(0.05).A)
    close(made.x0, airframe.model(0.05, approach).x0)


def test_the_c172p_by_name(bd):
    pytest.importorskip("jsbsim", reason="needs the jsbsim extra")
    airframe = bd.PILOT(clock=0.025, airframe="c172p").airframe
    close(bd.SENSOR(clock=0.025, model="c172p").model.A, airframe.model().A)
    assert bd.JSBSIM_AIRCRAFT(clock=0.025, airframe={"knots": 70}).airframe == airframe


def test_a_list_of_models_and_an_estimators_options(bd):
    assert [each.R.item() for each in bd.IMM(clock=1, model=TANK, models=[TANK, TANK | {"R": 9}]).models] == [2, 9]
    assert bd.ESTIMATOR(clock=1, model=TANK, method="gated", options="{'patience': 7}").patience == 7


@pytest.mark.parametrize(
    ("kind", "keywords", "message"),
    [
        ("KALMAN", {"clock": "fast", "model": TANK}, "clock must be a period in seconds"),
        ("KALMAN", {"clock": -1, "model": TANK}, "period in seconds must be above 0"),
        ("KALMAN", {"model": "aircarft"}, "Did you mean 'aircraft'"),
        ("KALMAN", {"model": "absent.toml"}, "absent.toml"),
        ("KALMAN", {"model": "{A: 1}"}, "cannot read model .* quoted keys"),
        ("KALMAN", {"model": {"A": 1, "C": 1}}, "lacks Q and R"),
        ("KALMAN", {"model": TANK | {"x00": 1}}, "Did you mean 'x0'"),
        ("KALMAN", {"model": TANK | {"dt": 2}}, "the model's dt is 2 s"),
        ("KALMAN", {"model": "[1, 2]"}, "must be a bdfault.Model"),
        ("KALMAN", {"model": TANK, "nin": 2}, r"drawn with 2 input.* give it 1 \(y\): set its nin to 1"),
        ("BIAS_FAULT", {"size": None, "name": "fault"}, "size of 'fault' has no default"),
        ("PILOT", {"airframe": {"sped": 70}}, "Did you mean 'speed'"),
        ("TOUCHDOWN", {"limits": "strict"}, "must be a dict"),
        ("ESTIMATOR", {"model": TANK, "options": "patience=7"}, "options .* must be a dict"),
    ],
)
def test_errors_say_what_to_type(bd, kind, keywords, message):
    with pytest.raises(ValueError, match=message):
        getattr(bd, kind)(**{"clock": 1} | keywords)
