"""The fault-tolerant filter on small plants: faults, outliers, doubt and misfit."""

import functools
import itertools

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.stats import norm

from bdfault import Model, check, estimate
from bdfault.diagrams.studies.elevation import elevation_model
from tests.support import close, constant_velocity, oven, random_model, seeds, simulate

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
PLANTS = {"oven": oven(), "random": random_model(11, n=3, m=5).replace(R=0.04, Q=1e-3)}


def rms(error):
    return np.sqrt(np.mean(error**2))


@functools.cache
def every_fault(plant):
    """Thirty runs of each fault under each disturbance, in one batch, which costs little more than one case."""
    model, cases = PLANTS[plant], list(itertools.product(FAULTS, DISTURBANCES))
    simulated = {name: simulate(model, 400, 30, d=d) for name, d in DISTURBANCES.items()}
    x, y = (np.array([simulated[disturbance][i] for _, disturbance in cases]) for i in (0, 1))
    for runs, (fault, _) in zip(y, cases, strict=True):
        runs[:, 100:280, 1] = FAULTS[fault](runs[:, 100:280, 1])
    x, y, u = np.concatenate(x), np.concatenate(y), simulated["none"][2]
    out = estimate("fault_tolerant", model, y, u)
    y[:, 100:280, 1] = np.nan
    results = out.excluded, out.health, out.x - x, estimate("kitanidis", model, y, u).x - x
    return {case: [result[30 * i : 30 * (i + 1)] for result in results] for i, case in enumerate(cases)}


@pytest.mark.parametrize("disturbance", DISTURBANCES)
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("plant", PLANTS)
def test_it_excludes_the_right_sensor_and_takes_it_back_under_any_disturbance(plant, fault, disturbance):
    excluded, health, error, error_if_told = every_fault(plant)[fault, disturbance]
    assert excluded[:, 200:280, 1].all() and (health[:, 200:280, 1] == 0).all()
    assert not excluded[:, :100].any() and not np.delete(excluded, 1, axis=-1).any()
    assert excluded[:, -1].mean() < 0.02
    assert rms(error) < 1.3 * rms(error_if_told)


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
    errors = np.sort(np.abs(estimate("fault_tolerant", model, y).x[:, -1, 0] - 3))
    assert errors[-3] < 0.1 and errors[-1] < 0.3  # a fresh start may meet outliers too, and need another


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


def test_a_tie_between_unequal_sensors_leaves_the_estimate_as_kalmans():
    model = Model([[1, 1], [0, 1]], [[1, 0], [1, 0]], [0, 0.1], [1, 9], dt=1)
    x, y, _ = simulate(model, 400, 20)
    y[:, 100:, 1] += 0.1 * K[:300, 0]
    out = estimate("fault_tolerant", model, y)
    assert not out.excluded.any() and np.abs(out.health[:, -1] - 0.5).mean() < 0.1
    assert rms(out.x - x) < 1.2 * rms(estimate("kalman", model, y).x - x)


def test_with_healthy_sensors_and_no_disturbance_in_the_model_it_is_the_kalman_filter():
    model = random_model(3, m=5, p=0)
    _, y, u = simulate(model, 30)
    ours, kalman = (estimate(name, model, y, u) for name in ("fault_tolerant", "kalman"))
    for name in ("x", "P", "residual", "nis", "dof"):
        close(getattr(ours, name), getattr(kalman, name), 1e-8)


@given(seeds, st.sampled_from([1.0, 1e3, 1e6]))
def test_its_residual_is_kitanidiss_whatever_the_disturbance(seed, size):
    model = random_model(seed, m=4, p=2, q=1)
    _, y, u = simulate(model, 6, seed=seed, d=size * np.random.default_rng(seed).normal(size=(6, 2)))
    ours, theirs = estimate("fault_tolerant", model, y, u), estimate("kitanidis", model, y, u)
    assume(not ours.outlier.any() and not check(model).useless)
    close(ours.nis, theirs.nis, 1e-2)
    close(ours.dof, theirs.dof)


