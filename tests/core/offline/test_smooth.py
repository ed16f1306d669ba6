"""smooth() against statsmodels, least squares, 200-digit arithmetic and the truth."""

import control
import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import least_squares

import bdfault
from bdfault import Model, estimate, smooth
from tests import exact, plants


def random_model(seed, n=3, m=3, p=0, q=0, **changes):
    rng = np.random.default_rng(seed)
    A, W, V = rng.normal(size=(n, n)), rng.normal(size=(n, n)), rng.normal(size=(m, m))
    given = {"A": 0.95 * A / np.abs(np.linalg.eigvals(A)).max(), "C": rng.normal(size=(m, n)), "Q": 0.1 * W @ W.T}
    given |= {"R": 0.1 * V @ V.T + 0.1 * np.eye(m), "x0": rng.normal(size=n), "P0": 2.0, "dt": 0.1}
    given |= {"E": rng.normal(size=(n, p)) if p else None, "F": rng.normal(size=(m, q)) if q else None}
    return Model(**given | changes)


def samples(seed, *shape, missing=0.2):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(shape) < missing, np.nan, rng.normal(size=shape))


def fly(model, ticks, runs, seed=0, d=None):
    rng, M = np.random.default_rng(seed), model.at(1)
    x, xs = rng.multivariate_normal(model.x0, model.P0, runs), []
    for i, w in enumerate(rng.multivariate_normal(0 * model.x0, M.Q, (ticks, runs))):
        xs.append(x := x @ M.A.T + w + (0 if d is None else M.E @ d[i]))
    x = np.stack(xs, 1)
    return x, x @ M.C.T + rng.multivariate_normal(np.zeros(len(M.R)), M.R, (runs, ticks))


def assert_agree(out, x, P, tolerance=1e-8):
    sigma = np.sqrt(np.einsum("...ii->...i", P))
    assert (np.abs(out.x - x) <= tolerance * sigma).all()
    assert (np.abs(out.P - P) <= tolerance * sigma[..., None] * sigma[..., None, :]).all()


def rmse(out, x):
    return np.sqrt(((out.x - x) ** 2).mean((0, 1)))


def by_statsmodels(model, y, u):
    KalmanSmoother = pytest.importorskip("statsmodels.tsa.statespace.kalman_smoother").KalmanSmoother
    Ms, n = [model.at(k) for k in range(1, len(y) + 1)], model.n_states
    peer = KalmanSmoother(model.n_outputs, n, tolerance=0)
    peer.bind(np.ascontiguousarray(y))
    drives, later = [M.B @ row for M, row in zip(Ms, u, strict=True)], [*Ms[1:], Ms[-1]]
    peer["design"], peer["obs_cov"] = np.dstack([M.C for M in Ms]), np.dstack([M.R for M in Ms])
    peer["transition"], peer["state_cov"] = np.dstack([M.A for M in later]), np.dstack([M.Q for M in later])
    peer["obs_intercept"] = np.transpose([M.D @ row for M, row in zip(Ms, u, strict=True)])
    peer["state_intercept"], peer["selection"] = np.transpose([*drives[1:], drives[-1]]), np.eye(n)
    peer.initialize_known(Ms[0].A @ model.x0 + drives[0], Ms[0].A @ model.P0 @ Ms[0].A.T + Ms[0].Q)
    found = peer.smooth()
    return found.smoothed_state.T, np.moveaxis(found.smoothed_state_cov, -1, 0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["whole", "missing", "varying", "singular"])
