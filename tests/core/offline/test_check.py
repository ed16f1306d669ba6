import control
import numpy as np
import pytest
from hypothesis import given

from bdfault import Airframe, Model, check, estimate
from tests import exact
from tests.support import (
    close,
    constant_velocity,
    oven,
    random_model,
    random_units,
    rescaled,
    seeds,
    simulate,
)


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


TRACK = Model(constant_velocity(0.1), np.eye(2), [1e-4, 1e-2], 1, 0.1, E=[0.005, 0.1])


def mass(C, R=1e-4):
    """4 kg with a drag of 0.05, pushed by an unknown force."""
    system = control.ss([[0, 1], [0, -0.05 / 4]], [[0], [0]], C, 0)
    return Model.from_continuous(system, 0.02, Qc=[0, 1e-4], R=R, E=[0, 1 / 4], P0=1e-4)


def sparse_model(seed):
    """Half of the entries are zero, so that ranks fall short and states go unseen."""
    rng = np.random.default_rng(seed)
    n, m, p, q = rng.integers([1, 1, 0, 0], [5, 5, 3, 2])

    def entries(*shape):
        return rng.normal(size=shape) * (rng.random(shape) < 0.5)

    A = 0.5 * entries(n, n)
    A = np.triu(A, 1) + np.diag(rng.choice([1, 0.9, 0.5], n)) if rng.random() < 0.5 else A
    unknown = {"E": entries(n, p) if p else None, "F": entries(m, q) if q else None}
    return Model(A, entries(m, n), rng.random(n), 0.1 + rng.random(m), 1, **unknown)


def assert_same_verdicts(model, seed):
    units = random_units(model, seed)
    usual, other = check(model), check(rescaled(model, *units))
    for name in ("rank_CE", "rank_E", "sensor_faults"):
        assert getattr(other, name) == getattr(usual, name), name
    assert other.usable == usual.usable
    assert list(other.useless) == list(usual.useless)
    for name in ("zeros", "undetectable"):
        close(np.poly(getattr(other, name)), np.poly(getattr(usual, name)), 1e-6)
    for name in ("kalman_sigma", "decoupled_sigma"):
        if getattr(usual, name) is not None or getattr(other, name) is not None:
            close(getattr(other, name) / units[0], getattr(usual, name), 1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_no_verdict_on_a_sparse_model_depends_on_units(seed):
    assert_same_verdicts(sparse_model(seed), seed)


@pytest.mark.parametrize(
    "model",
    [TRACK, TRACK.replace(R=[0, 1]), mass([[1, 0]]), Airframe().model(), oven(), random_model(1, m=3, p=2, q=1)],
)
def test_no_verdict_on_a_plant_depends_on_units(model):
    assert_same_verdicts(model, 0)
    assert_same_verdicts(model, 1)


@pytest.mark.parametrize("factor", [1e-18, 1e18])
@pytest.mark.parametrize("model", [TRACK.replace(C=[[1, 0], [1, 0], [0, 1]], R=1), Airframe().model(), oven()])
def test_the_steady_sigmas_are_right_for_very_precise_and_very_poor_sensors(model, factor):
    found = check(model := model.replace(R=factor * model.R))
    close(found.kalman_sigma / exact.steady_sigma(model), 1, 1e-6)
    close(found.decoupled_sigma / exact.steady_sigma(model, free=True), 1, 1e-6)


def test_a_lasting_mode_without_noise_ends_up_known():
    close(check(Model(np.diag([1, 0]), np.eye(2), [0, 1], 1, 1)).kalman_sigma, [0, 0.5**0.5], 1e-6)


def test_tiny_covariances_leave_the_sigmas_as_they_were():
    found = check(TRACK.replace(Q=1e-20 * TRACK.Q, R=1e-20, P0=1e-20))
    close(found.decoupled_sigma / 1e-10, [0.306, 0.999], 5e-4)


def test_states_in_far_apart_units_bring_no_false_zero():
    model, one = TRACK.replace(C=[[1, 0], [1, 0], [1, 0], [0, 1]], R=1), np.ones(1)
    for states in ([1e-6, 1e6], [1e6, 1e-6]):
        found = check(rescaled(model, np.array(states), np.ones(4), one, one, one))
        assert not found.zeros.size and found.isolable == [0, 1, 2, 3]


def test_it_says_that_decoupling_is_useless_on_a_mass_with_only_its_position_measured():
    model = mass([[1, 0]])
    found = check(model)
    assert set(found.useless) == {"kitanidis", "robust_two_stage", "switching", "absorbing", "observer"}
    assert "state 1" in found.useless["kitanidis"] and "zero -0.9999" in found.useless["kitanidis"]
    assert found.problems["kitanidis"] is None and "Useless here:" in str(found)
    assert "kitanidis" not in str(found).split("Can work:")[1].split("Useless")[0]
    x, y, _ = simulate(model, 3000)
    errors = [(estimate(name, model, y).x - x)[:, 1].std() for name in ("kitanidis", "kalman")]
    assert errors[0] > 1000 * errors[1]


@pytest.mark.parametrize("model", [mass(np.eye(2)), TRACK, Airframe().model(), oven(), oven().replace(Q=0)])
def test_decoupling_that_only_costs_something_is_not_called_useless(model):
    assert not check(model).useless


def test_disturbances_that_the_sensors_can_hardly_tell_apart_make_decoupling_useless():
    found = check(Model(0.5 * np.eye(2), [[1, 1], [1, 1.001]], 0.01, 1, 1, E=np.eye(2)))
    assert "from each other" in found.useless["kitanidis"]