@pytest.mark.parametrize(("sensors", "position"), [(1, 5e5), (3, 5e6), (2, 1e9)])
def test_from_a_distant_start_it_arrives_within_50_ticks(sensors, position):
    model = Model(constant_velocity(0.1), [[1, 0]] * sensors, [1e-4, 1e-2], 1, 0.1, E=[0.005, 0.1])
    out = estimate("fault_tolerant", model, position + np.random.default_rng(0).normal(size=(10, 100, sensors)))
    assert np.abs(out.x[:, 49:, 0] - position).max() < 4 and not out.excluded.any() and not out.misfit[:, 49:].any()


def test_a_jump_of_a_state_is_told_from_a_jump_of_its_only_sensor():
    model = Model(np.diag([0.9, 0.95]), np.eye(2), 1e-2, 1, dt=1)
    x, y, _ = simulate(model, 120, 10)
    jump = 1e6 * (K[:120] >= 40) * [1, 0]
    dying = jump * 0.9 ** (K[:120] - 40.0)
    state, sensor = (estimate("fault_tolerant", model, y + added) for added in (dying, jump))
    assert np.abs(state.x - x - dying)[:, 80:].max() < 1.5 and not state.excluded.any()
    assert np.abs(sensor.x - x).max() < 4 and (sensor.excluded[:, 60:] == [1, 0]).all()


def test_when_two_sensors_fail_at_once_it_blames_none_and_says_so():
    x, y, u = simulate(oven(4), 200, 20)
    y[:, 100:, :2] += [2, -4]
    out = estimate("fault_tolerant", oven(4), y, u)
    assert not out.excluded.any() and not out.misfit[:, :100].any() and out.misfit[:, 140:].all()
    assert (out.protection[:, 140:] == 1e30).all() and np.abs(out.x - x)[:, 140:].max() < 1.5


def test_a_channel_whose_noise_vanishes_is_excluded_but_not_a_coarse_or_a_held_one():
    _, y, u = simulate(oven(), 300, 20)
    y[..., 0] = np.round(y[..., 0] / 0.5) * 0.5
    y[..., 2] = y[:, ::2, 2].repeat(2, axis=1)
    y[:, 200:, 1] = y[:, 199:200, 1]
    out = estimate("fault_tolerant", oven(), y, u)
    assert not out.excluded[:, :200].any() and (out.excluded[:, 210:] == [0, 1, 0, 0]).all()


def test_a_frozen_channel_is_found_though_the_known_input_feeds_through_to_it():
    model = oven().replace(D=[1e-3, 1e-3, 0, 0])
    _, y, u = simulate(model, 120, 10)
    y[:, 100:, 1] = y[:, 99:100, 1]
    out = estimate("fault_tolerant", model, y, u)
    assert not out.excluded[:, :100].any() and (out.excluded[:, 110:] == [0, 1, 0, 0]).all()


def test_a_disturbance_after_a_fault_does_not_move_the_blame_between_twin_sensors():
    """The jump blames the first. A later push could be either's doing, but says nothing of who jumped."""
    model = Model(1.0, [1, 1], Q=1e-4, R=0.09, dt=0.05, E=1, P0=1)
    x, y, _ = simulate(model, 400, 20, d=0.2 * (K > 250))
    y[:, 150:, 0] -= 8
    out = estimate("fault_tolerant", model, y)
    assert np.abs(out.x - x)[:, 170:].max() < 2


def test_spikes_that_come_back_are_held_on_a_channel_that_the_disturbance_drives_and_kicks_are_followed():
    model, rng = Model(1, 1, 1e-4, 1, dt=1, E=1), np.random.default_rng(0)
    noise, sparse = rng.normal(size=(20, 400, 1)), 30.0 * (K % 20 == 10) * rng.choice([-1, 1], (20, 400, 1))
    assert np.abs(estimate("fault_tolerant", model, noise + sparse).x[:, 100:]).max() < 5
    kicked = sparse.cumsum(1)
    assert np.abs(estimate("fault_tolerant", model, noise + kicked).x - kicked).max() < 5


