import control
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import bdfault
from bdfault import Model, estimate
from tests.support import DECOUPLED, close, knock_out, least_squares, oven, random_model, seeds, simulate, spd

shapes = st.sampled_from([(4, 4, 1, 0), (3, 4, 2, 1), (5, 4, 2, 0), (2, 3, 2, 0), (3, 3, 0, 1)])


def disturbed(seed, shape, varying=False, ticks=12, size=1.0):
    model, rng = random_model(seed, *shape, varying=varying), np.random.default_rng(seed + 1)
    d, f = (size * rng.normal(size=(ticks, width)) for width in shape[2:])
    return model, *simulate(model, ticks, seed=seed, d=d, f=f)


@given(seeds, shapes, st.booleans())
def test_kitanidis_equals_least_squares_over_the_whole_history(seed, shape, varying):
    model, _, y, u = disturbed(seed, shape, varying)
    y[5, 0] = np.nan
    out = estimate("kitanidis", model, y, u)
    x, P, d = least_squares(model, y, u, free=True)
    close(out.x[-1], x, 1e-8)
    close(out.P[-1], P, 1e-8)
    close(out.disturbance[-1], d, 1e-8)


@given(seeds, shapes, st.booleans(), st.sampled_from(["robust_two_stage", "absorbing"]))
def test_its_twins_equal_kitanidis(seed, shape, varying, name):
    model, _, y, u = disturbed(seed, shape, varying, ticks=40)
    y[5, 0] = np.nan
    ours, theirs = estimate(name, model, y, u), estimate("kitanidis", model, y, u)
    for key in ("x", "P", "disturbance", "nis", "dof"):
        close(getattr(ours, key), getattr(theirs, key))


@given(seeds, shapes, st.sampled_from([*DECOUPLED, "switching"]))
def test_a_millionfold_disturbance_and_fault_leave_the_error_alone(seed, shape, name):
    errors, residuals = [], []
    for size in (1.0, 1e6):
        model, x, y, u = disturbed(seed, shape, size=size)
        out = estimate(name, model, y, u)
        errors.append(out.x - x)
        residuals.append(out.nis)
    close(*errors, 1e-6)
    close(*residuals, 1e-5)


@given(seeds, shapes, st.booleans())
def test_two_stage_equals_augmented_with_correlated_noise(seed, shape, varying):
    model, _, y, u = disturbed(seed, shape, varying, ticks=40)
    n, _, p, q = shape
    rng, y = np.random.default_rng(seed), knock_out(y, 0.2, seed)
    options = {"Qd": spd(rng, p), "Pd0": spd(rng, p), "Qxd": 0.02 * rng.uniform(-1, 1, (n, p))} if p else {}
    options |= {"Qf": 0.1, "Pf0": 2.0} if q else {}
    ours, theirs = (estimate(name, model, y, u, **options) for name in ("two_stage", "augmented"))
    for key in ("x", "P", "disturbance", "fault", "nis"):
        close(getattr(ours, key), getattr(theirs, key))


@pytest.mark.parametrize("walk", [{"Qd": 0, "Pd0": 0}, {"Qd": 0, "Pd0": 1}, {"Qd": np.ones((2, 2)), "Pd0": 0}, {}])
def test_two_stage_equals_augmented_with_singular_or_default_covariances(walk):
    model, _, y, u = disturbed(1, (4, 4, 2, 0))
    close(estimate("two_stage", model, y, u, **walk).x, estimate("augmented", model, y, u, **walk).x, 1e-7)


def test_augmented_equals_filterpy_on_the_long_state():
    model, _, y, _ = disturbed(2, (3, 3, 1, 0))
    model, Qxd = model.replace(B=None, D=None), np.array([[0.02], [0.0], [-0.03]])
    peer = KalmanFilter(4, 3)
    peer.x, peer.P, peer.R = np.r_[model.x0, 0], block_diag(model.P0, 5.0), model.R
    peer.F, peer.H = np.block([[model.A, model.E], [np.zeros(3), 1]]), np.c_[model.C, np.zeros(3)]
    peer.Q = np.block([[model.Q, Qxd], [Qxd.T, 0.3]])
    means = peer.batch_filter(y)[0]
    out = estimate("augmented", model, y, Qd=0.3, Pd0=5, Qxd=Qxd)
    close(np.c_[out.x, out.disturbance], means)


@pytest.mark.parametrize("name", ["augmented", "two_stage", "switching", "fault_tolerant"])
def test_a_bias_along_F_does_no_lasting_harm(name):
    model = oven().replace(F=[1, 0, 0, 0])
    x, y, u = simulate(model, 600, 20, f=5.0 * (np.arange(600) > 100)[:, None])
    assert np.abs((estimate(name, model, y, u).x - x)[:, 500:].mean((0, 1))).max() < 0.02
    assert (estimate("kalman", model, y, u).x - x)[:, 500:, 0].mean() > 0.5


