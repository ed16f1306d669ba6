"""One suite for all the estimators."""

import numpy as np
import pytest
from scipy.stats import chi2

import bdfault
from bdfault import Model, estimate
from tests.support import FILTERS, close, knock_out, oven, random_model, simulate

pytestmark = pytest.mark.parametrize("name", FILTERS)


def outputs(out):
    return {
        "x": out.x,
        "P": out.P,
        "residual": out.residual,
        "nis": out.nis,
        "dof": out.dof,
        "score": out.score,
    } | out.extra


def rough_data(model, ticks, runs):
    """A jump in the disturbance, outliers, and a biased sensor."""
    d = 4.0 * (np.arange(ticks) > 0.85 * ticks)[:, None] * np.ones(model.n_disturbances)
    _, y, u = simulate(model, ticks, runs, d=d)
    y += 15 * np.random.default_rng(1).normal(size=y.shape) * (np.random.default_rng(2).random(y.shape) < 0.002)
    y[::2, ticks // 2 :, 1] += 6
    return y, u


@pytest.mark.parametrize(("varying", "missing", "runs"), [(False, 0, 40), (True, 0.1, 3), (False, 0.02, 40)])
def test_many_runs_at_once_equal_each_alone(name, varying, missing, runs):
    model = random_model(5, m=5, q=1, varying=varying)
    y, u = rough_data(model, 110, runs)
    y, u = knock_out(y, missing), u + np.arange(runs)[:, None, None] * 1e-3
    together = outputs(estimate(name, model, y, u))
    for run in (0, runs - 1):
        for key, alone in outputs(estimate(name, model, y[run], u[run])).items():
            np.testing.assert_allclose(together[key][run], alone, rtol=1e-5, atol=1e-5, err_msg=key)


@pytest.mark.parametrize("runs", [None, 3])
def test_the_steady_short_cut_changes_nothing(name, runs):
    model = random_model(2)
    _, y, u = simulate(model, 400, runs)
    y[..., 150:300, 0] = np.nan
    options = {"Qd": 1.0} if name in ("augmented", "two_stage") else {}
    stepped = outputs(estimate(name, model.replace(A=lambda k: model.A), y, u, **options))
    for key, value in outputs(estimate(name, model, y, u, **options)).items():
        close(value, stepped[key])


def test_a_channel_that_is_always_missing_is_as_if_absent(name):
    model = random_model(3, m=5)
    _, y, u = simulate(model, 40)
    smaller = model.replace(C=model.C[1:], D=model.D[1:], R=model.R[1:, 1:])
    y[:, 0] = np.nan
    options = {"augmented": {"Qd": 1, "Pd0": 1}, "two_stage": {"Qd": 1, "Pd0": 1}}.get(name, {})
    with_gap, without = estimate(name, model, y, u, **options), estimate(name, smaller, y[:, 1:], u, **options)
    close(with_gap.x, without.x, 0.1 if name in ("imm", "fault_tolerant") else 1e-9)  # their scales count all channels
    assert not with_gap.residual[:, 0].any() and not with_gap.score[:, 0].any()


def test_with_no_measurement_it_predicts(name):
    model = random_model(4)
    u = np.ones((3, 2))
    out, x = estimate(name, model, np.full((3, 4), np.nan), u), model.x0
    for i in range(3):
        x = model.A @ x + model.B @ u[i]
        close(out.x[i], x)
    assert not out.nis.any() and not out.dof.any()


def test_known_inputs_leave_the_error_as_it_was(name):
    model = random_model(6, varying=True)
    x, y, u = simulate(model, 50)
    bare = model.replace(B=None, D=None)
    forced = simulate(bare.replace(B=model.B, D=model.D, x0=0, P0=0, Q=0, R=0), 50)
    close(estimate(name, model, y, u).x - x, estimate(name, bare, y - forced[1]).x - (x - forced[0]), 1e-7)


def test_the_units_of_states_and_channels_do_not_matter(name):
    model = oven()
    _, y, u = simulate(model, 100, d=np.full((100, 1), 0.1))
    T, S = np.array([1e-4, 1e3]), np.array([1e5, 1, 1e-3, 10])
    scaled = Model(
        model.A * T[:, None] / T, model.C * S[:, None] / T, model.Q * T**2, model.R * S**2, 1,
        B=model.B * T[:, None], E=model.E * T[:, None] * 1e-5, P0=model.P0 * T**2,
    )  # fmt: skip
    close(estimate(name, scaled, y * S, u).x / T, estimate(name, model, y, u).x, 1e-6)


@pytest.mark.parametrize("size", [1e6, 1e12])
def test_a_huge_outlier_is_survived(name, size):
    model = oven()
    _, y, u = simulate(model, 30, 40)
    y[:, 10, 0] += size * 0.2
    out = estimate(name, model, y, u)
    assert all(np.isfinite(value).all() for value in outputs(out).values())


def test_covariances_are_symmetric_and_positive(name):
    model = random_model(7, m=5)
    y, u = rough_data(model, 120, 4)
    P = estimate(name, model, knock_out(y, 0.2), u).P
    close(P, P.mT, 1e-14)
    assert np.linalg.eigvalsh(P).min() > 0


def test_a_noiseless_channel_is_followed_exactly(name):
    model = oven().replace(R=[0, 0.04, 0.04, 0.04])
    x, y, u = simulate(model, 30)
    close(estimate(name, model, y, u).x[:, 0], x[:, 0], 0.3 if name == "observer" else 1e-6)


def test_a_model_without_a_disturbance_or_inputs(name):
    model = Model(1, 1, 1e-3, 1, dt=1, P0=10)
    x, y, _ = simulate(model, 200, 50)
    assert np.sqrt(np.mean((estimate(name, model, y).x - x)[:, 100:] ** 2)) < 0.3


def test_nees_and_nis_lie_within_their_bounds_where_the_assumptions_hold(name):
    model, runs, ticks, rng = random_model(8, m=5, p=2), 3000, 30, np.random.default_rng(0)
    d, options, healthy = None, {}, np.ones((runs, ticks), bool)
    if name in ("augmented", "two_stage"):
        options = {"Qd": 0.01, "Pd0": 1.0}
        d = np.cumsum(
            np.concatenate([rng.normal(size=(runs, 1, 2)), 0.1 * rng.normal(size=(runs, ticks - 1, 2))], 1), 1
        )
    elif name in ("kitanidis", "robust_two_stage", "absorbing", "observer", "switching"):
        d = 50 * rng.standard_cauchy(size=(runs, ticks, 2))
    elif name in ("fault_tolerant", "imm"):  # which allow for more than is there: without E they should be near
        model = model.replace(E=None)
    x, y, u = simulate(model, ticks, runs, d=d)
    if name in ("pseudo_bayes", "adaptive_bayes"):
        healthy = rng.random((runs, ticks)) < 0.8
        y += ~healthy[..., None] * np.sqrt(624) * rng.multivariate_normal(np.zeros(5), model.R, (runs, ticks))
    y[:, ::3, 2] = np.nan
    out = estimate(name, model, y, u, **options)
    for i in (ticks - 3, ticks - 1):
        nees, nis, dof = (
            bdfault.nees((out.x - x)[:, i], out.P[:, i]),
            out.nis[healthy[:, i], i],
            out.dof[healthy[:, i], i],
        )
        assert set(dof) == {5 - (i % 3 == 0) - (2 if d is not None and not options else 0)}
        for total, freedom in ((nees.sum(), 4 * runs), (nis.sum(), dof.sum())):
            low, high = chi2.interval(0.9995, freedom)
            assert low * (0.85 if name == "imm" else 1) < total < high
        close(out.score[healthy[:, i], i, 0].std(), 1.0, 0.06)
