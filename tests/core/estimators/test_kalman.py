import control
import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter as StatsmodelsFilter

import bdfault
from bdfault import Airframe, Model, estimate
from tests.support import close, knock_out, least_squares, random_model, seeds, simulate


@given(seeds)
def test_it_equals_filterpy_also_with_whole_rows_missing(seed):
    model = random_model(seed, p=0).replace(D=None)
    _, y, u = simulate(model, 120, seed=seed)
    y[[3, 4, 90]] = np.nan
    peer = KalmanFilter(4, 4, 2)
    peer.x, peer.P, peer.F, peer.B, peer.H = (np.array(v) for v in (model.x0, model.P0, model.A, model.B, model.C))
    peer.Q, peer.R = model.Q, model.R
    out = estimate("kalman", model, y, u)
    for i, row in enumerate(y):
        peer.predict(u[i])
        peer.update(None if np.isnan(row).any() else row)
        close(out.x[i], peer.x)
        close(out.P[i], peer.P)
    close(out.residual[-1], peer.y)
    close(out.nis[-1], peer.y @ np.linalg.solve(peer.S, peer.y))


@given(seeds)
def test_it_equals_statsmodels_with_partly_missing_rows(seed):
    model = random_model(seed, p=0, inputs=0)
    y = knock_out(simulate(model, 40, seed=seed)[1], 0.3, seed)
    peer = StatsmodelsFilter(
        4, 4, design=model.C, transition=model.A, selection=np.eye(4), state_cov=model.Q, obs_cov=model.R
    )
    peer.bind(y)
    peer.initialize_known(model.A @ model.x0, model.A @ model.P0 @ model.A.T + model.Q)
    theirs, ours = peer.filter(), estimate("kalman", model, y)
    close(ours.x, theirs.filtered_state.T)
    close(ours.P, theirs.filtered_state_cov.T)
    close(ours.dof, (~np.isnan(y)).sum(1))


@given(seeds)
def test_it_equals_a_fit_of_the_whole_history_on_a_varying_model(seed):
    model = random_model(seed, varying=True)
    _, y, u = simulate(model, 8, seed=seed)
    y = knock_out(y, 0.3, seed)
    x, P, _ = least_squares(model, y, u, free=False)
    out = estimate("kalman", model, y, u)
    close(out.x[-1], x)
    close(out.P[-1], P)


@pytest.mark.parametrize("prior", [1e7, 1e15])
def test_the_nile(prior):
    out = estimate("kalman", Model(1, 1, 1469.1, 15099, dt=1, P0=prior), nile.load_pandas().data.volume)
    np.testing.assert_allclose([out.x[-1, 0], out.P[-1, 0, 0]], [798.370, 4032.158], atol=5e-4)


def test_the_gain_is_the_filters_and_dlqes_is_the_predictors():
    model = random_model(3, p=0, inputs=0)
    y = np.zeros((200, 4))
    y[-1, 0] = 1.0
    gain = estimate("kalman", model.replace(x0=0), y).x[-1]
    close(model.A @ gain, control.dlqe(model.A, np.eye(4), model.C, model.Q, model.R)[0][:, 0])


def test_the_covariance_is_symmetric_and_definite_after_a_million_steps():
    P = estimate("kalman", Airframe().model().replace(B=None), np.zeros((1_000_000, 5))).P[::1000]
    assert (P.mT == P).all() and np.linalg.eigvalsh(P).min() > 0


def test_the_covariance_stays_right_where_it_never_settles():
    model = Model([[1, 1], [0, 1]], [1, 0], Q=0, R=1e-8, dt=1, P0=1e8)
    P, N = estimate("kalman", model, np.zeros(20_000)).P, 20_000
    assert (P.mT == P).all() and (np.linalg.det(P[2:] * 1e8) > 0).all()
    np.testing.assert_allclose(
        P[-1].diagonal(), [1e-8 * 2 * (2 * N - 1) / (N * (N + 1)), 12e-8 / (N**3 - N)], rtol=1e-3
    )


