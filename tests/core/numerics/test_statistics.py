import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest, chi2

import bdfault
from tests.support import close


@given(st.integers(1, 10**6), st.floats(0, 1))
def test_binomial_bounds_equal_scipys_exact_interval(runs, share):
    events = round(share * runs)
    close(bdfault.binomial_bounds(events, runs), binomtest(events, runs).proportion_ci(method="exact"), 1e-8)


def test_chi_square_bounds():
    close(bdfault.chi_square_bounds(40), np.array(chi2.interval(0.95, 40)) / 40)


def test_nees_and_a_singular_covariance():
    close(bdfault.nees([2.0, 3.0], np.diag([4.0, 9.0])), 2.0)
    assert np.isnan(bdfault.nees([1.0, 0.0], np.zeros((2, 2))))


def test_detection_metrics_run_by_run():
    active, alarm = np.zeros((4, 10, 2)), np.zeros((4, 10, 2))
    active[:3, 4:, 1] = 1
    alarm[0, 6:, 1] = alarm[1, [1, 2], 0] = alarm[2, 5, 0] = alarm[2, 8, 1] = alarm[3, 9, 0] = 1
    found = bdfault.detection_metrics(alarm, active, dt=0.5)
    close(found.delay, [1.0, np.nan, 2.0, np.nan])
    assert (list(found.false_alarms), list(found.missed), list(found.wrong)) == (
        [0, 2, 0, 1],
        [0, 1, 0, 0],
        [0, 0, 1, 0],
    )
    assert bdfault.detection_metrics([0, 0, 1], [0, 1, 1], dt=0.1).delay == pytest.approx(0.1)


def test_a_masked_error_has_no_nees():
    found = bdfault.nees(np.ma.array([[1.0], [5.0]], mask=[[False], [True]]), [[1.0]])
    assert found[0] == 1 and np.isnan(found[1])
