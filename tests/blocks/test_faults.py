import numpy as np
import pytest
from scipy.signal import lfilter

import bdfault
from bdfault.engines.histories import histories
from tests.support import close

K = np.arange(9.0)
ON = (K >= 3) & (K < 7)


def ramp(bd):
    """A measurement of two channels, k and −k, at 10 Hz."""
    model, clock = bdfault.Model(1, [1, -1], 0, 0, dt=0.1, B=1), bd.clock(0.1)
    return clock, bd.SENSOR(clock, model, inputs=[bd.PLANT(clock, model, inputs=[bd.CONSTANT(1.0)])])


@pytest.mark.parametrize(
    ("kind", "settings", "faulty"),
    [
        ("BIAS_FAULT", {"size": 2}, K + 2),
        ("DRIFT_FAULT", {"rate": 5}, K + 0.5 * (K - 3)),
        ("GAIN_FAULT", {"gain": -0.5}, -0.5 * K),
        ("STUCK_FAULT", {}, 2 + 0 * K),
        ("STUCK_FAULT", {"value": -7}, -7 + 0 * K),
        ("DROPOUT_FAULT", {}, 2 + 0 * K),
        ("OSCILLATION_FAULT", {"amplitude": 2, "frequency": 1}, K + 2 * np.sin(0.2 * np.pi * (K - 3))),
        ("DELAY_FAULT", {"delay": 0.2}, K - 2),
        ("SATURATION_FAULT", {"low": 4, "high": 5}, K.clip(4, 5)),
        ("DEAD_ZONE_FAULT", {"size": 4}, (K - 4).clip(0)),
        ("CUSTOM_FAULT", {"function": lambda y, t: y**2 + t}, K**2 + 0.1 * (K - 3)),
        ("CUSTOM_FAULT", {"times": [0, 0.2], "errors": [10, 20]}, K + np.interp(K, [3, 5], [10, 20])),
    ],
)
def test_each_fault_on_one_channel_within_a_window_on_both_engines(bd, kind, settings, faulty):
    clock, y = ramp(bd)
    fault = getattr(bd, kind)(clock, **settings, channels=0, onset=0.3, duration=0.4, inputs=[y])
    run = bdfault.run(bd, 0.8, {"out": fault, "active": fault.active})
    close(run["out"], np.c_[np.where(ON, faulty, K), -K])
    close(run["active"], ON)
    close(histories(bd, 0.8, {"out": fault}, 2, 0)["out"][:, -1], run["out"])


@pytest.mark.parametrize(
    ("when", "ticks"),
    [
        ({"onset": 0.1, "period": 0.3, "duty": 1 / 3}, [1, 4, 7]),
        ({"onset": 0.25}, [3, 4, 5, 6, 7, 8]),
        ({"above": 2.5, "below": 5.5}, [3, 4, 5]),
        ({"above": 2.5, "below": 5.5, "latch": True, "duration": 0.8}, [3, 4, 5, 6, 7]),
        ({"below": -6.5, "trigger_channel": 1}, [7, 8]),
        ({"below": 2.5, "latch": True, "onset": 0.4}, []),
    ],
)
def test_triggers(bd, when, ticks):
    clock, y = ramp(bd)
    fault = bd.BIAS_FAULT(clock, 1, **when)
    bd.connect(y, *(fault[port] for port in range(fault.nin)))
    assert list(np.flatnonzero(bdfault.run(bd, 0.8, {"active": fault.active})["active"])) == ticks


def test_faults_and_validity_chain(bd):
    clock, y = ramp(bd)
    slow = bd.SENSOR_CHANNEL(
        clock, period=[0.2, 0.1], inputs=[bd.GAIN_FAULT(clock, 2, inputs=[bd.BIAS_FAULT(clock, [1, 0], inputs=[y])])]
    )
    lost = bd.DROPOUT_FAULT(clock, validity=True, onset=0.3, duration=0.4, inputs=[slow[0], slow.valid])
    run = bdfault.run(bd, 0.8, {"out": lost, "valid": lost.valid})
    close(run["valid"], np.c_[~ON & (K % 2 == 0), ~ON])
    close(run["out"][8], [18, -16])


def test_a_channels_rate_latency_quantisation_and_range(bd):
    clock, y = ramp(bd)
    channel = bd.SENSOR_CHANNEL(clock, period=[0.3, 0.1], latency=[0.1, 0], resolution=[2.5, 0], low=-5, inputs=[y])
    run = bdfault.run(bd, 0.8, {"out": channel, "valid": channel.valid})
    close(run["out"][4:], [[2.5, -4], [2.5, -5], [2.5, -5], [5, -5], [5, -5]])
    close(run["valid"][1:].T, [[0, 0, 0, 1, 0, 0, 1, 0], [1, 1, 1, 1, 1, 0, 0, 0]])


