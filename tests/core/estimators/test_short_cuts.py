"""The quicker ways through a stack or a sweep give what the careful ones do."""

import numpy as np
import pytest

from bdfault import Model, estimate
from bdfault.core.estimators.gaussian import Gaussian, fuse
from bdfault.core.numerics.lanes import Lane
from tests import exact


@pytest.mark.parametrize("width", [0.1, 3.0, 1e3, 1e6])
def test_a_stack_keeps_its_digits_and_its_symmetry_on_either_side_of_the_short_form(width):
    rng = np.random.default_rng(0)
    L, C = rng.normal(size=(2, 40, 3, 3))
    P, R, zero = width * (L @ L.mT + np.eye(3)) / 10, np.diag([1.0, 2.0, 3.0]), np.zeros(3)
    found = fuse(Gaussian(zero, P), C, R, zero)[0].P
    assert (found == found.mT).all()
    for run in range(0, 40, 8):
        right = exact.precise(exact.update)(*map(exact.exact, (zero, P[run], C[run], R)), zero)[1].astype(float)
        assert np.abs(found[run] - right).max() < 1e-13 * np.abs(right).max()


@pytest.mark.parametrize("known", [False, True])
def test_a_sweep_is_right_with_and_without_a_state_that_is_known_exactly(known):
    rng, noise = np.random.default_rng(1), [0.1, 0.0 if known else 0.1]
    model = Model(np.triu(0.5 * rng.normal(size=(60, 2, 2))), [[1, 1]], noise, 1, 1, x0=[1, 2], P0=noise)
    y = np.where(rng.random((60, 1)) < 0.2, np.nan, rng.normal(size=(60, 1)))
    out, (x, P, *_) = estimate("kalman", model, y), exact.kalman(model, y)
    assert np.allclose(out.x, x, 0, 1e-12) and np.allclose(out.P, P, 0, 1e-12)


def test_a_costly_function_is_right_where_only_one_run_of_a_point_has_moved():
    values = np.tile(np.random.default_rng(2).normal(size=500), (9, 1))
    values[3, 499], values[7, 5] = 2.0, np.nan
    assert np.array_equal(np.sin(Lane(values)).values, np.sin(values), equal_nan=True)
