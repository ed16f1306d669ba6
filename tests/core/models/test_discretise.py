import math

import control
import numpy as np
import pytest
from hypothesis import given
from scipy import signal
from scipy.linalg import expm, solve_continuous_lyapunov

from bdfault import Model
from bdfault.core.models.discretise import van_loan, zero_order_hold
from tests.support import close, seeds, spd


@pytest.mark.parametrize("hertz", [1e-3, 1, 1e3, 1e6])
def test_a_butterworth_filters_noise_is_the_same_at_any_corner_frequency(hertz):
    system, dt = control.ss(control.tf(*signal.butter(6, 2 * np.pi * hertz, analog=True))), 0.1 / hertz
    model = Model.from_continuous(system, dt, Qc=system.B @ system.B.T * dt, R=1)
    close(model.C @ model.Q @ model.C.T / 1.1176e-8, 1, 5e-5)


@given(seeds)
def test_the_step_equals_scipys_in_any_units_of_states_inputs_and_time(seed):
    rng = np.random.default_rng(seed)
    A, B, density = rng.normal(size=(4, 4)) - 4 * np.eye(4), rng.normal(size=(4, 2)), spd(rng, 4)
    x, u, second = 10.0 ** rng.uniform(-12, 12, (4, 1)), 10.0 ** rng.uniform(-12, 12, 2), 10.0 ** rng.uniform(-12, 12)
    dt = 10.0 ** rng.uniform(-2, 1)
    step, steady, scaled = expm(A * dt), solve_continuous_lyapunov(A, -density), A * x / x.T / second
    ours, held = zero_order_hold(scaled, B * x / u / second, dt * second)
    close(ours / x * x.T, step, 1e-12)
    close(held / x * u, np.linalg.solve(A, (step - np.eye(4)) @ B), 1e-12)
    close(van_loan(scaled, density * x * x.T / second, dt * second) / x / x.T, steady - step @ steady @ step.T, 1e-12)


@pytest.mark.parametrize("dt", [1e-9, 1, 1e6])
def test_every_entry_for_a_chain_of_integrators_is_right(dt):
    order = np.arange(8)[::-1]
    powers, factorials = order[:, None] + order + 1, np.array([math.factorial(k) for k in order])
    Q = van_loan(np.eye(8, k=1), np.diag(1.0 * (order == 0)), dt)
    np.testing.assert_allclose(Q, float(dt) ** powers / powers / np.outer(factorials, factorials), rtol=1e-10)
