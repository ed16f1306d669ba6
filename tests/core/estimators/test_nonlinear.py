"""Every estimator on nonlinear models."""

import control
import numpy as np
import pytest
from scipy.stats import chi2

import bdfault
from bdfault import Model, estimate
from tests import exact
from tests.plants import PENDULUM, TANKS, as_nlsys, fly, pendulum, sight, swing, tanks
from tests.support import FILTERS, close, constant_velocity, knock_out, random_model, simulate

MODEL = pendulum()


@pytest.mark.parametrize("name", FILTERS)
def test_a_linear_system_given_as_functions_gives_what_its_matrices_give(name):
    model = random_model(3, m=5, q=1)
    _, y, u = simulate(model, 12, 3, d=np.ones((12, 1)))
    y[1:] = knock_out(y[1:], 0.2)
    y[:, 5, 1:] = np.nan
    ours, theirs = (estimate(name, one, y, u) for one in (as_nlsys(model), model))
    for key in ("x", "P", "nis", "dof", "score", *theirs.extra):
        close(getattr(ours, key), getattr(theirs, key), 1e-6)


@pytest.mark.parametrize("name", FILTERS)
def test_a_run_does_not_depend_on_the_others(name):
    y = knock_out(fly(PENDULUM, MODEL, np.ones((8, 2)), 6)[1], 0.03)
    together, alone = estimate(name, MODEL, y, 1.0), estimate(name, MODEL, y[4], 1.0)
    close((together.x[4] - alone.x) / alone.sigma, 0, 1e-5)
    close(together.nis[4], alone.nis, 1e-5)


@pytest.mark.parametrize("name", ["ekf", "ukf", "kitanidis", "augmented"])
def test_nees_and_nis_lie_within_their_bounds(name):
    runs, push = 1000, {"kitanidis": 20 * np.sin(np.arange(40)), "augmented": np.zeros(40)}.get(name, np.zeros(40))
    x, y = fly(PENDULUM, MODEL, np.c_[np.ones(40), push], runs)
    out = estimate(name, MODEL, y, 1.0, **({"Qd": 0, "Pd0": 1e-12} if name == "augmented" else {}))
    for i in (9, 39):
        nees = bdfault.nees((out.x - x)[:, i], out.P[:, i]).sum()
        for total, dof in ((nees, 2 * runs), (out.nis[:, i].sum(), out.dof[:, i].sum())):
            low, high = chi2.interval(0.999, dof)
            assert low < total < high


TICKS = np.arange(40)
PUMPS = np.c_[3 + 2.9 * np.sign(np.sin(TICKS / 6)), 3 - 2.9 * (TICKS > 5)]
ROUGH = {
    "a poor first guess": (PENDULUM, pendulum(P0=0.3), np.zeros((40, 2)), 0.15),
    "kicks": (PENDULUM, MODEL, np.c_[0 * TICKS, 400 * (TICKS % 30 == 5)], 0.15),
    "tanks whose pumps jump": (TANKS, tanks(E=[1, 0, 0, 0], P0=0.1), PUMPS, 0.5),
}


@pytest.mark.parametrize("case", ROUGH)
def test_fault_tolerant_blames_a_biased_sensor_and_never_the_linearisation(case):
    system, model, inputs, bias = ROUGH[case]
    x, y = fly(system, model, inputs, 6)
    y[3:, 20:, 1] += bias
    out = estimate("fault_tolerant", model, y, inputs[:, : model.n_inputs])
    assert not out.excluded[:3].any() and not out.excluded[:, :20].any() and not out.misfit.any()
    assert (out.excluded[3:, -1] == [0, 1, 0, 0]).all()
    assert (np.abs(out.x - x) <= out.protection).all()


def euler(t, x, u, params):
    return x + 0.05 * swing(t, x, [0.3, 0], {"l": 1, "m": 1})


def test_ekf_and_ukf_agree_with_filterpy():
    peer = pytest.importorskip("filterpy.kalman")
    system = control.nlsys(euler, sight, states=2, inputs=0, outputs=4, dt=0.05)
    model = Model.from_discrete(system, Q=[1e-3, 1e-2], R=0.01, x0=[1, 0], P0=[[0.3, 0.1], [0.1, 0.2]])
    y = fly(PENDULUM, model, np.zeros((30, 2)))[1][0]
    ekf, ukf = estimate("ekf", model, y), estimate("ukf", model, y, alpha=0.7, beta=2, kappa=1)

    def f(x, dt=None):
        return euler(0, x, None, None)

    def h(x):
        return np.array(sight(0, x, None, None))

    points = peer.MerweScaledSigmaPoints(2, 0.7, 2, 1)
    extended, unscented = peer.ExtendedKalmanFilter(2, 4), peer.UnscentedKalmanFilter(2, 4, 0.05, h, f, points)
    extended.predict_x = lambda u=0: setattr(extended, "x", f(extended.x))
    for one in (extended, unscented):
        one.x, one.P, one.Q, one.R = map(np.array, (model.x0, model.P0, model.Q, model.R))
    for i, row in enumerate(y):
        extended.F = np.eye(2) + 0.05 * np.array([[0, 1], [-9.81 * np.cos(extended.x[0]), -0.1]])
        extended.predict()
        extended.update(row, lambda x: np.array([[1, 0], [np.cos(x[0]), 0], [-np.sin(x[0]), 0], [0, 1]]), h)
        unscented.predict()
        unscented.sigmas_f = points.sigma_points(unscented.x, unscented.P)  # it would keep those from before Q
        unscented.update(row)
        for ours, theirs, tolerance in ((ekf, extended, 1e-8), (ukf, unscented, 1e-11)):
            close(ours.x[i], theirs.x, tolerance)
            close(ours.P[i], theirs.P, tolerance)
    assert np.abs(ekf.x - ukf.x).max() > 1e-3


