"""The linear model against the aircraft that it stands for."""

import control
import numpy as np
import pytest

from bdfault import Airframe, Approach
from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe
from bdfault.blocks.jsbsim_bridge.flight import Flight
from bdfault.blocks.jsbsim_bridge.library import FOOT

DT = 0.025
HIGH = Approach(glide_degrees=3.0, start_height=100.0)  # clear of ground effect


def fly(frame, ticks, u=0.0, d=(0.0, 0.0), approach=HIGH, dt=DT):
    flight = Flight(dt, frame, approach)
    return flight, np.array([flight.advance(u, np.array(d)) for _ in range(ticks)])


def predict(frame, ticks, u=0.0, d=(0.0, 0.0)):
    model = frame.model(DT, HIGH)
    states = [model.x0]
    for _ in range(ticks):
        states.append(model.A @ states[-1] + model.B[:, 0] * u + model.E @ d)
    return np.array(states[1:])


@pytest.mark.parametrize("approach", [HIGH, Approach()])
def test_it_starts_where_the_model_does_and_stays_on_the_path(c172p, approach):
    x0 = c172p.model(DT, approach).x0
    np.testing.assert_allclose(Flight(DT, c172p, approach).state(), x0, atol=1e-4)
    end = fly(c172p, 160, approach=approach)[1][-1]
    assert (np.abs(end - x0 - [4 * x0[1], 0, 0, 0]) < [0.05, 0.02, 1e-3, 1e-3]).all()


@pytest.mark.parametrize(
    "push", [{"u": 0.01}, {"u": -0.03}, {"d": (-0.4, 0.0)}, {"d": (0.0, 0.1)}, {"d": (1.1, -0.23)}], ids=str
)
def test_the_model_follows_a_step_for_a_second(c172p, push):
    linear = predict(c172p, 40, **push) - predict(c172p, 40)
    nonlinear = fly(c172p, 40, **push)[1] - fly(c172p, 40)[1]
    error = np.abs(nonlinear - linear).max(0) / np.abs(linear).max(0)
    assert (error < [0.17, 0.1, 0.06, 0.08]).all(), error  # the height is the nose wheel's, which pitch moves too


def test_the_controls_act_within_the_tick(c172p):
    assert fly(c172p, 1, u=0.01)[1][0, 3] == pytest.approx(predict(c172p, 1, u=0.01)[0, 3], rel=0.06)


def test_the_five_constants_give_the_matrices_pitch_response(c172p):
    names = "speed", "damping", "time_constant", "path_lag", "elevator_gain"
    rebuilt, s = Airframe(**{name: getattr(c172p, name) for name in names}), 1j * np.array([0.1, 1, 10])
    ours, theirs = (control.ss(*frame.matrices()[:2], [0, 0, 1, 0], 0)(s) for frame in (c172p, rebuilt))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


@pytest.mark.parametrize("u", [-0.3, -0.02, 0.05, 0.3])
def test_the_elevator_is_in_radians_on_both_sides_of_neutral(c172p, u):
    before, after = (fly(c172p, 1, u=angle)[0].fdm["fcs/elevator-pos-rad"] for angle in (0.0, u))
    assert before - after == pytest.approx(u, abs=1e-4)


def test_a_gust_is_real_wind_and_nothing_else(c172p):
    fdm = fly(c172p, 1, d=1.5 * c172p.gust_entry())[0].fdm
    assert fdm["atmosphere/total-wind-down-fps"] * FOOT == pytest.approx(-1.5)
    assert fdm["fcs/elevator-cmd-norm"] == pytest.approx(0, abs=1e-9)


def test_speed_and_wings_are_held_through_a_change_of_path(c172p):
    flight = fly(c172p, 40, u=0.01)[0]
    for _ in range(800):
        flight.advance(0.0, np.zeros(2))
    assert flight.fdm["velocities/vg-fps"] * FOOT == pytest.approx(c172p.speed, abs=0.3)
    assert abs(flight.fdm["attitude/phi-deg"]) < 0.5


@pytest.mark.parametrize("height", [3.0, 3.01, 3.02, 3.03])
def test_the_gear_does_not_soften_the_tick_of_touchdown(c172p, height):
    low = Approach(3.0, start_height=height, threshold_height=1.0, flare_height=1.0)
    flight, x = fly(c172p, 120, u=-0.01, approach=low)
    first = np.argmax(x[:, 0] <= 0)
    assert x[first - 1, 1] < -1
    assert x[first, 1] == pytest.approx(x[first - 1, 1], abs=0.03)
    assert x[first, 0] == pytest.approx(x[first - 1, 0] + DT * x[first - 1, 1], abs=0.002)
    assert x[:, 0].min() > -0.5  # and then it does carry the aircraft
    assert flight.fdm.get_sim_time() == pytest.approx(120 * DT)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "c172pp"}, "Did you mean 'c172p'"),
        ({"knots": 20}, "cannot trim 'c172p' at 20 kt"),
        ({"knots": -1}, "knots must be above 0"),
        ({"flaps": 10}, "flaps must be at least 0 and at most 1"),
        ({"effort_scale": 0}, "effort_scale must be above 0"),
    ],
)
def test_bad_settings_are_refused_in_silence(c172p, capfd, settings, message):
    with pytest.raises(ValueError, match=message):
        JSBSimAirframe(**settings)
    assert capfd.readouterr().out == ""
