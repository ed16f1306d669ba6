import control
import numpy as np
import pytest
from hypothesis import given

from bdfault import Airframe, Model, check, estimate
from tests.support import close, oven, random_model, seeds


@given(seeds)
def test_zeros_equal_python_controls(seed):
    model = random_model(seed, n=5, m=2, p=2)
    theirs = control.ss(model.A, model.E, model.C, 0).zeros()
    close(np.poly(check(model).zeros), np.poly(theirs[np.abs(theirs) < 1e8]), 1e-6)


def test_a_second_sensor_removes_a_zero_unless_it_shares_it():
    system = control.ss(control.tf([1, -1.5], [1, -0.5, 0.06], 1))
    assert not check(Model(system.A, np.eye(2), 1, 1, dt=1, E=system.B)).zeros.size
    close(check(Model(system.A, np.vstack([system.C, 3 * system.C]), 1, 1, dt=1, E=system.B)).zeros, [1.5])


@pytest.mark.parametrize(
    "model", [random_model(1, p=2), random_model(2, q=1), Airframe().model(), Model(0.5, 2, 1, 1, 1, E=1)]
)
def test_the_steady_sigmas_are_where_the_filters_settle(model):
    found, y = check(model), np.zeros((4000, model.n_outputs))
    for name, sigma in (("kalman", found.kalman_sigma), ("kitanidis", found.decoupled_sigma)):
        np.testing.assert_allclose(sigma, estimate(name, model, y, 0 if model.n_inputs else None).sigma[-1], rtol=1e-6)


def test_it_says_which_estimators_cannot_work_and_why():
    found = check(Model([[1, 1], [0, 1]], [1, 0], 1, 1, dt=1, E=[0, 1]))
    assert not found.rank_condition and found.detectable and found.decoupled_sigma is None
    assert "rank condition" in found.problems["kitanidis"] and {"kalman", "augmented"} <= set(found.usable)
    assert "Cannot work:" in str(found)
    blind = check(Model([[1, 1], [0, 1]], [0, 1], 1, 1, dt=1))
    assert not blind.detectable and blind.usable == ["ideal"] and "mode 1" in blind.problems["kalman"]
    assert "cannot be told" in check(Model(1, 1, 1, 1, dt=1, F=1)).problems["augmented"]


def test_it_says_which_sensor_faults_can_be_isolated():
    assert {0, 1, 4} <= set(check(Airframe().model()).isolable)
    for count, kind in ((1, "hidden"), (2, "detectable"), (3, "isolable")):
        assert check(Model(0.9, [1] * count, 1, 1, dt=1, E=1)).sensor_faults == (kind,) * count
    assert check(oven()).isolable == [0, 1, 2, 3]