def test_where_kitanidis_is_useless_or_cannot_work_it_stays_near_kalman():
    for E in ([0.0002, 0.02], [0, 0.02]):
        model = Model(constant_velocity(0.02), [1, 0], [0, 1e-6], 1e-4, 0.02, E=E, P0=1e-4)
        x, y, _ = simulate(model, 500, 20)
        ours, kalman = ((estimate(name, model, y).x - x)[:, 100:].std((0, 1)) for name in ("fault_tolerant", "kalman"))
        assert (ours < 2.5 * kalman).all()


def test_false_alarms_are_no_more_frequent_than_asked():
    model = random_model(4, m=5)
    _, y, u = simulate(model, 300, 100)
    loose = estimate("fault_tolerant", model, y, u, false_alarm=1e-2, tolerance=1, correlation=0)
    begins = np.diff(loose.excluded.max(-1), axis=1) > 0
    assert (loose.health.min(-1) < 0.9).mean() > 0 and begins.mean() < 1e-2


@pytest.mark.parametrize("option", [{"false_alarm": 0}, {"risk": 1}, {"tolerance": 0.5}, {"correlation": 1}])
def test_an_option_out_of_range_is_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        estimate("fault_tolerant", oven(), np.zeros((1, 4)), 0, **option)


def test_check_gives_the_protection_level_at_which_the_filter_settles():
    for model in (oven(), random_model(2, m=5, p=2), random_model(2, p=0)):
        zeros = np.zeros((400, model.n_outputs))
        close(estimate("fault_tolerant", model.replace(x0=0), zeros, 0).protection[-1], check(model).protection, 1e-4)
    # Without one of three equal sensors, a state that the disturbance drives is the mean of the other two.
    close(check(Model(1, [1, 1, 1], 1e-3, 1, 1, E=1)).protection, norm.isf(0.5e-6) / np.sqrt(2), 1e-6)


def test_the_smallest_faults_that_check_gives_are_those_named_half_the_time():
    found = check(oven(), within=40)
    _, y, u = simulate(oven(), 440, 40)
    faults = np.array([np.full(40, found.smallest_bias[1]), found.smallest_drift[1] * (K[:40, 0] + 1)])
    y = np.tile(y, (4, 1, 1))
    y[:, 400:, 1] += np.r_[0.5 * faults, 1.5 * faults].repeat(40, axis=0)
    smaller, larger = estimate("fault_tolerant", oven(), y, u).excluded[..., 1].max(1).reshape(2, 2, 40).mean(-1)
    assert (smaller <= 0.1).all() and (larger >= 0.9).all()
    assert "Excluded within 40 s" in str(found)
    assert np.isinf(check(Model(1, [1, 1], 1e-3, 1, 1, E=1), within=20).smallest_bias).all()


@pytest.mark.parametrize("size", [10, 30, 1000])
def test_a_rough_disturbance_that_comes_back_by_chance_is_not_taken_for_spikes(size):
    model, rng = Model(1, 1, 1e-4, 1, dt=1, E=1), np.random.default_rng(0)
    x = (size * rng.normal(size=(400, 60, 1)) * (K[:60] > 10)).cumsum(1)
    assert rms(estimate("fault_tolerant", model, x + rng.normal(size=x.shape)).x - x) < 1.1


def test_the_protection_level_comes_down_again_once_a_drifting_sensor_is_excluded():
    x, y, u = simulate(oven(), 300, 10)
    y[:, 100:, 0] += 0.02 * K[:200, 0]
    out = estimate("fault_tolerant", oven(), y, u)
    assert (np.abs(out.x - x) < out.protection).all() and (out.protection[:, -1] < 1.6 * check(oven()).protection).all()
