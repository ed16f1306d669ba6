import numpy as np
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from hypothesis import given
from scipy.stats import beta, multivariate_normal

import bdfault
from bdfault import Model, estimate
from tests.support import close, oven, random_model, seeds, simulate


@given(seeds)
def test_pseudo_bayes_equals_the_textbook_mixture_with_a_markov_chain(seed):
    model, rng = random_model(seed, n=3, m=2, p=0, inputs=0), np.random.default_rng(seed)
    scales, posterior, chain = [1, 4, 20], rng.dirichlet(np.ones(3)), rng.dirichlet(np.ones(3), 3)
    y = simulate(model, 15, seed=seed)[1] + 3 * rng.normal(size=(15, 2))
    out = estimate("pseudo_bayes", model, y, scales=scales, priors=posterior, transitions=chain)
    A, C, x, P = model.A, model.C, model.x0, model.P0
    for i, row in enumerate(y):
        x, P = A @ x, A @ P @ A.T + model.Q
        S = [C @ P @ C.T + scale**2 * model.R for scale in scales]
        gains = [P @ C.T @ np.linalg.inv(one) for one in S]
        means = np.array([x + K @ (row - C @ x) for K in gains])
        posterior = posterior @ chain * [multivariate_normal.pdf(row, C @ x, one) for one in S]
        posterior /= posterior.sum()
        x = posterior @ means
        P = sum(
            w * (P - K @ C @ P + np.outer(mean - x, mean - x))
            for w, K, mean in zip(posterior, gains, means, strict=True)
        )
        close(out.x[i], x)
        close(out.P[i], P)
        close(out.posterior[i], posterior)


def test_one_step_of_pseudo_bayes_gives_the_exact_posteriors_moments():
    grid = np.linspace(-12, 12, 200_001)
    density = np.exp(-(grid**2) / 4) * (
        0.8 * np.exp(-((4 - grid) ** 2) / 2) + 0.2 / 25 * np.exp(-((4 - grid) ** 2) / 1250)
    )
    mean = np.average(grid, weights=density)
    out = estimate("pseudo_bayes", Model(1, 1, 1, 1, dt=1, P0=1), [4.0])
    close([out.x.item(), out.P.item()], [mean, np.average((grid - mean) ** 2, weights=density)])


@pytest.mark.parametrize("options", [{"scales": [1]}, {"priors": [1, 0]}, {"scales": [1, 1], "per_channel": True}])
def test_with_one_real_hypothesis_pseudo_bayes_is_kalman(options):
    _, y, u = simulate(oven(), 20)
    close(estimate("pseudo_bayes", oven(), y, u, **options).x, estimate("kalman", oven(), y, u).x)


def test_per_channel_one_bad_sensor_does_not_discredit_the_others():
    model = oven().replace(Q=0.02)
    x, y, u = simulate(model, 150, 60)
    y[:, 20:, 0] += 5 * np.random.default_rng(3).normal(size=(60, 130))
    apart, joint = (estimate("pseudo_bayes", model, y, u, per_channel=flag) for flag in (True, False))
    assert (apart.x - x)[:, 30:, 0].std() < 0.12 and (joint.x - x)[:, 30:, 0].std() > 0.2
    blame = apart.fault_probability[:, 30:].mean((0, 1))
    assert blame[0] > 0.85 and blame[1:].max() < 0.05


def test_with_unmistakable_samples_the_density_of_q_is_a_beta():
    y = np.where(np.arange(40) % 5 == 0, 1e9, 0.0)
    out = estimate("adaptive_bayes", Model(1, 1, 0, 1, dt=1, P0=0), y, scales=[1, 1e9], grid=400)
    close(out.density[-1], beta.pdf((np.arange(400) + 0.5) / 400, 33, 9), 1e-4)
    close(out.q[-1], 33 / 42, 1e-6)


def test_only_with_forgetting_does_q_follow_a_change():
    rng = np.random.default_rng(0)
    y = rng.normal(size=(30, 1200, 1)) * np.where(
        rng.random((30, 1200, 1)) < np.repeat([0.95, 0.4], [1000, 200])[:, None], 1, 25
    )
    model = Model(1, 1, 1e-4, 1, dt=1)
    assert estimate("adaptive_bayes", model, y).q[:, -1].mean() > 0.8
    close(estimate("adaptive_bayes", model, y, forgetting=0.98).q[:, -1].mean(), 0.42, 0.04)


@given(seeds)
def test_imm_equals_filterpy(seed):
    model, rng = random_model(seed, n=3, m=2, p=0, inputs=0), np.random.default_rng(seed)
    models = [model, model.replace(Q=30 * model.Q, A=0.5 * model.A), model.replace(R=20 * model.R)]
    priors, chain, peers = rng.dirichlet(np.ones(3)), rng.dirichlet(np.ones(3), 3), []
    for mode in models:
        peers.append(peer := KalmanFilter(3, 2))
        peer.x, peer.P, peer.F, peer.H, peer.Q, peer.R = map(
            np.array, (mode.x0, mode.P0, mode.A, mode.C, mode.Q, mode.R)
        )
    y = simulate(models[1], 20, seed=seed)[1]
    out, theirs = (
        estimate("imm", model, y, models=models, priors=priors, transitions=chain),
        IMMEstimator(peers, priors, chain),
    )
    for i, row in enumerate(y):
        theirs.predict()
        theirs.update(row)
        close(out.x[i], theirs.x)
        close(out.P[i], theirs.P)
        close(out.posterior[i], theirs.mu)


def test_the_gate_passes_the_share_that_was_asked_for():
    _, y, u = simulate(oven().replace(P0=1e-3), 100, 500)
    close(estimate("gated", oven().replace(P0=1e-3), y, u, probability=0.98).rejected.mean(), 0.02, 0.002)


def test_a_gated_sample_is_as_if_missing():
    _, y, u = simulate(oven(), 40)
    y[20, 1] += 50
    out = estimate("gated", oven(), y, u)
    assert out.rejected[20, 1]
    close(out.x, estimate("kalman", oven(), np.where(out.rejected, np.nan, y), u).x)


def test_the_gate_keeps_a_biased_sensor_out_and_takes_it_back():
    x, y, u = simulate(oven(), 600)
    y[50:500, 0] += 5
    out = estimate("gated", oven(), y, u)
    assert out.rejected[50:500, 0].all() and out.rejected[500:, 0].mean() < 0.05 and np.abs(out.x - x)[20:].max() < 0.4


def test_the_gate_does_not_lock_out_the_only_sensor():
    y = np.random.default_rng(0).normal(size=400) + 100 * (np.arange(400) > 100)
    close(estimate("gated", Model(1, 1, 1e-4, 1, dt=1), y).x[300:], 100.0, 0.02)


@pytest.mark.parametrize("per_channel", [False, True])
def test_hypotheses_with_means_follow_bayess_rule(per_channel):
    model, grid = bdfault.Model(1, 1, 0, 4, 1, P0=9), np.linspace(-40, 40, 8001)
    out = bdfault.estimate("pseudo_bayes", model, [7.0], scales=(1, 2), means=(0, 3), per_channel=per_channel)
    density = np.exp(-(grid**2) / 18) * (0.8 * np.exp(-((7 - grid) ** 2) / 8) + 0.1 * np.exp(-((1 - grid) ** 2) / 32))
    mean = np.average(grid, weights=density)
    close([out.x[0, 0], out.P[0, 0, 0]], [mean, np.average((grid - mean) ** 2, weights=density)])
