"""``replay(smooth=True)`` and ``--smooth``."""

import csv

import numpy as np

import bdfault
from bdfault.cli import main


def test_a_huge_spike_leaves_no_trace_on_uneven_steps():
    rng = np.random.default_rng(0)
    t = 5 + np.cumsum(rng.choice([0.1, 0.3], 120))
    y, model = 3 * t[:, None] + rng.normal(size=(120, 2)), bdfault.load_model("constant-velocity", q=0.01, r=1)
    y[60, 1] += 1e3
    out = bdfault.replay("kalman", model, bdfault.Log(t, y), smooth=True)
    whole = out.smoothed
    assert np.array_equal(whole.left_out, out.flags) and np.array_equal(whole.t, t) and not whole.jumped.any()
    assert np.abs(out.x[:, 0] - 3 * t).max() > 20 and np.abs(whole.x[:, 0] - 3 * t).max() < 0.7
    assert bdfault.replay("kalman", model, bdfault.Log(t, y)).smoothed is None


def test_the_smoothed_columns_follow_the_others(tmp_path):
    y = np.random.default_rng(0).normal(size=(40, 2))
    np.savetxt(log := tmp_path / "log.csv", np.c_[np.arange(40), y], delimiter=",", header="t,a,b", comments="")
    model = bdfault.Model(1, [[1], [1]], 0.01, 1, 1, E=1, states=["level"])
    (file := tmp_path / "model.toml").write_text(model.to_toml())
    flags = ["--measure", "a,b", "--model", str(file), "--estimators", "kitanidis", "--out", str(tmp_path)]
    assert main(["replay", str(log), *flags, "--smooth"]) == 0
    header, *rows = csv.reader((tmp_path / "kitanidis.csv").read_text().splitlines())
    assert header[-5:] == [
        "fault_b",
        "smoothed_level",
        "smoothed_sigma_level",
        "smoothed_d0",
        "smoothed_sigma_d0",
    ]
    out = bdfault.smooth("kitanidis", model, y)
    assert np.allclose(np.array(rows, float)[:, -4:], np.c_[out.x, out.sigma, out.disturbance, out.disturbance_sigma])
