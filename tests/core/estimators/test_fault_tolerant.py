"""The fault-tolerant filter away from the aircraft, with the same tuning."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bdfault import Model, check, estimate
from bdfault.diagrams.studies.elevation import elevation_model
from tests.support import oven, random_model, seeds, simulate

K = np.arange(400)[:, None]
DISTURBANCES = {
    "none": 0.0 * K,
    "steps": 3.0 * (K > 60) - 5.0 * (K > 170) + 0.4 * (K > 260),
    "sine": 2.0 * np.sin(K / 10),
    "wild": 10 * np.random.default_rng(0).normal(size=(400, 1)),
}
FAULTS = {
    "bias": lambda y: y + 2.0,
    "drift": lambda y: y + 0.02 * K[: y.shape[1], 0],
    "stuck": lambda y: 0 * y + 77.0,
}


def rms(error):
    return np.sqrt(np.mean(error**2))


@pytest.mark.parametrize("disturbance", DISTURBANCES)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("model", [oven(), random_model(11, n=3, m=5).replace(R=0.04, Q=1e-3)], ids=["oven", "random"])
def test_it_excludes_the_right_sensor_and_takes_it_back_under_any_disturbance(model, fault, disturbance):
    x, y, u = simulate(model, 400, 30, d=DISTURBANCES[disturbance])
    y[:, 100:280, 1] = FAULTS[fault](y[:, 100:280, 1])
    out = estimate("fault_tolerant", model, y, u)
    assert out.excluded[:, 200:280, 1].all() and (out.health[:, 200:280, 1] == 0).all()
    assert not out.excluded[:, :100].any() and not np.delete(out.excluded, 1, axis=-1).any()
    assert out.excluded[:, -1].mean() < 0.02
    y[:, 100:280, 1] = np.nan
    assert rms(out.x - x) < 1.3 * rms(estimate("kitanidis", model, y, u).x - x)  # which is told of the fault


def test_two_sensors_fail_one_after_the_other():
    model = oven(4)
    x, y, u = simulate(model, 400, 30, d=DISTURBANCES["sine"])
    y[:, 100:, 0] += 3
    y[:, 200:, 2] -= 0.02 * K[:200, 0]
    out = estimate("fault_tolerant", model, y, u)
    assert (out.excluded[:, -1] == [1, 0, 1, 0, 0]).all() and rms((out.x - x)[:, 300:, 0]) < 0.16


def test_outliers_on_every_channel_are_set_aside_and_exclude_nothing():
    x, y, u = simulate(oven(), 400, 50, d=DISTURBANCES["sine"] / 20)
    clean = rms((estimate("fault_tolerant", oven(), y, u).x - x)[:, 20:])
    rng = np.random.default_rng(5)
    wild = 5 * rng.normal(size=y.shape) * (rng.random(y.shape) < 0.1)
    out = estimate("fault_tolerant", oven(), y + wild, u)
    assert rms((out.x - x)[:, 20:]) < 1.5 * clean and out.excluded[:, 60:].mean() < 0.002
    assert out.outlier[:, 20:][np.abs(wild[:, 20:]) > 2].mean() > 0.98


def test_a_million_sigma_outlier_does_not_move_it():
    _, y, u = simulate(oven(), 60)
    missing, y[30, 0] = y.copy(), 2e5
    missing[30, 0] = np.nan
    assert (
        np.abs(estimate("fault_tolerant", oven(), y, u).x - estimate("fault_tolerant", oven(), missing, u).x).max()
        < 5e-3
    )


def test_it_does_not_lock_on_to_early_outliers_as_pseudo_bayes_does():
    model, rng = elevation_model(), np.random.default_rng(0)
    y = 3 + 0.06 * rng.normal(size=(200, 100, 1)) * np.where(rng.random((200, 100, 1)) < 0.2, 25, 1)
    y[:, :3, 0] = 3 + np.array([1.73, 1.43, 1.19])
    assert np.abs(estimate("pseudo_bayes", model, y).x[:, -1, 0] - 3).max() > 0.8
    assert np.abs(estimate("fault_tolerant", model, y).x[:, -1, 0] - 3).max() < 0.1


def test_it_never_excludes_a_sensor_that_it_cannot_do_without():
    model = Model(1, 1, 1e-4, 1, dt=1)
    y = np.random.default_rng(0).normal(size=200) + 50 * (K[:200, 0] > 100)
    out = estimate("fault_tolerant", model, y)
    assert check(model).sensor_faults == ("hidden",) and not out.excluded.any() and abs(out.x[130, 0] - 50) < 1


def test_a_disturbance_seen_by_one_sensor_alone_is_followed():
    model = oven(1).replace(C=[[1, 0]], R=0.04)
    x, y, u = simulate(model, 400, 30, d=DISTURBANCES["steps"])
    assert rms((estimate("fault_tolerant", model, y, u).x - x)[:, np.r_[80:170, 190:260, 290:400], 0]) < 0.2


def test_of_two_equal_sensors_that_drift_apart_both_are_doubted_and_the_residuals_stay_sane():
    model = Model([[1, 1], [0, 1]], [[1, 0], [1, 0]], [0, 0.1], 1, dt=1)
    x, y, _ = simulate(model, 400, 10)
    y[:, 100:, 1] += 0.05 * K[:300, 0]
    out = estimate("fault_tolerant", model, y)
    assert not out.excluded.any() and np.allclose(out.health[:, -1].sum(-1), 1, atol=0.01)
    assert np.abs(out.residual).max() < 22 and np.abs(out.x - x).max() < 18  # the two end 15 apart


@given(
    seeds,
    st.integers(1, 4),
    st.integers(1, 6),
    st.integers(0, 2),
    st.sampled_from([10, 1e3, 1e8]),
    st.sampled_from([1e-3, 1e9]),
)
def test_no_mix_of_outliers_jumps_and_gaps_breaks_its_arithmetic(seed, n, m, p, size, prior):
    model, rng = random_model(seed, n, m, p, q=int(m > 3)).replace(P0=prior), np.random.default_rng(seed)
    _, y, u = simulate(model, 60, 6, seed, d=size * rng.normal(size=(60, p)) * (rng.random((60, 1)) < 0.1))
    y += size * rng.normal(size=y.shape) * (rng.random(y.shape) < 0.25) + size * (K[:60] > 30) * rng.integers(0, 2, m)
    y[:, 10:50:7, 0] = np.nan
    out = estimate("fault_tolerant", model, y, u)
    assert np.isfinite(out.P).all() and np.isfinite(out.nis).all() and (np.abs(out.health - 0.5) <= 0.5).all()


def test_a_million_sigma_disturbance_counts_against_no_sensor():
    x, y, u = simulate(oven(), 80, 20, d=2e5 * (K[:80] == 40))
    out = estimate("fault_tolerant", oven(), y, u)
    assert out.health[:, 10:].min() > 0.9 and np.abs(out.x - x)[:, 40:, 0].max() < 1