def test_the_iterated_filter_finds_the_most_probable_state():
    system = control.nlsys(lambda t, x, u, p: x, lambda t, x, u, p: x**3, states=1, inputs=0, outputs=1, dt=1)
    model = Model.from_discrete(system, Q=0, R=0.01, x0=1, P0=1)
    grid = np.linspace(1.9, 2.1, 200_001)
    best = grid[np.argmin((grid - 1) ** 2 + (8 - grid**3) ** 2 / 0.01)]
    close(estimate("ekf", model, [8.0], iterations=10).x[0], best, 2e-6)
    assert estimate("ekf", model, [8.0]).x[0] > 3


@pytest.mark.parametrize("name", FILTERS)
def test_no_result_depends_on_the_units(name):
    rng = np.random.default_rng(len(name))
    X, Y, U = (10.0 ** rng.choice([-12, -5, 7, 12], size) for size in (2, 4, 2))
    system = control.nlsys(
        lambda t, x, u, params: X * swing(t, x / X, u / U, params),
        lambda t, x, u, params: Y * np.array(sight(t, x / X, u / U, params)),
        states=2, inputs=2, outputs=4, params=PENDULUM.params,
    )  # fmt: skip
    other = Model.from_continuous(
        system, 0.02, Qc=[0, 1e-3] * X**2, R=1e-4 * Y**2, x0=MODEL.x0 * X, P0=0.01 * X**2, disturbances=1
    )
    y = knock_out(fly(PENDULUM, MODEL, np.ones((10, 2)))[1][0], 0.1)
    usual, scaled = estimate(name, MODEL, y, 1.0), estimate(name, other, y * Y, U[0])
    close((scaled.x / X - usual.x) / usual.sigma, 0, 1e-4)
    close(scaled.sigma / X / usual.sigma, 1, 1e-4)
    close(scaled.nis, usual.nis, 1e-4)


@pytest.mark.parametrize("name", ["ekf", "ukf", "kitanidis", "gated"])
def test_a_wide_prior_costs_no_digits(name):
    model = Model(constant_velocity(0.1), [[1, 0], [1, 0], [0, 1]], [1e-4, 1e-2], 1, 0.1, E=[0.005, 0.1], P0=1e18)
    y = simulate(model.replace(P0=1), 8)[1]
    y[0, 1:] = np.nan if name != "kitanidis" else y[0, 1:]
    out, (x, P, nis, _) = estimate(name, as_nlsys(model), y), exact.kalman(model, y, free=name == "kitanidis")
    sigma = np.sqrt(P.diagonal(0, 1, 2))
    close((out.x - x) / sigma, 0, 1e-4)
    close(out.sigma / sigma, 1, 1e-4)
    close(out.nis, nis, 1e-4)


def test_the_current_input_reaches_a_nonlinear_measurement():
    model = random_model(4).replace(feedthrough="current")
    _, y, u = simulate(model, 11)
    for name in ("ekf", "ukf", "imm"):
        close(estimate(name, as_nlsys(model), y[1:], u).x, estimate(name, model, y[1:], u).x, 1e-7)


def test_a_users_estimator_runs_once_it_says_where_to_linearise():
    class Predictor(bdfault.Estimator):
        def start(self):
            return self.model.x0

        def update(self, x, view, y, Bu):
            x = x @ view.A.T + Bu
            return x, self.first._replace(x=x)

    class Extended(Predictor):
        def about(self, x):
            return x, None

    model = MODEL.replace(Q=0, P0=0)
    x, y = fly(PENDULUM, model, np.c_[np.ones(5), np.zeros(5)], 2)
    with pytest.raises(ValueError, match="Predictor cannot run on a nonlinear model"):
        estimate(Predictor, model, y, 1.0)
    close(estimate(Extended, model, y, np.ones((2, 5, 1))).x, x, 1e-7)


def test_a_rank_condition_that_fails_on_the_way_is_refused():
    system = control.nlsys(
        lambda t, x, u, p: [x[0] + u[0], x[1]], lambda t, x, u, p: [x[0] * (t < 2.5), x[1]],
        states=2, inputs=1, outputs=2, dt=1,
    )  # fmt: skip
    with pytest.raises(bdfault.RankConditionError, match="at tick 3"):
        estimate("kitanidis", Model.from_discrete(system, Q=1, R=1, disturbances=0), np.ones((6, 4, 2)))
