"""Wide priors and nearly equal or very precise sensors, against 200-digit arithmetic."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import bdfault
from bdfault import Model, estimate
from bdfault.core.estimators.base import normalised_residual, weight_root
from bdfault.core.numerics.tree import Packing
from tests import exact
from tests.support import FILTERS, close, constant_velocity, knock_out, random_model, simulate, spd

pytestmark = pytest.mark.filterwarnings("ignore::bdfault.DivergenceWarning", "ignore:covariance is not symmetric")

TWINS = Model(constant_velocity(0.02), [[1, 0], [1, 0]], 0, 1e-6, 0.02)
TRACK = Model(constant_velocity(0.1), [[1, 0], [1, 0], [0, 1]], [1e-4, 1e-2], 1, 0.1, E=[0.005, 0.1])
DENSE = random_model(21, n=4, m=4, p=1, q=1, inputs=0)
CHAIN = Model(np.eye(3) + 0.1 * np.eye(3, k=1), [[1, 0, 0], [1, 0, 0]], [0, 0, 1e-2], 1, 0.1)
REGRESSORS = [[row, row] for row in ([1, 0, 0], [0, 1, 0.7], [1, 0, 0], [0, 0.3, 1])]
SOME = np.array([1e9, 1, 1e9, 1])
# The model, and the ticks at which nothing is measured.
CASES = {
    "all wide": (TRACK.replace(P0=1e18), []),
    "wide and correlated": (DENSE.replace(P0=1e17 * DENSE.P0), []),
    "wide in some directions": (DENSE.replace(P0=spd(np.random.default_rng(0), 4) * np.outer(SOME, SOME)), []),
    "wide only far from the sensors": (CHAIN.replace(P0=[1, 1, 1e18]), [0, 1, 2]),
    "a long gap": (Model([[1.6, 1], [0, 0.5]], [[1, 0], [1, 1]], 0.01, 1, 1), list(range(2, 42))),
    "very precise sensors": (TRACK.replace(R=[1e-16, 1e-16, 1e-18]), []),
    "nearly equal sensors": (Model(np.eye(3), [[1, 1, 1], [1, 1, 1 + 1e-8]], 0, 1e-16, 1), []),
    "a sensor that turns precise": (TRACK.replace(R=lambda k: 1.0 if k < 4 else 1e-16), []),
    "sensors that start late": (CHAIN.replace(P0=[1, 1, 1e18], C=lambda k: CHAIN.C * (k > 4)), []),
    "a regression": (Model(np.eye(3), lambda k: REGRESSORS[(k - 1) % 4], 0, 1, 1, P0=1e18), []),
}
EVEN = np.full((2, 2), 0.5)


def stepped(name, model, y, **options):
    """x, P, NIS and score at each tick, with one run's state packed into a vector between ticks as a block's is."""
    estimator, rows = bdfault.ESTIMATORS[name](model, **options), []
    state = estimator.start()
    packing = Packing(state)
    for k, row in enumerate(np.moveaxis(y, -2, 0), 1):
        state, out = estimator.step(state, k, row, None, ~np.isnan(row))
        state = packing.unpack(packing.pack(state)) if y.ndim == 2 else state
        P = np.broadcast_to(out.P, (*y.shape[:-2], *model.P0.shape))
        rows.append((out.x, P, *normalised_residual(out.residual, out.weight, weight_root(out))))
    return [np.stack(column, y.ndim - 2) for column in zip(*rows, strict=True)]


def with_walk(model, Qb, Pb0):
    n, p, q = model.n_states, model.n_disturbances, model.n_faults
    unit = np.eye(p + q)
    A = np.vstack([np.hstack([model.A, model.at(1).E, np.zeros((n, q))]), np.eye(n + p + q)[n:]])
    x0, P0 = np.r_[model.x0, np.zeros(p + q)], block_diag(model.P0, Pb0 * unit)

    def C(k):
        return np.hstack([model.at(k).C, np.zeros((model.n_outputs, p)), model.at(k).F])

    return Model(A, C, block_diag(model.Q, Qb * unit), model.R, 1, x0=x0, P0=P0)


def options_and_oracle(name, model):
    """Options that leave a filter no tuning of its own, and its textbook equal."""
    if name in ("augmented", "two_stage"):
        options = {"Qd": 0.01, "Pd0": 1e12} if model.n_disturbances else {}
        options |= {"Qf": 0.01, "Pf0": 1e12} if model.n_faults else {}
        return options, lambda y: exact.kalman(with_walk(model, 0.01, 1e12), y)
    if name in ("pseudo_bayes", "imm"):
        modes = [model, model.replace(R=lambda k: 4 * model.at(k).R)]
        if name == "pseudo_bayes":
            return {"scales": (1, 2), "priors": EVEN[0]}, lambda y: exact.mixture(modes, EVEN, y)
        sticky = [[0.75, 0.25], [0.25, 0.75]]
        return {"models": modes, "transitions": sticky}, lambda y: exact.mixture(modes, sticky, y)
    options = {"adaptive_bayes": {"scales": (1, 1)}, "gated": {"probability": 1 - 1e-15}, "switching": {"window": 99}}
    free = bdfault.ESTIMATORS[name].rejects_faults
    return options.get(name, {}), lambda y: exact.kalman(model, y, free=free)


def assert_right(ours, theirs, tolerance=1e-4):
    """Errors in x and P are measured in the true sigmas."""
    n = ours[0].shape[-1]
    x, P = theirs[0][:, :n], theirs[1][:, :n, :n]
    sigma = np.sqrt(P.diagonal(0, 1, 2))
    close((ours[0] - x) / sigma, 0, tolerance)
    close((ours[1] - P) / sigma[:, None] / sigma[..., None], 0, tolerance)
    close(ours[2], theirs[2], tolerance)
    close(ours[3], theirs[3], tolerance)


def measured(model, gap, runs=None):
    y = simulate(model, len(gap) + 8, runs, seed=1)[1]
    y[..., gap, :] = np.nan
    y[..., 0, 0] = y[..., -3, 1] = np.nan
    return y


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", [name for name in FILTERS if name != "observer"])
def test_x_P_nis_and_score_are_right(name, case):
    model, gap = CASES[case]
    if name == "fault_tolerant":  # which is then the Kalman filter
        model = model.replace(E=None, F=None)
    y, (options, oracle) = measured(model, gap), options_and_oracle(name, model)
    assert_right(stepped(name, model, y, **options), oracle(y))


@pytest.mark.parametrize("case", CASES)
def test_the_observer_has_kitanidiss_residual_and_without_d_predicts_what_kalman_does(case):
    model, gap = CASES[case]
    y = measured(model, gap)
    close(stepped("observer", model, y)[2], exact.kalman(model, y, free=True)[2], 1e-4)
    model = model.replace(E=None, F=None)
    ours = stepped("observer", model, y)
    y[-1] = np.nan
    assert_right([ours[0][-1:], ours[1][-1:], 0, 0], [column[-1:] for column in exact.kalman(model, y)])


@pytest.mark.parametrize("name", FILTERS)
def test_runs_that_are_wide_for_different_times_equal_each_alone(name):
    model = CHAIN.replace(P0=1e18)
    y = knock_out(simulate(model, 10, 36)[1], 0.3)
    y[0, :6] = np.nan
    out = estimate(name, model, y)
    together = out.x, out.P, out.nis, out.score
    for run in (0, 35):
        assert_right([column[run] for column in together], stepped(name, model, y[run]))


@pytest.mark.parametrize("P0", [1e12, 1e13, 1e30])
@pytest.mark.parametrize("name", ["kalman", "kitanidis", "robust_two_stage", "absorbing", "two_stage", "gated"])
def test_two_position_sensors_and_a_wide_prior(name, P0):
    out = estimate(name, TWINS.replace(P0=P0), [[80000.001, 79999.999]])
    close(out.x[0, 0] - 80000, 0)
    close(out.sigma[0, 0] / np.sqrt(0.5e-6), 1)


def test_a_clock_whose_prior_is_1e34_times_its_noise():
    model = Model(constant_velocity(1), [1, 0], [1e-20, 1e-24], 1e-16, 1, P0=[1e18, 1e-8])
    y = 1e-8 * np.random.default_rng(0).normal(size=(20, 1))
    close(estimate("kalman", model, y).sigma[0, 0] / 1e-8, 1)
    assert_right(stepped("kalman", model, y), exact.kalman(model, y), 1e-9)


def test_sensors_that_differ_by_their_noise():
    P = estimate("kalman", CASES["nearly equal sensors"][0], [[0.0, 0.0]]).P[0]
    close(P.diagonal(), [0.625, 0.625, 0.5], 1e-7)


def test_switching_hands_over_between_square_roots():
    """Sensors of 1e-6 need no roots and those of 1e-16 do, but both are nearly exact beside Q."""
    model = TRACK.replace(C=[[1, 0], [0, 1], [0, 1]], E=[0, 1])
    y = simulate(model.replace(R=0), 40)[1]
    plain, rooted = (estimate("switching", model.replace(R=R), y, window=4) for R in (1e-7, 1e-16))
    assert rooted.optimal[-20:].all()
    close(rooted.disturbance, plain.disturbance, 1e-3)
    close(rooted.P[-1].diagonal() / 1e-16, [1, 0.5], 1e-6)


@pytest.mark.parametrize("name", ["kalman", "kitanidis", "two_stage"])
@pytest.mark.parametrize("change", [{"P0": 1e18}, {"R": 1e-14}])
def test_leaps_go_on_after_a_wide_start_and_with_precise_sensors(name, change, monkeypatch):
    model, kind, steps = TRACK.replace(**change), bdfault.ESTIMATORS[name], []
    y, options = simulate(model.replace(P0=1), 2000)[1], {"Qd": 1.0} if name == "two_stage" else {}
    slow = estimate(name, model.replace(A=lambda k: model.A), y[:200], **options)
    monkeypatch.setattr(kind, "update", lambda *given, update=kind.update: steps.append(1) or update(*given))
    fast = estimate(name, model, y, **options)
    assert len(steps) < 500
    close((fast.x[:200] - slow.x) / slow.sigma, 0, 1e-5)


def test_a_prior_whose_narrow_part_was_rounded_away_gets_a_warning():
    with pytest.warns(UserWarning, match="lost in rounding"):
        estimate("kalman", TRACK.replace(P0=1e18 * np.ones((2, 2)) + np.eye(2)), np.zeros((1, 3)))


def test_a_blocks_nis_is_right_under_a_wide_prior():
    model, y = TWINS.replace(P0=1e18), np.array([8e8 + 0.001, 8e8 - 0.001])
    bd = bdfault.simulator().blockdiagram()
    kalman = bd.KALMAN(bd.clock(model.dt), model)
    bd.connect(bd.CONSTANT(y), kalman)
    run = bdfault.run(bd, 3 * model.dt, {"nis": kalman.nis})
    close(run["nis"][1:].ravel(), exact.kalman(model, np.tile(y, (3, 1)))[2], 1e-3)
