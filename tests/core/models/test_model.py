import control
import numpy as np
import pytest
from hypothesis import given
from scipy.integrate import quad_vec
from scipy.linalg import expm

from bdfault import Airframe, Model, estimate
from tests.support import close, random_model, seeds, spd

GOOD = {"A": [[1, 1], [0, 1]], "C": [[1, 0]], "Q": 1, "R": 1, "dt": 1}


def test_scalars_lists_integers_and_columns_are_accepted():
    model = Model([[1, 1], [0, 1]], [1, 0], Q=[1, 2], R=3, dt=1, B=[0, 1], E=np.array([[1], [0]]), x0=[[1], [2]], P0=5)
    close(model.Q, [[1, 0], [0, 2]])
    close(model.P0, 5 * np.eye(2))
    assert (model.B.shape, model.C.shape, model.x0.shape, model.A.dtype) == ((2, 1), (1, 2), (2,), float)
    assert Model(1, [1, 1, 1], 1, 1, dt=1).C.shape == (3, 1)
    assert estimate("kalman", Model(1, 1, 1, 1, dt=1), [1, 2, 3]).x.shape == (3, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": np.ones((2, 3))}, r"A has shape \(2, 3\), but needs shape \(2, 2\)"),
        ({"C": np.ones((1, 3))}, r"C has shape \(1, 3\), but needs shape \(any, 2\)"),
        ({"B": np.ones((3, 1))}, r"B has shape \(3, 1\)"),
        ({"B": [0, 1], "D": [[1, 2]]}, r"D has shape \(1, 2\), but needs shape \(1, 1\)"),
        ({"E": [1, 2, 3]}, r"E has shape \(3,\)"),
        ({"F": np.ones((2, 1))}, "F has shape"),
        ({"Q": np.eye(3)}, r"Q has shape \(3, 3\), but needs shape \(2, 2\)"),
        ({"x0": [1, 2, 3]}, "x0 has shape"),
        ({"Q": [[1, 0.5], [0, 1]]}, "Q is not symmetric"),
        ({"P0": [[1, 2], [2, 1]]}, "P0 is not positive semi-definite"),
        ({"Q": [1e6, -1e-9]}, "Q is not positive semi-definite"),
        ({"Q": [[0, 1e-3], [1e-3, 1]]}, "Q is not positive semi-definite"),
        ({"R": -1}, "R is not positive semi-definite"),
        ({"A": [[1, np.nan], [0, 1]]}, "A contains NaN"),
        ({"A": [[1, 1], [0]]}, "A must be real numbers"),
        ({"A": "big"}, "A must be real numbers"),
        ({"R": 1j}, "R must be real numbers"),
        ({"Q": None}, "Q must be real numbers"),
        ({"A": []}, "A has shape"),
        ({"dt": 0}, "dt must be above 0"),
        ({"Q": lambda: 1}, "function of the tick"),
    ],
)
def test_a_bad_model_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        Model(**GOOD | change)


def test_a_singular_covariance_with_rounding_errors_is_accepted():
    G = np.random.default_rng(0).normal(size=(5, 2)) * np.logspace(-6, 3, 5)[:, None]
    assert Model(np.eye(5), np.ones(5), G @ G.T, 1, dt=1).Q.shape == (5, 5)


def test_a_varying_matrix_is_checked_at_every_tick():
    model = Model(**GOOD | {"R": lambda k: 3 - k})
    with pytest.raises(ValueError, match=r"R\(4\) is not positive"):
        estimate("kalman", model, np.zeros(9))


def test_a_model_cannot_change_behind_a_filters_back():
    A = np.eye(2)
    model = Model(**GOOD | {"A": A})
    A[0, 0] = 9
    assert model.A[0, 0] == 1
    with pytest.raises(AttributeError, match="replace"):
        model.Q = 2
    assert model.replace(R=7).R == 7 and model.R == 1


@given(seeds)
def test_discretisation_equals_the_integrals_for_a_singular_A(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 2)) @ rng.normal(size=(2, 3))
    B, E, Qc = rng.normal(size=(3, 1)), rng.normal(size=(3, 2)), spd(rng, 3)
    model = Model.from_continuous(control.ss(A, B, np.eye(3), 0), 0.4, Qc=Qc, R=1, E=E)
    hold = quad_vec(lambda s: expm(A * s), 0, 0.4)[0]
    close(model.A, expm(0.4 * A))
    close(np.hstack([model.B, model.E]), hold @ np.hstack([B, E]))
    close(model.Q, quad_vec(lambda s: expm(A * s) @ Qc @ expm(A * s).T, 0, 0.4)[0])


def test_van_loan_survives_a_stiff_system():
    close(Model.from_continuous(control.ss(-5000, 1, 1, 0), 1.0, Qc=1e4, R=1).Q, 1.0)


def test_continuous_and_discrete_noise_cannot_be_confused():
    system = control.ss(0, 1, 1, 0)
    assert Model.from_continuous(system, 0.1, Q=2, R=1).Q == 2
    close(Model.from_continuous(system, 0.1, Qc=2, R=1).Q, 0.2)
    for noise in ({}, {"Q": 1, "Qc": 1}):
        with pytest.raises(ValueError, match="either Qc"):
            Model.from_continuous(system, 0.1, R=1, **noise)
    with pytest.raises(ValueError, match="from_discrete"):
        Model.from_continuous(control.c2d(system, 0.1), 0.1, Q=1, R=1)
    with pytest.raises(ValueError, match="from_continuous"):
        Model.from_discrete(system, Q=1, R=1)


def test_round_trip_through_python_control():
    model = random_model(1, p=0).replace(feedthrough="current")
    again = Model.from_discrete(model.to_control(), Q=model.Q, R=model.R, feedthrough="current")
    for name in ("A", "B", "C", "D", "dt"):
        close(getattr(again, name), getattr(model, name))
    assert random_model(1, p=1).replace(D=None).to_control().input_labels == ["u[0]", "u[1]", "d[0]"]


def test_the_aircraft_has_the_papers_transfer_function():
    A, B, _ = Airframe().matrices()
    s = 0.3 + 0.7j
    _, climb, pitch, _ = np.linalg.solve(s * np.eye(4) - A, B)[:, 0]
    close(pitch, 1.8 * (3.1 * s + 1) / (s * (3.5**2 * s**2 + 2 * 0.6 * 3.5 * s + 1)))
    close(climb, 75 * pitch / (3.1 * s + 1))