def test_a_noiseless_channel_works_or_is_refused_with_the_reason():
    close(estimate("kalman", Model(1, [1, 1], 1, [0, 1], dt=1), [[5.0, 9.0]]).x, [[5.0]])
    with pytest.raises(ValueError, match=r"at tick 2 .* singular: a channel without noise"):
        estimate("kalman", Model(1, 1, 0, 0, dt=1), [1.0, 1.0])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("kalmann", np.zeros((5, 4)), np.zeros((5, 2))), {}, "Did you mean 'kalman'"),
        (("kalman", np.zeros((5, 3)), np.zeros((5, 2))), {}, r"y has shape \(5, 3\), but needs shape \(ticks, 4\)"),
        (("kalman", np.zeros((0, 4)), np.zeros((0, 2))), {}, "not empty"),
        (("kalman", np.full((5, 4), np.inf), np.zeros((5, 2))), {}, "use NaN"),
        (("kalman", [["a"] * 4], np.zeros((1, 2))), {}, "y must be real numbers"),
        (("kalman", np.zeros((5, 4)), None), {}, "pass u"),
        (("kalman", np.zeros((5, 4)), np.zeros((4, 2))), {}, "one row for each"),
        (("kalman", np.zeros((3, 5, 4)), np.zeros((2, 5, 2))), {}, "y's runs"),
        (("kalman", np.zeros((5, 4)), np.full((5, 2), np.nan)), {}, "u contains NaN"),
        (("kalman", np.zeros((5, 4)), 0), {"Qd": 1}, "unknown option of Kalman 'Qd'"),
        (("augmented", np.zeros((5, 4)), 0), {"Qd": -1}, "Qd is not positive"),
        (("augmented", np.zeros((5, 4)), 0), {"Qd": 1e-6, "Qxd": [1, 1, 1, 1]}, "Qxd.* is not positive"),
        (("augmented", np.zeros((5, 4)), 0), {"Qf": 1}, "no F"),
        (("pseudo_bayes", np.zeros((5, 4)), 0), {"priors": [0.5, 0.6]}, "sum to 1"),
        (("pseudo_bayes", np.zeros((5, 4)), 0), {"scales": [1, 0]}, "scales must be positive"),
        (("pseudo_bayes", np.zeros((5, 4)), 0), {"per_channel": True}, "diagonal R"),
        (("adaptive_bayes", np.zeros((5, 4)), 0), {"grid": 1}, "grid must be at least 2"),
        (("gated", np.zeros((5, 4)), 0), {"probability": 9.21}, "probability must be above 0 and below 1"),
    ],
)
def test_bad_arguments_to_estimate(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        estimate(arguments[0], random_model(0), *arguments[1:], **options)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"Q": 0},
        {"P0": 1e12},
        {"P0": 0},
        {"R": [0, 1, 1, 1, 1]},
        {"C": [0, 0, 0, 1], "R": 1},
        {"A": 1.5 * np.eye(4), "Q": 0},
    ],
)
def test_leaping_over_a_slowly_settling_covariance_changes_nothing(change):
    model = Airframe().model().replace(**change)
    y = np.random.default_rng(0).normal(size=(2, 1500, model.n_outputs))
    y[:, 700:900, 0] = np.nan
    leapt, stepped = (estimate("kalman", one, y, 0.01) for one in (model, model.replace(A=lambda k: model.A)))
    for name in ("x", "P", "nis", "dof"):
        close(getattr(leapt, name), getattr(stepped, name))


@pytest.mark.parametrize("runs", [None, 3])
@pytest.mark.parametrize("late", [0.2, 1e-16])
def test_sweeping_a_time_varying_model_changes_nothing(runs, late, monkeypatch):
    class Stepped(bdfault.ESTIMATORS["kalman"]):
        linear = False

    model, steps = random_model(9, varying=True), []
    model = model.replace(R=lambda k: late if k > 50 else 0.2)
    _, y, u = simulate(model, 60, runs)
    y[..., np.random.default_rng(0).random((60, 4)) < 0.3] = np.nan
    slow, kind = estimate(Stepped, model, y, u), bdfault.ESTIMATORS["kalman"]
    monkeypatch.setattr(kind, "update", lambda *given, update=kind.update: steps.append(1) or update(*given))
    fast = estimate("kalman", model, y, u)
    assert len(steps) == (1 if late == 0.2 else 60)
    for key in ("x", "P", "residual", "weight", "nis", "dof", "score"):
        close(getattr(fast, key), getattr(slow, key), 1e-11)
