"""Estimators on logs, injected faults, suspects, and the source block."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bdfault
from bdfault.engines.histories import histories

LEVEL = bdfault.load_model("level", q=0.01, r=1)


def walk(channels, rows=1500, seed=0):
    """A log that LEVEL describes exactly, from -10 s on."""
    rng = np.random.default_rng(seed)
    truth = np.cumsum(rng.normal(0, np.sqrt(0.001), rows))
    y = truth[:, None] + rng.normal(size=(rows, channels))
    return bdfault.Log(np.arange(-100, rows - 100) / 10, y, channels=list("abc")[:channels])


def ragged(rows=120):
    """Two channels and an input, with jitter, repeated stamps from the first row on, a gap and empty cells."""
    rng = np.random.default_rng(1)
    steps = rng.uniform(0.05, 0.15, rows) * (rng.random(rows) > 0.15)
    steps[1], steps[rows // 2] = 0.0, 5.0
    t = np.cumsum(steps) - 3
    y = 3 * t[:, None] + rng.normal(size=(rows, 2)) * [1, 2]
    y[2:][rng.random((rows - 2, 2)) < 0.2] = np.nan
    return bdfault.Log(t, y, rng.normal(0, 0.1, rows))


def test_matches_filterpy_on_a_ragged_log():
    kalman, common = pytest.importorskip("filterpy.kalman"), pytest.importorskip("filterpy.common")
    log = ragged()
    out = bdfault.replay("kalman", bdfault.load_model("constant-velocity", q=0.5, r=[1, 4]), log)
    x, P = np.zeros(2), 1e10 * np.eye(2)
    for i, dt in enumerate(np.diff(log.t, prepend=log.t[0])):
        F, B = np.array([[1, dt], [0, 1]]), np.array([[dt**2 / 2], [dt]])
        x, P = kalman.predict(x, P, F, common.Q_continuous_white_noise(2, dt, 0.5), log.u[i - 1], B)
        for value, r in zip(log.y[i], (1.0, 4.0), strict=True):
            if not np.isnan(value):
                x, P = kalman.update(x, P, value, r, np.array([[1.0, 0]]))
        if i > 5:
            assert_allclose(out.x[i], x, atol=1e-4)
            assert_allclose(out.P[i], P, rtol=1e-4)
    assert out.x[0, 0] == pytest.approx(np.average(log.y[0], weights=[4, 1]))
    assert_array_equal(np.isnan(out.residual), np.isnan(log.y))


@pytest.mark.parametrize("name", [name for name in bdfault.ESTIMATORS if name != "ideal"])
@pytest.mark.parametrize("disturbed", [False, True])
def test_every_estimator_tracks_a_ragged_log(name, disturbed, tmp_path):
    text = "A = [[0, 1], [0, 0]]\nB = [0, 1]\nC = [[1, 0], [1, 0]]\nQc = [0, 0.5]\nR = [1, 4]\n"
    (tmp_path / "m.toml").write_text(text + "E = [1, 0]" * disturbed)
    log = ragged()
    out = bdfault.replay(name, bdfault.load_model(tmp_path / "m.toml"), log)
    assert np.median(np.abs(out.x[:, 0] - 3 * log.t)) < 1
    assert not out.suspects


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_wide_prior_does_not_depend_on_units(unit):
    log = ragged()
    plain = bdfault.replay("kalman", bdfault.load_model("constant-acceleration", q=1, r=2), bdfault.Log(log.t, log.y))
    model = bdfault.load_model("constant-acceleration", q=unit**2, r=2 * unit**2)
    assert_allclose(bdfault.replay("kalman", model, bdfault.Log(log.t, log.y * unit)).x / unit, plain.x, atol=1e-4)


@pytest.mark.parametrize("gap", [30, 300, 1e3, 1e5, 1e8])
@pytest.mark.parametrize("row", [1, 150])
def test_two_sensors_come_through_any_gap(gap, row):
    after = np.arange(300) >= row
    truth = 6e6 + gap * after
    log = bdfault.Log(0.01 * np.arange(300) + gap * after, truth[:, None] + walk(2, 300).y)
    out = bdfault.replay("kalman", bdfault.load_model("constant-acceleration", q=1, r=1), log)
    assert (np.abs(out.x[:, 0] - truth) < 5 * out.sigma[:, 0]).all()
    assert out.sigma[:, 0].max() < 0.71
    assert not out.suspects


def test_one_row_is_a_log():
    out = bdfault.replay("kalman", LEVEL, bdfault.Log([3], [7]))
    assert (out.x[0, 0], out.sigma[0, 0]) == pytest.approx((7, 1))


def test_a_healthy_log_is_suspected_as_often_as_promised():
    out = bdfault.replay("kalman", LEVEL, walk(3, 100_000), false_alarm=1e-4)
    assert 30 <= len(out.suspects) <= 75  # two tests on 300,000 samples, some of whose alarms coincide
    assert all(verdict.white and verdict.consistent for verdict in out.verdicts)


def test_spikes_are_blamed_on_their_own_channels():
    log = walk(3).with_fault("bias", "b", onset=20, duration=0.1, size=500)
    out = bdfault.replay("pseudo_bayes", LEVEL, log.with_fault("bias", "c", onset=20, duration=0.2, size=-40))
    assert [(s.channel, s.start, s.end, s.samples) for s in out.suspects] == [("b", 20, 20, 1), ("c", 20, 20.1, 2)]
    assert out.suspects[0].peak_residual == pytest.approx(500, abs=4)


@pytest.mark.parametrize("onset", [50, 398])  # the second lies across two stretches of the test
def test_a_bias_too_small_for_one_sample_is_found(onset):
    out = bdfault.replay("kalman", LEVEL, walk(3, 5000).with_fault("bias", "a", onset=onset, duration=4, size=3))
    (suspect,) = [s for s in out.suspects if s.channel == "a"]
    assert (suspect.start, suspect.end) == pytest.approx((onset, onset + 4), abs=1)


def test_an_excluded_channel_stays_flagged():
    log = walk(3, 600).with_fault("bias", "c", onset=20, size=15)
    out = bdfault.replay("fault_tolerant", LEVEL, log)
    assert out.flags[log.t >= 20, 2].all() and not out.flags[:, :2].any()


@pytest.mark.parametrize(
    ("kind", "sizes", "expected"),
    [
        ("bias", {"size": 10}, [13, 15, 14]),
        ("drift", {"rate": 2}, [3.5, 6.5, 8.5]),  # by the real times, not by ticks
        ("gain", {"gain": -1}, [-3, -5, -4]),
        ("stuck", {}, [2, 2, 2]),
        ("stuck", {"value": 0}, [0, 0, 0]),
        ("dropout", {}, [np.nan] * 3),
        ("delay", {"delay": 1}, [2, 3, 5]),
        ("saturation", {"high": 4.5}, [3, 4.5, 4]),
        ("dead_zone", {"size": 4}, [0, 1, 0]),
        ("oscillation", {"amplitude": 1, "frequency": 1 / 3}, [3.5, 6, 3]),
    ],
)
def test_injected_faults(kind, sizes, expected):
    log = bdfault.Log([-2, -1, 0, 0.2, 0.5, 2, 3], [1, 2, 3, np.nan, 5, 4, 6])
    faulty = log.with_fault(kind, onset=-0.25, duration=3.25, **sizes)
    assert_allclose(faulty.y[:, 0], [1, 2, expected[0], np.nan, *expected[1:], 6])
    assert faulty.injected[:, 0].tolist() == [0, 0, 1, 1, 1, 1, 0]
    assert log.y[2, 0] == 3 and not log.injected.any()


def test_random_faults_follow_their_seed():
    log = walk(1)
    first, again, other = (log.with_fault("outlier", sigma=10, seed=seed).y - log.y for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert (first != other).any()
    assert (first != 0).mean() == pytest.approx(0.2, abs=0.04)
    assert (log.with_fault("noise", sigma=10).y - log.y).std() == pytest.approx(10, rel=0.06)


@pytest.mark.parametrize(
    ("kind", "settings", "message"),
    [
        ("bais", {"channel": "a"}, "Did you mean 'bias'"),
        ("bias", {"size": 1}, "which channel"),
        ("bias", {"channel": "a"}, "needs size"),
        ("bias", {"channel": "a", "sise": 1}, "Did you mean 'size'"),
        ("bias", {"channel": "z", "size": 1}, "unknown channel"),
        ("bias", {"channel": 0, "size": 1, "onset": 1e6}, "touch no sample"),
        ("dropout", {"channel": 0}, "no samples"),
    ],
)
def test_bad_faults(kind, settings, message):
    with pytest.raises(ValueError, match=message):
        walk(2, 50).with_fault(kind, **settings)


def test_the_source_block_gives_what_replay_gives_on_both_engines():
    rng = np.random.default_rng(6)
    ticks = np.r_[0:20, 25:40]
    y = rng.normal(size=(len(ticks), 2))
    y[ticks % 4 != 1, 1] = np.nan
    log = bdfault.Log(-1 + 0.1 * ticks, y, rng.normal(size=len(ticks)) * (ticks > 0))
    model = bdfault.Model(0.9, [1, 1], 0.1, [1, 2], 0.1, B=1)
    bd = bdfault.simulator(quiet=True).blockdiagram()
    clock = bd.clock(0.1)
    source, kalman = bd.LOG_SOURCE(clock, log), bd.KALMAN(clock, model, validity=True)
    for port, target in ((0, 0), (2, 1), (1, 2)):
        bd.connect(source[port], kalman[target])
    watch = {"estimate": kalman, "valid": source[1]}
    run, expected = bdfault.run(bd, 4.5, watch), bdfault.replay("kalman", model, log).x
    assert_allclose(run["estimate"][ticks + 1], expected)
    assert_array_equal(run["valid"].sum(0), np.isfinite(y).sum(0))
    assert_allclose(histories(bd, 4.5, watch, runs=3, seed=0)["estimate"][ticks + 1, 0], expected)


def test_the_source_block_says_when_its_clock_loses_samples():
    bd = bdfault.simulator(quiet=True).blockdiagram()
    with pytest.warns(UserWarning, match="share a tick"):
        bd.LOG_SOURCE(bd.clock(1.0), walk(1, 50))