def test_kalman_agrees_with_statsmodels(kind, seed):
    rng, ticks = np.random.default_rng(seed), 300 if kind == "whole" else 40
    model = random_model(seed, B=rng.normal(size=(3, 2)), D=rng.normal(size=(3, 2)))
    if kind == "varying":
        model = model.replace(A=0.5 * rng.normal(size=(ticks, 3, 3)), C=rng.normal(size=(ticks, 3, 3)))
    if kind == "singular":
        model = model.replace(Q=np.outer(*[rng.normal(size=3)] * 2))
    y, u = samples(seed, ticks, 3, missing=0.3 * (kind != "whole")), rng.normal(size=(ticks, 2))
    y[ticks // 2 : ticks // 2 + 4] = np.nan
    assert_agree(smooth("kalman", model, y, u), *by_statsmodels(model, y, u))


@pytest.mark.parametrize("method", ["augmented", "two_stage"])
def test_a_random_walk_agrees_with_statsmodels(method):
    model, y = random_model(1, p=1, q=1), samples(1, 40, 3)
    A = np.block([[model.A, model.E, np.zeros((3, 1))], [np.eye(5)[3:]]])
    C, Q = np.c_[model.C, np.zeros(3), model.F], block_diag(model.Q, 0.3, 0.2)
    Q[0, 3] = Q[3, 0] = 0.01
    joint = Model(A, C, Q, model.R, 0.1, x0=[*model.x0, 0, 0], P0=[2, 2, 2, 5, 7])
    x, P = by_statsmodels(joint, y, np.zeros((40, 0)))
    out = smooth(method, model, y, Qd=0.3, Qf=0.2, Pd0=5, Pf0=7, Qxd=[[0.01], [0], [0]])
    assert_agree(out, x[:, :3], P[:, :3, :3])
    assert np.allclose(np.c_[out.disturbance, out.fault], x[:, 3:])
    assert np.allclose(np.c_[out.disturbance_sigma, out.fault_sigma] ** 2, P[:, [3, 4], [3, 4]])


def by_least_squares(model, y):
    """Every x, d and f at once. The unknowns are x[0], and then [x, d, f] for each tick."""
    n, p, q = model.n_states, model.n_disturbances, model.n_faults
    unknowns = np.eye(n + len(y) * (n + p + q))
    before, each = unknowns[:n], unknowns[n:].reshape(len(y), n + p + q, -1)
    terms = [(before, model.x0, model.P0)]
    for k, (row, (x, d, f)) in enumerate(zip(y, (np.split(one, [n, n + p]) for one in each), strict=True), 1):
        M, seen = model.at(k), ~np.isnan(row)
        terms += [
            (x - M.A @ before - M.E @ d, np.zeros(n), M.Q),
            ((M.C @ x + M.F @ f)[seen], row[seen], M.R[seen][:, seen]),
        ]
        before = x
    white = np.vstack([np.linalg.solve(np.linalg.cholesky(S), np.c_[J, b]) for J, b, S in terms if len(b)])
    root = each @ np.linalg.pinv(white[:, :-1])
    return root @ white[:, -1], root @ root.mT


@pytest.mark.parametrize("method", ["kitanidis", "robust_two_stage", "absorbing", "observer"])
@pytest.mark.parametrize(("seed", "q"), [(0, 0), (1, 1), (2, 0)])
def test_an_unknown_input_smoother_is_the_least_squares_fit(method, seed, q):
    model, y = random_model(seed, m=4, p=1, q=q), 100 * samples(seed, 25, 4, missing=0.1)
    y[10] = np.nan  # only later samples can tell this tick's disturbance
    if seed == 2:
        model = model.replace(E=np.random.default_rng(0).normal(size=(25, 3, 1)))
    z, P = by_least_squares(model, y)
    out = smooth(method, model, y)
    assert_agree(out, z[:, :3], P[:, :3, :3], 1e-6)
    assert np.allclose(out.disturbance[:, 0], z[:, 3], atol=1e-6)
    assert np.allclose(out.disturbance_sigma[:, 0] ** 2, P[:, 3, 3])


def test_a_disturbance_that_no_sample_tells_has_a_huge_sigma_and_is_spread_over_the_gap():
    y = np.r_[np.zeros(5), np.full(4, np.nan), np.full(5, 10.0)]
    out = smooth("kitanidis", Model(1, 1, 0.01, 0.01, 1, E=1), y)
    assert np.allclose(out.x[4:10, 0], [0, 2, 4, 6, 8, 10], atol=1e-6)
    assert (out.sigma[5:9] > 1e5).all() and (out.disturbance_sigma[5:10] > 1e5).all()


@exact.precise
def by_long_arithmetic(model, y, free=False):
    A, _, C, _, E, _, Q, R = map(exact.exact, model.at(1)[:8])
    Q, beliefs = Q + exact.UNBOUNDED * (E @ E.T) * free, [(exact.exact(model.x0), exact.exact(model.P0))]
    for row in y:
        x, P = beliefs[-1]
        beliefs.append(exact.update(A @ x, A @ P @ A.T + Q, C, R, row)[:2])
    rows = [beliefs[-1]]
    for x, P in beliefs[-2:0:-1]:
        G = P @ A.T @ exact.inverse_and_determinant(ahead := A @ P @ A.T + Q)[0]
        rows.append((x + G @ (rows[-1][0] - A @ x), P + G @ (rows[-1][1] - ahead) @ G.T))
    return exact.columns(rows[::-1])


@pytest.mark.parametrize("width", [1.0, 1e10, 1e18])
@pytest.mark.parametrize("kind", ["track", "no noise", "unseen", "kitanidis"])
def test_wide_priors_and_no_process_noise_cost_no_accuracy(kind, width):
    model = {
        "track": Model([[1, 0.1, 0.005], [0, 1, 0.1], [0, 0, 1]], [[1, 0, 0]], [0, 0, 0.1], 1, 0.1),
        "no noise": random_model(3, m=1, Q=0, R=1, A=[[0.99, 1, 0], [0, 0.1, 0], [0.3, 0, 0.6]]),
        "unseen": Model(np.eye(3), [[1, 1, 0], [0, 0, 1]], 0.1, 1, 0.1),
        "kitanidis": random_model(4, m=2, p=1),
    }[kind].replace(P0=width)
    y, free = samples(5, 25, model.n_outputs, missing=0.2 * (kind != "kitanidis")), kind == "kitanidis"
    assert_agree(smooth(kind if free else "kalman", model, y), *by_long_arithmetic(model, y, free), 1e-5)


@pytest.mark.parametrize("method", sorted(set(bdfault.ESTIMATORS) - {"ideal"}))
def test_units_do_not_matter_and_a_run_among_many_is_as_it_is_alone(method):
    model = random_model(6, p=1)
    y = fly(model, 30, 3)[1] + 0 * samples(0, 3, 30, 3, missing=0.05)
    y[1, 12, 0] = 40
    many, s, c = smooth(method, model, y), np.array([1e-7, 1, 1e6]), np.array([1e5, 1e-6, 1])
    other = Model(
        s[:, None] * model.A / s,
        c[:, None] * model.C / s,
        model.Q * np.outer(s, s),
        model.R * np.outer(c, c),
        0.1,
        E=1e4 * s[:, None] * model.E,
        x0=s * model.x0,
        P0=model.P0 * np.outer(s, s),
    )
    assert_agree(smooth(method, other, y[1] * c), many.x[1] * s, many.P[1] * np.outer(s, s), 1e-5)
    assert many.left_out.shape == y.shape and np.array_equal(many.nis, estimate(method, model, y).nis)


def test_runs_that_share_their_covariances_leap_together():
    model, y = random_model(7, p=1), samples(7, 3, 400, 3, missing=0)
    stepped = smooth("kitanidis", model.replace(Q=lambda k: model.Q), y[2])
    out = smooth("kitanidis", model, y)
    assert np.allclose(out.x[2], stepped.x) and np.allclose(out.P[2], stepped.P)
    assert np.allclose(out.disturbance[2], stepped.disturbance)


@pytest.mark.parametrize("method", ["ukf", "kitanidis", "augmented"])
def test_a_linear_model_given_as_functions_gives_the_same(method):
    model = random_model(8, p=1, B=np.ones((3, 1)), D=np.ones((3, 1)), feedthrough="current")
    y, u = samples(8, 2, 15, 3, missing=0.1), np.random.default_rng(0).normal(size=(16, 1))
    linear = smooth(method, model, y, u)
    assert_agree(smooth(method, plants.as_nlsys(model), y, u), linear.x, linear.P, 1e-6)


def test_an_operating_point_only_shifts_the_result():
    model, y, u = random_model(9, B=np.ones((3, 1))), samples(9, 20, 3), np.ones((20, 1))
    moved = model.replace(operating_point=(np.full(3, 5.0), [2.0], np.full(3, 7.0)), x0=model.x0 + 5)
    assert np.allclose(smooth("kalman", moved, y + 7, u + 2).x, smooth("kalman", model, y, u).x + 5)


def test_a_nonlinear_history_is_the_most_probable_one():
    def f(x):
        return np.array([x[0] + 0.1 * x[1], x[1] - np.sin(x[0])])

    system = control.nlsys(
        lambda t, x, u, p: f(x), lambda t, x, u, p: np.sin(x[0]), states=2, inputs=0, outputs=1, dt=1
    )
    model, rng, x = Model.from_discrete(system, Q=1e-3, R=0.01, x0=[1, 0], P0=0.1), np.random.default_rng(0), [[1.2, 0]]
    for _ in range(20):
        x.append(f(x[-1]) + 0.03 * rng.normal(size=2))
    y = np.sin(np.array(x)[1:, 0]) + 0.1 * rng.normal(size=20)

    def misfits(flat):
        x = flat.reshape(-1, 2).T
        steps = (x[:, 1:] - f(x[:, :-1])).ravel() / 1e-3**0.5
        return np.r_[(x[:, 0] - model.x0) / 0.1**0.5, steps, (y - np.sin(x[0, 1:])) / 0.1]

    best = least_squares(misfits, np.ravel(x), xtol=1e-12, ftol=1e-12)
    P = np.einsum("kikj->kij", np.linalg.inv(best.jac.T @ best.jac).reshape(21, 2, 21, 2))
    assert_agree(smooth("ekf", model, y), best.x.reshape(-1, 2)[1:], P[1:], 0.02)


TRACK = Model([[1, 0.1], [0, 1]], [[1, 0], [1, 0], [1, 0], [0, 1]], [1e-5, 1e-3], 0.04, 0.1, E=[0.005, 0.1], P0=0.1)


@pytest.mark.parametrize("method", ["gated", "pseudo_bayes", "adaptive_bayes", "fault_tolerant", "imm"])
def test_spikes_do_not_reach_the_history(method):
    x, y = fly(TRACK, 100, 10)
    y[:, 20::17, 1] += 8
    out = smooth(method, TRACK, y)
    assert method == "imm" or (out.left_out[:, 20::17, 1].all() and out.left_out.mean() < 0.08)
    assert (rmse(out, x) < 0.75 * rmse(estimate(method, TRACK, y), x)).all()
    assert 1.2 < bdfault.nees(out.x - x, out.P).mean() < 2.6


def test_what_is_left_out_is_as_if_it_were_missing():
    y = fly(TRACK, 60, 1)[1][0]
    y[30, 2] = 9
    out = smooth("gated", TRACK, y)
    without = smooth("kalman", TRACK, np.where(out.left_out, np.nan, y))
    assert out.left_out[30, 2]
    assert_agree(out, without.x, without.P)


def test_a_drifting_channel_is_left_out_from_its_onset_while_a_gust_is_followed():
    d = 3.0 * (np.arange(400)[:, None] >= 300)
    x, y = fly(TRACK, 400, 4, d=d)
    y[:, 100:, 0] += 0.01 * np.arange(300)
    out, filtered = smooth("fault_tolerant", TRACK, y), estimate("fault_tolerant", TRACK, y)
    noticed, onset = filtered.excluded[..., 0].argmax(1), 400 - out.left_out[:, ::-1, 0].argmin(1)
    assert noticed.min() > 140 and 70 < onset.min() <= onset.max() < 125
    assert out.left_out[..., 1:].mean() < 0.01
    assert (rmse(out, x) < 0.7 * rmse(filtered, x)).all() and bdfault.nees(out.x - x, out.P).mean() < 2.6
    assert np.abs(out.disturbance - d).mean() < 0.7 * np.abs(filtered.disturbance - d).mean()


def test_a_rough_disturbance_gets_a_pace_that_keeps_the_sigmas_honest():
    model = random_model(12, n=4, m=4, p=2)
    x, y = fly(model, 80, 4, d=3 * np.random.default_rng(0).normal(size=(80, 1)) * np.ones(2))
    out = smooth("fault_tolerant", model, y)
    assert 3 < bdfault.nees(out.x - x, out.P).mean() < 5 and not out.jumped.any()


def test_a_long_stretch_with_nothing_to_trust_gets_a_warning():
    y = np.zeros((2, 50, 4))
    y[1, 10:40] = 1e3
    with pytest.warns(UserWarning, match="every sample is suspect in 30 rows up to tick 40"):
        smooth("gated", TRACK, y)


@pytest.mark.parametrize("method", ["gated", "fault_tolerant"])
def test_a_jump_that_the_filter_follows_is_not_smeared(method):
    x, y = fly(TRACK, 300 if method == "gated" else 160, 1, seed=2)
    x[:, 100:, 0] += 50
    y[:, 100:, :3] += 50
    out = smooth(method, TRACK, y)
    assert out.jumped[0, 100] and not out.jumped[0, :95].any()
    assert (np.abs(out.x - x) < 5 * out.sigma).all() and np.abs(out.x - x)[0, :95, 0].max() < 0.2


def test_what_cannot_be_smoothed_says_so():
    class Mine(bdfault.ESTIMATORS["kalman"]):
        pass

    y = np.zeros((5, 4))
    with pytest.raises(ValueError, match="nothing to smooth"):
        smooth("ideal", TRACK, y)
    with pytest.raises(ValueError, match="Mine cannot be smoothed"):
        smooth(Mine, TRACK, y)
    with pytest.raises(ValueError, match="nothing but Q and R"):
        smooth("imm", TRACK, y, models=[TRACK, TRACK.replace(A=np.eye(2))])
    with pytest.warns(UserWarning, match="may have lost its digits"):
        smooth("kalman", TRACK.replace(P0=1e30), y)
    assert np.allclose(smooth("kalman", TRACK, y[:1] + 1).x, estimate("kalman", TRACK, y[:1] + 1).x)
