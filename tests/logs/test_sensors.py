"""Real sensors: their own zeros, faults in what is fitted, stuck channels, and the command with nothing more."""

import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bdfault
from bdfault.cli import main
from bdfault.logs.fitting import likeliest_model
from bdfault.logs.stuck import stuck_samples
from bdfault.logs.verdict import judge
from bdfault.reports.replay_plot import replay_figure

SAMPLES = Path(__file__).parent / "samples"
ROCKET = Path(__file__).resolve().parents[3] / "shared/data/rocket"
CV = ["--time", "t", "--model", "constant-velocity"]
LEVEL = bdfault.load_model("level", q=0.01, r=1)


def pair(rows=300, seed=0, offset=0.0, sigma=(1, 1)):
    rng = np.random.default_rng(seed)
    y = np.cumsum(rng.normal(0, 0.1, rows))[:, None] + rng.normal(size=(rows, 2)) * sigma + [0, offset]
    return bdfault.Log(np.arange(rows), y, channels=["a", "b"])


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(*words):
        assert main([*map(str, words), "--json"]) == 0
        out, said = capsys.readouterr()
        return json.loads(out)["results"], said

    return command


@pytest.mark.parametrize("tuning", [["--q", 1, "--r", 0.25], ["--fit"]])
def test_two_zeros(command, tuning):
    estimators = ["--estimators", "kalman,pseudo_bayes,fault_tolerant"]
    results, said = command("replay", SAMPLES / "two_zeros.csv", "--measure", "gps,baro", *CV, *tuning, *estimators)
    assert "baro reads 99.9 below gps" in said
    for result in results:
        assert [(fault["channel"], fault["peak_time"]) for fault in result["faults"]] == [("baro", 5.03)]
        assert result["final_state"]["position"] == pytest.approx(20, abs=0.5)
        assert "--fit" not in tuning or result["fit"]["r"] == pytest.approx([0.25, 0.25], abs=0.09)
    header = next(csv.reader(Path("bdfault-out/kalman.csv").read_text().splitlines()))
    assert header[3:5] + header[-3:] == [
        "sigma_position",
        "sigma_velocity",
        "fault_baro",
        "offset_baro",
        "sigma_offset_baro",
    ]


def test_a_fitted_file_carries_the_offset(command):
    command("fit", SAMPLES / "two_zeros.csv", "--measure", "gps,baro")
    assert bdfault.load_model("bdfault-out/fitted.toml").states[-1] == "offset_baro"


@pytest.mark.parametrize("order", ["baro,gps", "gps,baro"])
def test_a_dead_sensor(command, order):
    results, said = command("replay", SAMPLES / "dead_sensor.csv", "--measure", order, *CV, "--fit")
    assert "gps is stuck" in said and "R of baro" not in said
    for result in results:
        assert [(fault["channel"], fault["kind"]) for fault in result["faults"]] == [("gps", "stuck")]
        assert result["final_state"]["position"] == pytest.approx(33.9, abs=0.3)


def test_in_a_gust_fault_tolerant_is_no_worse_than_kalman():
    log = bdfault.read_log(SAMPLES / "baro_gust.csv", time="t", measure=["baro", "gps"])
    model = bdfault.load_model(SAMPLES / "offset_model.toml")
    error = [np.abs(bdfault.replay(name, model, log).x[:, 0] - 20).max() for name in ("fault_tolerant", "kalman")]
    assert error[0] <= error[1]


@pytest.mark.parametrize("offset", [1.0, -1e6])
def test_an_offset_is_found_and_a_later_fault_is_on_top_of_it(offset):
    out = bdfault.replay(
        "pseudo_bayes", LEVEL, pair(offset=offset).with_fault("bias", "b", onset=200, duration=20, size=15)
    )
    assert abs(out.x[-1, 1] - offset) < 3 * out.sigma[-1, 1] < 1
    assert [(s.channel, round(s.start, -1), round(s.end, -1)) for s in out.suspects] == [("b", 200, 220)]


