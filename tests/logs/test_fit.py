"""Maximum likelihood, and the verdict on residuals."""

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import multivariate_normal

import bdfault
from bdfault.logs.verdict import judge


@pytest.fixture
def nile():
    data = pytest.importorskip("statsmodels.datasets.nile").load_pandas().data
    return bdfault.Log(data["year"], data["volume"])


@pytest.mark.parametrize(("q", "r"), [(1, 1), (1e-6, 1e9), (1e9, 1e-6)])
def test_the_nile_from_any_guess(nile, q, r):
    fit = bdfault.fit_noise(bdfault.load_model("level", q=q, r=r), nile)
    assert (q * fit.Q_scale, r * fit.R_scale) == pytest.approx((1469.1, 15099), rel=5e-4)
    assert fit.verdicts[0].white and fit.verdicts[0].consistent
    assert not fit.notes


def test_the_niles_last_level(nile):
    out = bdfault.replay("kalman", bdfault.load_model("level", q=1469.1, r=15099), nile)
    assert (out.x[-1, 0], out.P[-1, 0, 0]) == pytest.approx((798.370, 4032.158), abs=1e-3)


def test_matches_the_joint_gaussian_on_uneven_times():
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.exponential(1.0, 60))
    early, late = np.minimum.outer(t, t), np.maximum.outer(t, t)
    integrated_walk = early**2 * (3 * late - early) / 6
    y = 100 - 4 * t + rng.multivariate_normal(0 * t, 0.3 * integrated_walk + 2 * np.eye(60))
    free = np.linalg.svd(np.c_[np.ones(60), t])[0][:, 2:]  # what the unknown start does not touch

    def cost(logs):
        q, r = np.exp(logs)
        return -multivariate_normal.logpdf(y @ free, cov=free.T @ (q * integrated_walk + r * np.eye(60)) @ free)

    expected = np.exp(minimize(cost, [0, 0], method="Nelder-Mead", options={"xatol": 1e-6}).x)
    fit = bdfault.fit_noise(bdfault.load_model("constant-velocity", q=1, r=1), bdfault.Log(t, y))
    assert (fit.Q_scale, fit.R_scale) == pytest.approx(expected, rel=1e-3)


def test_two_channels_an_input_and_empty_cells():
    rng = np.random.default_rng(1)
    u = rng.normal(0, 5, 1500)
    level = np.cumsum(np.r_[0, u[:-1]] + rng.normal(0, np.sqrt(0.5), 1500))
    y = level[:, None] + rng.normal(size=(1500, 2)) * np.sqrt([3, 12])
    y[rng.random(y.shape) < 0.3] = np.nan
    fit = bdfault.fit_noise(bdfault.load_model("level", q=1, r=[1, 4]), bdfault.Log(range(1500), y, u), rows=1200)
    assert (fit.Q_scale, fit.R_scale) == pytest.approx((0.5, 3), rel=0.2)
    assert "first 1,200 of 1,500" in fit.notes[0]


def test_a_gap_that_restarts_the_filter_leaves_the_fit_as_it_was():
    rng, model = np.random.default_rng(6), bdfault.load_model("constant-velocity", q=1, r=1)
    t, y = np.arange(150.0), rng.normal(size=150).cumsum().cumsum()[:, None] + rng.normal(0, 3, (150, 2))
    once = bdfault.fit_noise(model, bdfault.Log(t, y))
    twice = bdfault.fit_noise(model, bdfault.Log(np.r_[t, t + 1e7], np.r_[y, y + 1e4]))
    assert (twice.Q_scale, twice.R_scale) == pytest.approx((once.Q_scale, once.R_scale), rel=1e-3)


def test_says_when_a_scale_is_not_pinned_down():
    noise = np.random.default_rng(2).normal(size=200)
    model = bdfault.load_model("level", q=1, r=1)
    assert "Q = 0" in bdfault.fit_noise(model, bdfault.Log(range(200), noise)).notes[0]
    assert "R = 0" in bdfault.fit_noise(model, bdfault.Log(range(200), noise.cumsum())).notes[0]


@pytest.mark.parametrize(
    ("q", "y", "message"), [(1, range(5), "needs 10 samples"), (1, [3] * 50, "never change"), (0, range(50), "above 0")]
)
def test_nothing_to_fit(q, y, message):
    with pytest.raises(ValueError, match=message):
        bdfault.fit_noise(bdfault.load_model("level", q=q, r=1), bdfault.Log(range(len(y)), y))


def test_whiteness_is_ljung_and_boxs_test():
    diagnostic = pytest.importorskip("statsmodels.stats.diagnostic")
    z = np.random.default_rng(3).normal(size=300)
    assert judge("", z).p_white == pytest.approx(diagnostic.acorr_ljungbox(z, [20])["lb_pvalue"].item())


def test_a_right_model_seldom_fails():
    verdicts = [judge("", z) for z in np.random.default_rng(4).normal(size=(1000, 400))]
    assert 0.97 < np.mean([v.white for v in verdicts]) < 0.998
    assert 0.97 < np.mean([v.consistent for v in verdicts]) < 0.998


@pytest.mark.parametrize(
    ("q", "r", "advice"), [(1e-3, 1, "lags"), (100, 1, "chases"), (0.1, 0.1, "larger"), (10, 10, "smaller")]
)
def test_the_advice_points_the_right_way(q, r, advice):
    rng = np.random.default_rng(5)
    log = bdfault.Log(range(1000), rng.normal(size=1000).cumsum() + rng.normal(size=1000))
    assert advice in bdfault.replay("kalman", bdfault.load_model("level", q=q, r=r), log).verdicts[0].advice
