import functools

import numpy as np
import pytest
from scipy.stats import uniform

import bdfault
from bdfault.diagrams import landing
from tests.support import close

SCENARIOS = ["calm", "shear", "updraft", "turbulence", "outliers", "bias", "drift", "stuck", "dropout", "combined"]
TOUCHDOWN = {name: f"touchdown[{name}]" for name in ("distance", "sink", "time")}
COARSE = 0.1  # a period for the tests of the wiring, which a quarter of the ticks show as well


@functools.cache
def flown(scenario, estimator):
    return bdfault.compare(landing, 60, [estimator], [scenario], runs=300, seed=7, self_check=False).case().summary


@pytest.mark.parametrize(
    ("scenario", "estimator", "distance", "sink"),
    [
        ("calm", "ideal", 570, 0.48),
        ("calm", "kalman", 570, 0.48),
        ("calm", "kitanidis", 572, 0.48),
        ("shear", "ideal", 410, 0.95),
        ("shear", "kalman", 347, 1.78),
        ("shear", "augmented", 409, 0.94),
        ("shear", "kitanidis", 411, 0.93),
        ("updraft", "ideal", 724, 0.28),
        ("updraft", "kitanidis", 728, 0.28),
    ],
)
def test_the_reference_landings(scenario, estimator, distance, sink):
    found = flown(scenario, estimator)
    assert found["distance_mean"] == pytest.approx(distance, abs=7) and found["sink_mean"] == pytest.approx(
        sink, abs=0.03
    )


def test_the_wind_and_the_altimeter_defeat_whom_they_should():
    assert flown("updraft", "kalman")["never"] / 300 == pytest.approx(0.31, abs=0.08)
    assert abs(flown("shear", "kalman_inflated")["sink_mean"] - flown("shear", "ideal")["sink_mean"]) < 0.05
    lost = flown("bias", "kitanidis")
    assert (lost["landed"], lost["unsafe"], lost["sink_mean"]) == (0, 300, None)


def assert_lands_like_the_true_state(ours, ideal):
    assert (
        abs(ours["distance_mean"] - ideal["distance_mean"]) < 30 and abs(ours["sink_mean"] - ideal["sink_mean"]) < 0.15
    )
    assert ours["unsafe"] - ideal["unsafe"] <= ours["runs"] / 100


@pytest.mark.parametrize("scenario", [pytest.param(s, marks=[pytest.mark.slow] * (s != "combined")) for s in SCENARIOS])
def test_fault_tolerant_lands_every_scenario(scenario):
    ours = flown(scenario, "fault_tolerant")
    assert_lands_like_the_true_state(ours, flown(scenario, "ideal"))
    found = ours["detection"]["estimator"]
    assert found["false_alarms"] + found["wrong"] < 3 and not found["missed"]
    if scenario in ("bias", "stuck", "combined"):
        assert found["detected"] == 300 and found["delay_max"] <= 0.5


@pytest.mark.parametrize("channel", [0, 4])
@pytest.mark.parametrize(
    ("kind", "size", "law", "named", "within"),
    [
        ("BIAS_FAULT", "size", (4, 20), 100, 0.5),
        ("BIAS_FAULT", "size", (-4, 2.5), 90, 12),  # the smallest are no more than tolerated noise could do
        ("STUCK_FAULT", "value", (-10, 5), 100, 0.5),
        ("DRIFT_FAULT", "rate", (-2, 1.6), 100, 8),
    ],
)
@pytest.mark.slow
def test_either_height_sensor_at_any_onset_and_size(channel, kind, size, law, named, within):
    bd = landing(
        estimator="fault_tolerant", faults=[lambda s: getattr(s.bd, kind)(s.clock, 0.0, channels=channel, name="f")]
    )
    draw = {"f:onset": uniform(0, 17), f"f:{size}": uniform(*law)}
    ours = bdfault.campaign(bd, 30, 100, draw=draw, self_check=False).case().summary
    assert_lands_like_the_true_state(ours, flown("calm", "ideal"))
    found = ours["detection"]["estimator"]
    assert found["detected"] >= named and not found["wrong"] and found["delay_max"] <= within


def test_the_continuous_aircraft_flies_the_same_landing():
    runs = [
        bdfault.run(landing("shear", aircraft=kind, dt=COARSE), 60, TOUCHDOWN | {"x": "aircraft"}, run=3)
        for kind in ("discrete", "continuous")
    ]
    for name in runs[0]:
        close(runs[0][name], runs[1][name], 1e-8)


def test_the_touchdown_is_interpolated_and_stops_the_run():
    run = bdfault.run(landing(noise=False), 60, TOUCHDOWN | {"x": "aircraft"})
    (above, below), t = run["x"][-2:], run["time"][-1]
    assert above[0] > 0 >= below[0] and run.t[-2] < t <= run.t[-1]
    close([np.interp(t, run.t, run["x"][:, 0]), -np.interp(t, run.t, run["x"][:, 1])], [0, run["sink"][-1]])
    close(run["distance"][-1], 75 * t - 45 / np.tan(np.radians(2.4)))


def test_the_pilot_waits_lags_and_keeps_to_the_stops(bd):
    clock = bd.clock(0.025)
    reference = bd.DISTURBANCE(clock, [0, 0.01, 0], onset=0.1)
    pilots = [
        bd.PILOT(clock, limit=limit, inputs=[bd.DISTURBANCE(clock, np.zeros(4)), reference]) for limit in (1, 0.05)
    ]
    run = bdfault.run(bd, 3, {"free": pilots[0], "held": pilots[1]})
    close(run["free"], run["free"][-1] * (1 - np.exp(-np.maximum(np.arange(121) - 11, 0) / 4)), 1e-9)
    close(run["held"], np.minimum(run["free"], 0.05))


def test_each_part_can_be_swapped():
    def distance(**parts):
        return bdfault.run(landing(**{"noise": False, "dt": COARSE} | parts), 40, TOUCHDOWN)["distance"][-1]

    usual = distance()
    assert distance(estimator=lambda s: s.bd.KITANIDIS(s.clock, s.model)) == usual
    assert distance(aircraft=lambda s: s.bd.PLANT(s.clock, s.model, noise=False)) == usual
    assert distance(pilot=lambda s: s.bd.PILOT(s.clock, delay=0.4)) != usual
    assert distance(faults=[lambda s: s.bd.BIAS_FAULT(s.clock, 2, channels=0, below=30)]) < usual - 100
    assert distance(actuator=[lambda s: s.bd.GAIN_FAULT(s.clock, 0, below=12, latch=True)]) == pytest.approx(
        15 / np.tan(np.radians(2.4))
    )
    with pytest.raises(ValueError, match="must be a function that adds a block"):
        landing(faults=["bias"])
    with pytest.raises(ValueError, match="Did you mean 'shear'"):
        landing("sheer")


def test_bdsims_own_run_shows_the_touchdown_and_feeds_the_scopes():
    bd = landing("bias", "fault_tolerant", scopes=True, dt=COARSE)
    aligned = bdfault.run(bd, 60, TOUCHDOWN, hold=False)
    close(bd.runtime.run(bd, T=60, watch=[bd["touchdown"].sink], graphics=False).y[-1], aligned["sink"][-1])
    assert aligned["sink"][-1] > 0 and sum(block.isgraphics for block in bd.blocklist) == 3