@pytest.mark.parametrize("as_published", [False, True])
def test_the_observer_follows_oreillys_recursion(as_published):
    model, _, y, u = disturbed(3, (4, 4, 2, 0))
    model = model.replace(D=None)
    A, B, C, Q, R = model.A, model.B, model.C, model.Q, model.R
    whiten = np.eye(4) if as_published else np.linalg.inv(np.linalg.cholesky(C @ Q @ C.T + R))
    M = model.E @ np.linalg.pinv(whiten @ C @ model.E) @ whiten
    Z = np.eye(4) - M @ C
    A1, X = Z @ A, 0 * M if as_published else -M @ R
    out = estimate("observer", model, y, u, as_published=as_published)
    z, P = A1 @ model.x0 + Z @ B @ u[0], A1 @ model.P0 @ A1.T + Z @ Q @ Z.T + M @ R @ M.T
    for i in range(len(y) - 1):
        close(out.x[i], z + M @ y[i])
        close(out.P[i], P)
        W = P @ C.T + X
        W1 = A1 @ W @ np.linalg.pinv(C @ P @ C.T + R + C @ X + X.T @ C.T, rcond=1e-10)
        z = (A1 - W1 @ C) @ z + Z @ B @ u[i + 1] + (W1 + (A1 - W1 @ C) @ M) @ y[i]
        P = A1 @ P @ A1.T - W1 @ W.T @ A1.T + Z @ Q @ Z.T + M @ R @ M.T


def test_without_a_disturbance_the_observer_is_the_kalman_predictor():
    model = random_model(1, p=0, inputs=0)
    y = simulate(model, 20)[1]
    close(estimate("observer", model, y).x[1:], estimate("kalman", model, y).x[:-1] @ model.A.T)


def test_absorbing_as_published_claims_half_the_variance_where_S_is_all_rounding():
    model = Model(0.5, 0.7, 0.1, 0.3, dt=1, E=1.3)
    close(estimate("absorbing", model, [1.0, 2.0]).P[-1], 0.3 / 0.49)
    close(estimate("absorbing", model, [1.0, 2.0], as_published=True).P[-1], 0.3 / 0.49 / 2)


@pytest.mark.parametrize("name", DECOUPLED)
def test_repeated_columns_of_E_change_nothing(name):
    model, _, y, u = disturbed(4, (4, 4, 1, 0))
    close(estimate(name, model.replace(E=model.E * [1, -2, 0]), y, u).x, estimate(name, model, y, u).x)


@pytest.mark.parametrize("name", ["kitanidis", "robust_two_stage", "absorbing"])
def test_a_blind_tick_widens_the_covariance_and_the_next_recovers_the_exact_answer(name):
    model, x, y, u = disturbed(5, (4, 5, 2, 0), ticks=10)
    y[6, 1:] = np.nan  # one channel cannot resolve two disturbances
    out = estimate(name, model, y, u)
    assert out.P[6].trace() > 1e4 * out.P[5].trace() and bdfault.nees(out.x[6] - x[6], out.P[6]) < 20
    exact, P, _ = least_squares(model, y[:8], u, free=True)
    close(out.x[7], exact, 1e-4)
    close(out.P[7], P, 1e-4)


@pytest.mark.parametrize("name", [*DECOUPLED, "switching"])
def test_a_filter_that_cannot_exist_is_refused(name):
    model = Model([[1, 1], [0, 1]], [1, 0], 1, 1, dt=1, E=[0, 1])
    with pytest.raises(ValueError, match=r"rank condition rank\(C E\) = rank\(E\) fails: rank\(C E\) is 0"):
        estimate(name, model, [1.0])
    with pytest.raises(bdfault.RankConditionError, match="once the fault directions"):
        estimate(name, model.replace(E=[1, 0], F=1), [1.0])
    with pytest.raises(bdfault.RankConditionError, match="at tick 3"):
        estimate(name, model.replace(E=lambda k: [k < 3, 1]), np.zeros(5))
    with pytest.raises(bdfault.RankConditionError):  # zero but for rounding
        estimate(name, model.replace(C=[0.1 + 0.2, 0.3], E=[1, -1]), [1.0])


@pytest.mark.parametrize("name", [*DECOUPLED, "switching"])
def test_a_filter_that_will_diverge_warns_and_names_the_zero(name):
    system = control.ss(control.tf([1, -1.5], [1, -0.5, 0.06], 1))
    model = Model(system.A, system.C, 0.1, 0.1, dt=1, E=system.B)
    with pytest.warns(bdfault.DivergenceWarning, match=r"zero 1\.5 "):
        assert estimate(name, model, np.zeros(30)).P[-1].trace() > 1e6
    assert "1.5" in bdfault.check(model).problems[name]


def test_switching_beats_robust_on_a_slow_disturbance_and_recovers_from_a_jump():
    model, k = oven(), np.arange(900)[:, None]
    x, y, u = simulate(model, 900, 100, d=0.02 * np.sin(k / 100) + 2.0 * (k >= 450))
    out = estimate("switching", model, y, u)
    ours, robust = (
        np.sqrt(np.mean((e.x - x)[..., 0] ** 2, 0)) for e in (out, estimate("robust_two_stage", model, y, u))
    )
    assert ours[300:450].mean() < 0.6 * robust.mean() and ours[750:].mean() < 0.6 * robust.mean()
    assert ours.max() < 1.3 * robust.mean()  # neither the hand-over nor the jump leaves a mark
    assert out.optimal[:, 440].mean() > 0.9 and not out.optimal[:, 450:500].any() and not out.optimal[:, :70].any()
