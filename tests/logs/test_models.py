"""Model files, and their matrices over each interval."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad_vec
from scipy.linalg import expm

import bdfault
from bdfault.core.models import intervals
from bdfault.logs.start import Start

CONTINUOUS = "A = [[0, 1], [0, -0.1]]\nC = [1, 0]\nQc = [0, 0.5]\nR = 4\n"
DISCRETE = "dt = 0.1\nA = 0.9\nB = 2\nC = 1\nQ = 0.5\nR = 4\n"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "model.toml").write_text(text, encoding)
        return bdfault.load_model(tmp_path / "model.toml", **options)

    return load


@pytest.mark.parametrize("text", [CONTINUOUS + 'states = ["höhe", "v"]\nunits = ["m", "m/s"]\nx0 = [1, 2]', DISCRETE])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_survives_being_written(load, text, encoding):
    model = load(text, encoding)
    again = load(model.to_toml())
    assert (again.states, again.units, again.has_x0, again.has_P0) == (model.states, model.units, model.has_x0, False)
    for one, other in zip(model.discretised(0.2).at(1), again.discretised(0.2).at(1), strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CONTINUOUS + "version = 3\nnew = 1", "version 3.*upgrade"),
        (CONTINUOUS + "stats = []", "Did you mean 'states'"),
        (CONTINUOUS.replace("R =", "r ="), "Did you mean 'R'"),
        (CONTINUOUS.replace("Qc", "Q"), "Q is given without dt"),
        (CONTINUOUS + "dt = 1", "Qc is given with dt"),
        (CONTINUOUS.replace("R = 4", ""), "needs R"),
        (CONTINUOUS.replace("4", '"2 * 2"'), "nothing in a file is evaluated"),
        (CONTINUOUS.replace("4", "true"), "only numbers"),
        (CONTINUOUS.replace("4", "nan"), "NaN"),
        (CONTINUOUS.replace("4", "9" * 400), "too large"),
        (CONTINUOUS.replace("0.5", "-1"), "Qc is not positive"),
        (CONTINUOUS.replace("[1, 0]", "[1, 0, 0]"), "C has shape"),
        (CONTINUOUS.replace("[0, 1],", "[0],"), "rows of equal length"),
        (CONTINUOUS.replace("[1, 0]", str([1] * 101)), "limit"),
        (CONTINUOUS + 'states = ["a", "a"]', "differ"),
        (CONTINUOUS + 'units = ["m"]', "2 strings"),
        (CONTINUOUS + "P0 = [1 2]", "not valid TOML.*line 5"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_file_is_refused(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(text)


def test_noise_arguments_go_with_the_ready_models_only(load):
    with pytest.raises(ValueError, match="for the ready models"):
        load(CONTINUOUS, q=1)
    with pytest.raises(ValueError, match="needs --q"):
        bdfault.load_model("level", r=1)
    with pytest.raises(ValueError, match="Did you mean 'constant-velocity'"):
        bdfault.load_model("constant-velocty", q=1, r=1)


def test_constant_acceleration_has_the_textbooks_matrices():
    common = pytest.importorskip("filterpy.common")
    model = bdfault.load_model("constant-acceleration", q=100, r=9).discretised(0.01)
    assert_allclose(model.A, [[1, 0.01, 5e-5], [0, 1, 0.01], [0, 0, 1]], atol=1e-16)
    assert_allclose(model.Q, common.Q_continuous_white_noise(3, 0.01, 100), rtol=1e-9)


@settings(max_examples=12, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 2**32), st.lists(st.just(0.0) | st.floats(1e-6, 3), min_size=1, max_size=3))
def test_steps_of_any_length_match_the_integrals(seed, lengths):
    A, B, G = np.random.default_rng(seed).normal(size=(3, 3, 3))
    stepper = intervals.Stepper(bdfault.Model(A, np.eye(3), G @ G.T, 1, 1, B=B[:, :2], E=B[:, 2]).at(1), dt=0)
    for dt, step in zip(lengths, stepper.steps(np.array(lengths)), strict=True):
        Q = quad_vec(lambda s: expm(A * s) @ G @ G.T @ expm(A * s).T, 0, dt)[0]
        held = quad_vec(lambda s: expm(A * s) @ B, 0, dt)[0]
        for found, expected in ((step.A, expm(A * dt)), (np.c_[step.B, step.E], held), (step.Q, Q)):
            assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_jitter_costs_few_exponentials_and_even_steps_are_time_invariant(monkeypatch):
    calls, real = [], intervals.zero_order_hold
    monkeypatch.setattr(intervals, "zero_order_hold", lambda *given: calls.append(1) or real(*given))
    ready = bdfault.load_model("constant-velocity", q=1, r=1)
    t = np.cumsum(np.random.default_rng(0).uniform(0.005, 0.015, 30_000))
    model = Start(ready, bdfault.Log(t, t)).model()
    assert_allclose([model.at(k).A[0, 1] for k in range(2, 30_001)], np.diff(t), atol=1e-11)
    assert len(calls) < 70
    for even in (np.arange(1000) / 3, 1.7e9 + 0.01 * np.arange(1000)):
        assert not Start(ready, bdfault.Log(even, even)).model().time_varying


def test_a_discrete_model_crosses_a_gap_as_if_the_rows_were_there_and_empty(load):
    rng, kept = np.random.default_rng(5), np.r_[0:10, 17:25, 38:40]
    y, u = np.full(40, np.nan), np.ones(40)
    y[kept] = rng.normal(size=len(kept))
    model, t = load(DISCRETE + "x0 = 1\nP0 = 2"), 0.1 * kept + rng.uniform(-0.002, 0.002, len(kept))
    out = bdfault.replay("kalman", model, bdfault.Log(t, y[kept], u[kept]))
    expected = bdfault.estimate("kalman", bdfault.Model(0.9, 1, 0.5, 4, 0.1, B=2, x0=1, P0=2), y, u)
    assert_allclose(out.x, expected.x[kept])
    assert_allclose(out.P, expected.P[kept])


@pytest.mark.parametrize("step", [0.001, 0.09, 0.25])
def test_a_discrete_model_refuses_other_steps(load, step):
    with pytest.raises(ValueError, match=f"dt = 0.1 s.* is {step} s"):
        bdfault.replay("kalman", load(DISCRETE), bdfault.Log(step * np.arange(50), np.arange(50), np.ones(50)))


def test_a_model_that_does_not_suit_the_log(load):
    for text, log, message in (
        (CONTINUOUS, bdfault.Log([0], [[1, 2]]), "give C a row for each"),
        (DISCRETE, bdfault.Log([0], [1]), "--input"),
        (CONTINUOUS.replace("-0.1", "1"), bdfault.Log([0, 1e4], [1, 2]), "unstable"),
    ):
        with pytest.raises(ValueError, match=message):
            bdfault.replay("kalman", load(text), log)


def test_a_file_keeps_names_h_angles_and_delays_and_only_then_has_version_2(tmp_path):
    plain, path = bdfault.Model(1, [1, 1], 1, 1, 0.1), tmp_path / "model.toml"
    model = plain.replace(B=1, outputs=["a", 'b "c"'], inputs="v", H=[0, 2], angles={'b "c"': 360}, delays={"a": 0.2})
    path.write_text(model.to_toml())
    again = bdfault.load_model(path)
    assert plain.to_toml().startswith("version = 1") and model.to_toml().startswith("version = 2")
    assert again.to_toml() == model.to_toml() and again.outputs == model.outputs
    assert (again.H.tolist(), again.angles, again.delays.tolist()) == ([[0], [2]], {1: 360}, [0.2, 0])