def test_no_offset_is_invented_and_the_user_has_the_last_word():
    assert not any(bdfault.replay("kalman", LEVEL, pair(120, seed)).offsets for seed in range(20))
    late = bdfault.Log(range(300), pair().with_fault("bias", "b", onset=30, size=20).y)
    assert not bdfault.replay("kalman", LEVEL, late).offsets
    assert not bdfault.replay("kalman", LEVEL, pair(offset=50), offsets=False).offsets
    for choice in (True, "B", ["b"]):
        assert bdfault.replay("kalman", LEVEL, pair(), offsets=choice).model.states == ("level", "offset_b")
    for model, choice, message in (
        (LEVEL, "a", "is the reference"),
        (bdfault.Model(1, [1, 1], 1, 1, 1), True, "ready models"),
    ):
        with pytest.raises(ValueError, match=message):
            bdfault.replay("kalman", model, pair(), offsets=choice)


def test_the_modes_of_imm_get_the_offsets_too():
    out = bdfault.replay("imm", LEVEL, pair(60, offset=50), models=[LEVEL, bdfault.load_model("level", q=1, r=1)])
    assert out.x[-1, 1] == pytest.approx(50, abs=1)


def test_a_channel_in_feet_is_pointed_out():
    metres = np.arange(100.0)[:, None] + pair(100).y
    with pytest.warns(UserWarning, match=r"--scale y1=0\.30"):
        bdfault.replay("kalman", LEVEL, bdfault.Log(range(100), metres / [1, 0.3048]))


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("bias", {"onset": 0, "duration": 1, "size": 500}),
        ("bias", {"onset": 100, "duration": 60, "size": 40}),
        ("outlier", {"sigma": 100, "probability": 0.1}),
        ("noise", {"onset": 100, "duration": 50, "sigma": 50}),
        ("drift", {"onset": 150, "rate": 0.3}),
        ("stuck", {"onset": 150}),
    ],
)
def test_a_fault_does_not_fool_the_fit(kind, settings):
    log = pair(offset=-70, sigma=(0.5, 2)).with_fault(kind, "a", **settings)
    fit = bdfault.fit_noise(LEVEL, bdfault.Log(log.t * 0.01, log.y * 1e3))
    assert np.sqrt(fit.base.R.diagonal()) == pytest.approx([500, 2000], rel=0.3 if kind == "drift" else 0.17)


def test_many_channels_keep_their_own_noise():
    sigma = np.arange(1, 9)
    log = bdfault.Log(range(200), np.random.default_rng(0).normal(size=(200, 8)) * sigma)
    assert np.sqrt(bdfault.fit_noise(LEVEL, log).R_scales) == pytest.approx(sigma, rel=0.3)


def test_a_long_log_is_fitted_from_stretches_all_over_it():
    fit = bdfault.fit_noise(LEVEL, pair(20_000, sigma=(1, 3)), rows=600, spread=True)
    assert fit.R_scales == pytest.approx([1, 9], rel=0.2)


@pytest.mark.parametrize(("sums", "name"), [(1, "level"), (2, "constant-velocity"), (3, "constant-acceleration")])
def test_the_model_that_made_a_log_is_chosen(sums, name):
    x, noise = np.random.default_rng(sums).normal(size=(2, 200))
    for _ in range(sums):
        x = 0.5 * np.cumsum(x)
    assert likeliest_model(bdfault.Log(np.arange(200) / 50, x + noise)) == name


def test_the_verdict_tests_the_mean():
    z = np.random.default_rng(0).normal(size=400)
    assert judge("", z).consistent and "above zero" in judge("", 0.95 * z + 0.3).advice
    assert not judge("", 0.95 * z + 0.3).consistent


@pytest.mark.parametrize("name", ["kalman", "gated", "kitanidis"])
def test_a_frozen_channel_is_named_whatever_the_estimator(name):
    out = bdfault.replay(name, LEVEL, pair(150).with_fault("stuck", "b", onset=50, duration=40))
    assert [(s.channel, s.kind) for s in out.suspects] == [("b", "stuck")]
    assert out.flags[50:90, 1].all()