@pytest.mark.parametrize("burst", [None, 5])
def test_outliers_have_their_share_size_and_burst_length(bd, burst):
    fault = bd.OUTLIER_FAULT(bd.clock(1), 3.0, 0.2, burst, inputs=[bd.CONSTANT(0.0)])
    found = histories(bd, 200, {"out": fault, "active": fault.active}, 2000, 0)
    hit = found["active"] > 0
    close([hit.mean(), hit[0].mean(), found["out"][hit].std()], [0.2, 0.2, 3.0], 0.02)
    close((hit[1:] & hit[:-1]).sum() / hit[:-1].sum(), 0.8 if burst else 0.2, 0.01)
    assert not found["out"][~hit].any()


def test_added_noise_and_random_dropouts(bd):
    clock, zero = bd.clock(1), bd.CONSTANT([0.0, 0.0])
    noisy, lossy = bd.NOISE_FAULT(clock, [1, 2], inputs=[zero]), bd.DROPOUT_FAULT(clock, [0.1, 0.7], inputs=[zero])
    found = histories(bd, 50, {"noisy": noisy, "valid": lossy.valid}, 1000, 0)
    close([found["noisy"].std((0, 1)), found["valid"].mean((0, 1))], [[1, 2], [0.9, 0.3]], 0.01)


def test_the_actuator_lags_and_keeps_to_its_rate_and_stops(bd):
    clock, step = bd.clock(0.1), bd.DISTURBANCE(bd.clocklist[0], [1.0, 1.0, 1.0])
    run = bdfault.run(
        bd, 0.8, {"x": bd.ACTUATOR(clock, lag=[0.3, 0, 0], rate=[np.inf, 2, 2], high=[9, 9, 0.5], inputs=[step])}
    )
    pole = np.exp(-1 / 3)
    close(
        run["x"].T,
        [lfilter([1 - pole], [1, -pole], np.ones(9)), (0.2 * (K + 1)).clip(max=1), (0.2 * (K + 1)).clip(max=0.5)],
    )


@pytest.mark.parametrize("height", [-1.0, 20.0, 200.0])
def test_dryden_gusts_have_the_standards_variance_and_correlation(bd, height):
    gusts = bd.DRYDEN(bd.clock(0.025), wind=15.0, speed=75.0, inputs=[bd.CONSTANT(height)])
    w = histories(bd, 1, {"w": gusts}, 20_000, 0)["w"][..., 0]
    close(w.std(1) / 1.5, 1.0, 0.01)
    x = 75 * 0.025 * np.arange(41) / max(height, 3.048)
    close((w * w[0]).mean(1) / 1.5**2, (1 - x / 2) * np.exp(-x), 0.025)


def test_dryden_keeps_its_variance_through_a_descent(bd):
    gusts = bd.DRYDEN(bd.clock(0.025), wind=10.0, inputs=[bd.RAMP(T=0, off=60.0, slope=-30.0)])
    close(histories(bd, 2, {"w": gusts}, 20_000, 0)["w"].std(1), 1.0, 0.01)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("DELAY_FAULT", {"delay": 0.25}, "multiple of the clock's period"),
        ("OUTLIER_FAULT", {"sigma": 1, "probability": 20}, "at most 1"),
        ("OUTLIER_FAULT", {"sigma": 1, "probability": 0.9, "burst": 2}, "raise burst"),
        ("SATURATION_FAULT", {"low": 2, "high": 1}, "must not be above"),
        ("BIAS_FAULT", {"size": 1, "onset": -1}, "onset must be at least 0"),
        ("BIAS_FAULT", {"size": 1, "latch": True}, "give above or below"),
        ("BIAS_FAULT", {"size": np.nan}, "NaN"),
        ("OSCILLATION_FAULT", {"amplitude": 1, "frequency": 5}, "below half"),
        ("CUSTOM_FAULT", {}, "give either"),
        ("SENSOR_CHANNEL", {"period": 0}, "at least the clock's"),
        ("CUSUM_DETECTOR", {"false_alarm": 0}, "false_alarm must be above 0"),
    ],
)
def test_bad_settings_are_refused_at_once(bd, kind, settings, message):
    with pytest.raises(ValueError, match=message):
        getattr(bd, kind)(bd.clock(0.1), **settings)
    assert not bd.blocklist
