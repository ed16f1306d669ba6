import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bdfault.core.numerics import linalg
from bdfault.core.numerics.noise import Noise, colouring
from tests.support import close, seeds, spd

stacks = st.sampled_from([(), (1,), (5,), (70,), (40, 3)])
sizes = st.integers(0, 4)


@given(seeds, stacks, st.booleans(), st.booleans(), sizes, sizes, sizes, st.sampled_from("CF"))
def test_products_equal_numpys_in_any_layout(seed, runs, left, right, i, j, k, order):
    rng = np.random.default_rng(seed)
    A = np.asarray(rng.normal(size=(*runs * left, j, i)), order=order).mT
    B = np.asarray(rng.normal(size=(*runs * right, j, k)), order=order)
    x = np.asarray(rng.normal(size=(*runs * right, j)), order=order)
    close(linalg.mul(A, B), A @ B)
    close(linalg.apply(A, x), (A @ x[..., None])[..., 0])


@given(seeds, stacks, st.integers(1, 6))
def test_the_whitener_is_the_inverse_cholesky_factor(seed, runs, m):
    root = np.random.default_rng(seed).normal(size=(*runs, m, m + 2))
    S = root @ root.mT
    W = linalg.whitener(S)
    close(W, np.linalg.inv(np.linalg.cholesky(S)), 1e-8)
    close(linalg.log_determinant(W), np.linalg.slogdet(S)[1])


@pytest.mark.parametrize("runs", [3, 100])
def test_one_singular_run_leaves_the_others_alone(runs):
    S = np.tile(4 * np.eye(2), (runs, 1, 1))
    S[1] = [[1, 2], [2, 1]]
    W = linalg.whitener(S)
    assert np.isnan(W[1]).any()
    close(W[[0, 2]], np.tile(np.eye(2) / 2, (2, 1, 1)))


@given(seeds, st.lists(st.integers(0, 10**6), min_size=1, max_size=5, unique=True), st.integers(0, 500))
def test_noise_depends_on_the_run_and_not_on_its_company(seed, runs, k):
    together = Noise((seed,), "a", np.array(runs))
    alone = [Noise((seed,), "a", run).normal(k, 3) for run in runs]
    np.testing.assert_array_equal(together.normal(k, 3), alone)
    together.keep(np.array([len(runs) - 1]))
    np.testing.assert_array_equal(together.normal(k, 3), alone[-1:])


def test_streams_ticks_and_runs_are_independent_and_standard():
    runs = np.arange(20_000)
    draws = [Noise(seed, name, runs + shift).normal(k, 2) for seed, name, shift, k in [
        ((0,), "a", 0, 0), ((0,), "b", 0, 0), ((1,), "a", 0, 0), ((0,), "a", 64, 0),
        ((0,), "a", 0, 1), ((0,), "a", 0, 32),
    ]]  # fmt: skip
    uniform = (Noise((0,), "a", runs).uniform(0, 2) - 0.5) * 12**0.5
    close(np.cov(np.hstack([*draws, uniform]).T), np.eye(14), 0.035)


def test_colouring_is_right_for_singular_and_badly_scaled_covariances():
    scale = np.diag([1e-9, 1.0, 1e6, 0.0])
    covariance = scale @ spd(np.random.default_rng(0), 4) @ scale
    np.testing.assert_allclose(colouring(covariance) @ colouring(covariance).T, covariance, rtol=1e-12)
