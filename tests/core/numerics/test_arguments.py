"""Samples that are missing in other ways than NaN, and covariances in any units and precision."""

from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import bdfault
from bdfault.core.numerics.arguments import covariance

MODEL = bdfault.Model(1, [1, 1], 1, 1, dt=1, B=1)
Y = np.array([[1, 2], [np.nan, 3], [4, np.nan]])
MASKED = np.ma.masked_equal(np.nan_to_num(Y, nan=-9999).astype(int), -9999)


class Variable:
    """Like a variable of a netCDF file."""

    def __array__(self, dtype=None, copy=None):
        return MASKED


def assert_gaps_are_missing(y):
    expected = bdfault.estimate("kalman", MODEL, Y, 0).x
    assert_array_equal(bdfault.estimate("kalman", MODEL, y, 0).x, expected)
    assert_allclose(bdfault.estimate("kalman", MODEL, [y, y], 0).x[1], expected)
    assert_array_equal(bdfault.Log(range(3), y).y, Y)
    with pytest.raises(ValueError, match=r"^u contains NaN.*masked or missing"):
        bdfault.estimate("kalman", MODEL.replace(B=[[1, 1]]), Y, y)
    with pytest.raises(ValueError, match=r"^u contains NaN"):
        bdfault.Log(range(3), Y, y)
    with pytest.raises(ValueError, match=r"^C contains NaN"):
        bdfault.Model(np.eye(2), y, 1, 1, dt=1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "y",
    [
        MASKED,
        list(MASKED),
        deque(MASKED),
        tuple(list(row) for row in MASKED),
        [[1, 2], MASKED[1], np.array([4, np.nan])],
        [[1, 2], [None, 3], [4, np.ma.masked]],
        Variable(),
    ],
)
def test_what_a_mask_hides_is_never_used(y):
    assert_gaps_are_missing(y)


@pytest.mark.parametrize("dtypes", ["Float64", "Int64", {0: "Float32", 1: "float64"}, object])
def test_the_gaps_of_pandas_are_missing(dtypes):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame([[1, 2], [pd.NA, 3], [4, None]], dtype=object).astype(dtypes)
    assert_gaps_are_missing(frame)
    assert_gaps_are_missing(frame.to_numpy().tolist())
    assert_array_equal(bdfault.Log(frame.index, frame[0]).y[:, 0], Y[:, 0])


def test_a_block_refuses_a_masked_setting():
    bd = bdfault.simulator().blockdiagram()
    with pytest.raises(ValueError, match="x0 contains NaN"):
        bd.PLANT(bd.clock(1), MODEL, x0=MASKED[1, :1])


def test_a_list_that_holds_itself_is_refused():
    endless = [MASKED]
    endless.append(endless)
    with pytest.raises(ValueError, match="rows of equal length"):
        bdfault.estimate("kalman", MODEL, endless, 0)


def test_a_float32_covariance_is_accepted_and_made_sound():
    for dt in np.logspace(-4, 1, 100, dtype=np.float32):
        g = np.array([dt**2 / 2, dt])
        single = np.outer(g, g)
        for form in (single, list(single), [[*single[0]], [single[1, 0], float(single[1, 1])]]):
            Q = covariance(form, "Q", 2)
            assert_allclose(Q, single, rtol=3e-7)
            assert Q[0, 1] ** 2 <= Q[0, 0] * Q[1, 1] * (1 + 1e-13)
        model = bdfault.Model([[1, dt], [0, 1]], [1, 0], single, 1, dt)
        assert_array_equal(model.replace(R=2).Q, model.Q)


def test_each_precision_has_its_own_tolerance():
    nearly = np.array([[1, 1 + 3e-7], [1 + 3e-7, 1]])
    assert np.linalg.eigvalsh(covariance(nearly.astype(np.float32), "Q", 2))[0] > -1e-15
    for wrong in (nearly, np.float32([[1, 1.0001], [1.0001, 1]])):
        with pytest.raises(ValueError, match=r"Q\[0, 1\] = 1 makes a correlation beyond"):
            covariance(wrong, "Q", 2)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.integers(0, 2**32),
    st.lists(st.sampled_from([-12, 12]) | st.floats(-12, 12), min_size=3, max_size=6),
    st.sampled_from(["none", "idle state", "negative", "lone covariance", "indefinite", "asymmetric"]),
    st.sampled_from([np.float64, np.float32]),
)
@pytest.mark.filterwarnings("error")
def test_in_any_units_a_sound_covariance_passes_and_a_flawed_one_never_in_silence(seed, decades, flaw, dtype):
    rng, n, units = np.random.default_rng(seed), len(decades), 10.0 ** np.array(decades)
    G = rng.normal(size=(n, rng.integers(1, n)))
    G /= np.linalg.norm(G, axis=1, keepdims=True)
    P = G @ G.T
    if flaw in ("idle state", "negative"):
        P[0] = P[:, 0] = 0
    if flaw in ("negative", "lone covariance"):
        P[0, 0] = -1.0 * (flaw == "negative")
    P -= 1e-4 * np.eye(n) * (flaw == "indefinite")
    P[0, 1] += 1e-4 * (flaw == "asymmetric")
    scaled = (P * np.outer(units, units)).astype(dtype)
    if flaw in ("none", "idle state"):
        found = covariance(scaled, "P", n) / np.outer(units, units)
        assert_allclose(found, P, atol=20 * np.finfo(dtype).eps)
        assert np.linalg.eigvalsh(found)[0] > -1e-13
    else:
        with pytest.raises(
            (ValueError, UserWarning), match="not symmetric" if flaw == "asymmetric" else "not positive"
        ):
            covariance(scaled, "P", n)


@pytest.mark.parametrize("P", [[[1, 0], [0, -1e-17]], [[1, 1e-17], [1e-17, 0]], [[1, 3e-17], [1e-17, -1e-17]]])
def test_what_rounding_left_of_a_zero_variance_is_zero_with_a_warning(P):
    with pytest.warns(UserWarning, match="taken for rounding"):
        assert covariance(P, "Q", 2).tolist() == [[1, 0], [0, 0]]
