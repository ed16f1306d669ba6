import numpy as np
import pytest

import bdfault
from bdfault.core.elements.detectors import cusum_threshold
from bdfault.engines.histories import histories
from tests.support import close, oven


def monitored(bd, method, false_alarm, *, size=0.0, slow=False):
    model, clock, u = oven().replace(P0=0), bd.clock(1), bd.CONSTANT(0.0)
    wind = bd.DISTURBANCE(clock, 0.0 if method == "kalman" else lambda t: np.sin(t / 5))
    y = bd.BIAS_FAULT(
        clock,
        size,
        channels=1,
        onset=60,
        inputs=[bd.SENSOR(clock, model, inputs=[bd.PLANT(clock, model, inputs=[u, wind])])],
    )
    channel = bd.SENSOR_CHANNEL(clock, period=[1, 1, 3 if slow else 1, 1], inputs=[y])
    filt = bd.ESTIMATOR(clock, model, method, validity=True, inputs=[channel[0], u, channel.valid])
    return {
        "chi": bd.CHI_SQUARE_DETECTOR(clock, 10, false_alarm, name="chi", inputs=[filt.nis, filt.dof]),
        "cusum": bd.CUSUM_DETECTOR(clock, 1.0, false_alarm, name="cusum", inputs=[filt.score]),
        "isolator": bd.ISOLATOR(clock, 10, false_alarm, name="isolator", inputs=[filt.score]),
    }


@pytest.mark.parametrize(("method", "slow"), [("kalman", False), ("kitanidis", False), ("kitanidis", True)])
@pytest.mark.parametrize("asked", [1e-2, 1e-3])
def test_the_measured_false_alarm_rate_is_the_one_asked_for(bd, method, slow, asked):
    found = histories(bd, 300, monitored(bd, method, asked, slow=slow), 4000, 0)
    rates = {name: (values[30:] > (-1 if name == "isolator" else 0)).mean() / asked for name, values in found.items()}
    sampled = (3 + 1 / 3) / 4 if slow else 1  # a CUSUM can only alarm on a channel that has a sample
    assert rates == pytest.approx({"chi": 1, "cusum": sampled, "isolator": 1}, rel=0.15)


def test_the_cusums_threshold_matches_the_published_table():
    # A one-sided CUSUM with k = 0.5 has in-control run lengths of 335.4 for h = 4 and 930.9 for h = 5.
    close([cusum_threshold(0.5, 1 / 335.37), cusum_threshold(0.5, 1 / 930.89)], [4, 5], 1e-4)


def test_a_bias_is_found_and_named_and_the_campaign_scores_it(bd):
    monitored(bd, "kitanidis", 1e-6, size=0.8)
    found = bdfault.campaign(bd, 100, runs=300).case().summary["detection"]
    for name, score in found.items():
        assert score["detected"] == 300 and score["missed"] == 0 and score["false_alarms"] <= 1, name
        assert 0 < score["delay_mean"] < 8
    assert found["isolator"]["wrong"] <= 3