@pytest.mark.parametrize("noise", [0.0, 0.1, 0.3, 1.0, 3.0])
def test_a_coarse_or_held_channel_is_not_stuck(noise):
    rng, t = np.random.default_rng(1), np.arange(3000.0)
    for truth in (0 * t + 20.2, t / 400, np.clip(t - 1000, 0, 500) / 5, 4 * np.sin(t / 300)):
        fine = truth + rng.normal(0, 0.05, len(t))
        held = fine[np.maximum.accumulate(np.where(rng.random(len(t)) < 0.3, np.arange(len(t)), 0))]
        y = np.c_[fine, np.round(truth + rng.normal(0, noise, len(t))), np.repeat(fine[::100], 100), held]
        assert not stuck_samples(bdfault.Log(t, y), np.ones((4, 1))).any()


def test_a_channel_that_falls_silent_is_mentioned():
    notes = bdfault.replay("kalman", LEVEL, pair().with_fault("dropout", "b", onset=100)).notes
    assert notes == ("b gives no new sample from 99 to 299 s.",)


def test_a_filter_that_follows_the_faulty_channel_does_not_blame_the_other():
    y = pair().with_fault("bias", "b", onset=150, duration=60, size=20).y
    y[np.arange(300) % 5 > 0, 0] = np.nan
    out = bdfault.replay("kalman", bdfault.load_model("level", q=1, r=[4, 1]), bdfault.Log(range(300), y))
    assert {s.channel for s in out.suspects} == {"y1"}


def test_a_slow_drift_between_two_sensors_is_blamed_on_both():
    out = bdfault.replay("kalman", LEVEL, pair().with_fault("drift", "b", onset=100, rate=0.1))
    assert {s.channel for s in out.suspects} == {"a", "b"}


def test_flags_keep_their_digits_under_a_wide_prior():
    y = 1e9 + np.array([[0, 0.5, 40], [0.3, -0.2, 0]])
    out = bdfault.replay("kalman", bdfault.Model(1, [1, 1, 1], 0.01, 1, 1, P0=1e24), bdfault.Log([0, 1], y))
    assert_array_equal(out.flags[0], [False, False, True])


@pytest.mark.parametrize("name", ["two_zeros.csv", "ardupilot.log", "matlab.mat", "same_name_twice.csv"])
def test_a_log_alone_gives_its_columns_and_a_command_that_runs(command, name):
    (listing,), said = command("replay", SAMPLES / name)
    assert len(listing["columns"]) > 1
    assert (
        command(*shlex.split(said)[1:], "--model", "level", "--q", 1, "--r", 1, "--estimators", "kalman")[0][0]["rows"]
        > 2
    )


def test_one_runaway_estimate_does_not_flatten_the_figure():
    log = pair(100).with_fault("bias", "b", onset=50, duration=1, size=30)
    replays = {name: bdfault.replay(name, LEVEL, log) for name in ("kalman", "gated")}
    replays["kalman"].x[60:] = 1e6
    panel = replay_figure(replays, "").axes[0]
    assert np.ptp(panel.get_ylim()) < 70 and "leaves the panel" in panel.get_title("left")
    assert panel.lines[0].get_color() != panel.lines[1].get_color()


def test_an_excluded_channel_shows_its_real_residual():
    y = np.c_[pair(120).y, pair(120).y[:, 0] + np.random.default_rng(5).normal(size=120) + 30 * (np.arange(120) > 60)]
    out = bdfault.replay("fault_tolerant", LEVEL, bdfault.Log(range(120), y))
    assert_allclose(out.residual[80:, 2], 30, atol=6)
    assert (out.score[80:, 2] > 15).all()


@pytest.mark.skipif(not ROCKET.is_dir(), reason="the recorded data in ../shared/data is not here")
def test_two_spikes_head_the_rockets_short_list():
    """With the noise that a fit finds, since the fit itself takes too long for a test."""
    log = bdfault.read_log(sorted(ROCKET.glob("*.csv")), measure="baro_height_m")
    out = bdfault.replay("kalman", bdfault.load_model("constant-velocity", q=7400, r=[1.48, 2.87]), log)
    ranked = sorted(out.suspects, key=lambda s: -s.strength)
    assert [(s.channel.partition(":")[0], s.peak_time) for s in ranked[:2]] == [
        ("telemetrum", 29.6),
        ("telemega", 157.91),
    ]
    assert len(ranked) < 15
