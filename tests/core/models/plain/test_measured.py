import control
import numpy as np
import pytest
from scipy.linalg import block_diag

import bdfault
from tests.support import FILTERS, knock_out, random_model, simulate


def yong():
    A = [[0.5, 2, 0, 0, 0], [0, 0.2, 1, 0, 1], [0, 0, 0.3, 0, 1], [0, 0, 0, 0.7, 1], [0, 0, 0, 0, 0.1]]
    E, H, Q, R = np.zeros((5, 3)), np.zeros((5, 3)), np.eye(5), np.eye(5)
    E[0, 0] = E[1, 0] = H[0, 2] = H[2, 1] = 1
    E[0, 2], Q[1, 2], Q[2, 1], R[0, 3], R[3, 0], R[1, 4], R[4, 1] = -0.3, 0.5, 0.5, 0.5, 0.5, 0.3, 0.3
    return bdfault.Model(A, np.eye(5), 1e-4 * Q, 1e-2 * R, 1, E=E, H=H)


def white_oracle(model, y, u, variance):
    """A Kalman filter on [x; d[k]], with d white."""
    M, n, p = model.at(1), model.n_states, model.n_disturbances
    A, C = np.block([[M.A, M.E], [np.zeros((p, n + p))]]), np.hstack([M.C, model.H])
    z, P, Q = np.r_[model.x0, np.zeros(p)], *(block_diag(S, variance * np.eye(p)) for S in (model.P0, M.Q))
    for i, row in enumerate(y):
        held, seen = np.zeros(0) if u is None else u[i], ~np.isnan(row)
        z, P, c, R = A @ z + np.r_[M.B @ held, np.zeros(p)], A @ P @ A.T + Q, C[seen], M.R[np.ix_(seen, seen)]
        K = np.linalg.solve(c @ P @ c.T + R, c @ P).T
        keep = np.eye(n + p) - K @ c
        z, P = z + K @ ((row - M.D @ held)[seen] - c @ z), keep @ P @ keep.T + K @ R @ K.T
    return z[:n], P[:n, :n]


def disturbed(model, d, runs=None):
    x, y, u = simulate(model, len(d) - 1, runs, d=d[:-1])
    return x, y + d[1:] @ model.H.T, u


@pytest.mark.parametrize("method", ["kitanidis", "robust_two_stage", "absorbing"])
def test_the_example_of_yong_zhu_and_frazzoli(method):
    _, y, _ = disturbed(yong(), np.random.default_rng(0).normal(size=(201, 3)))
    out, (x, P) = bdfault.estimate(method, yong(), y), white_oracle(yong(), y, None, 1e5)
    steady = [0.184313, 0.009109, 0.000224, 0.000389, 0.000100]
    assert out.P[-1].diagonal() == pytest.approx(steady, abs=6e-7)
    assert out.P[-1] == pytest.approx(P, abs=2e-6) and out.x[-1] == pytest.approx(x, abs=1e-4)
    assert bdfault.check(yong()).decoupled_sigma ** 2 == pytest.approx(steady, abs=6e-7)


@pytest.mark.parametrize("rank", range(4))
def test_any_rank_in_any_units(rank):
    rng = np.random.default_rng(rank)
    model = random_model(rank, m=6, p=3).replace(H=rng.normal(size=(6, rank)) @ rng.normal(size=(rank, 3)))
    d = 30 * rng.normal(size=(41, 3))
    _, y, u = disturbed(model, d)
    y = knock_out(y, 0.05)
    out, (x, P) = bdfault.estimate("kitanidis", model, y, u), white_oracle(model, y, u, 1e7)
    assert out.x[-1] == pytest.approx(x, abs=1e-3) and out.P[-1] == pytest.approx(P, abs=1e-4)
    assert np.median(np.abs(out.disturbance - d[:-1])) < 2

    s, t = np.logspace(-5, 5, 6)[:, None], np.array([1e6, 1, 1e-5])
    other = model.replace(C=s * model.C, D=s * model.D, R=s * model.R * s.T, E=model.E * t, H=s * model.H * t)
    again = bdfault.estimate("kitanidis", other, y * s.T, u)
    assert again.x == pytest.approx(out.x, abs=1e-6) and again.disturbance * t == pytest.approx(
        out.disturbance, abs=1e-5
    )


@pytest.mark.parametrize("method", FILTERS)
def test_a_filter_follows_it_if_it_follows_any_disturbance(method):
    plain = random_model(1, m=5)
    model = plain.replace(H=[0, 0, 0, 0, 3])
    x, y, u = disturbed(model, np.full((41, 1), 5.0), runs=2)
    out = bdfault.estimate(method, model, y, u)
    if "disturbance" in out.extra:
        assert np.abs((out.x - x) / out.sigma)[:, 20:].max() < 5
    elif method != "imm":
        assert out.x == pytest.approx(bdfault.estimate(method, plain, y, u).x, abs=1e-8)


def test_fault_tolerant_blames_a_fault_and_not_the_disturbance():
    model = bdfault.Model([[0.9]], np.ones((5, 1)), 1e-3, 0.01, 1, E=[0.1], H=[0, 0, 0, 0, 1])
    _, y, _ = disturbed(model, 3.0 * (np.arange(151) > 40)[:, None], runs=4)
    assert bdfault.estimate("fault_tolerant", model.replace(H=None), y).excluded.any()
    y[:, 100:, 1] += 2
    excluded = bdfault.estimate("fault_tolerant", model, y).excluded
    assert not excluded[:, :100].any() and (excluded[:, -1] == [0, 1, 0, 0, 0]).all()


def test_systems_bring_it_and_take_it():
    system = control.ss([[0.9]], [[1, 2]], [[1], [1]], [[0, 0], [0, 3]], 1)
    model = bdfault.Model.from_discrete(system, Q=1, R=1, disturbances=1)
    assert model.H.tolist() == [[0], [3]] and (model.to_control().D == system.D).all()
    assert bdfault.Model(1, [1, 1], 1, 1, 1, H=[0, 1]).E.tolist() == [[0]]
    with pytest.raises(ValueError, match="H has shape"):
        model.replace(H=np.eye(2))
    with pytest.raises(ValueError, match="would ignore the model's H"):
        bdfault.ESTIMATORS["kalman"](model)
