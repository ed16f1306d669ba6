import control
import numpy as np
import pytest

import bdfault
from tests.plants import TANKS, fly, tanks
from tests.support import FILTERS, simulate


def heater(gain=1.0, loss=0.1, **others):
    system = control.ss([[-loss]], [[gain]], [[1], [1]], 0)
    return bdfault.Model.from_continuous(system, 0.5, Qc=1e-4, R=0.01, **others)


def test_a_wrong_valve_is_not_laid_on_a_sensor_and_a_fault_still_is():
    real = control.nlsys(TANKS.updfcn, None, states=4, inputs=2, params={"split": 0.62})
    u = np.full((60, 2), 3.0)
    x, y = fly(real, tanks(), u, runs=2)
    assert bdfault.estimate("fault_tolerant", tanks(), y, u).health.min() < 0.01
    y[1, 40:, 2] += 1
    out = bdfault.estimate("fault_tolerant", tanks(uncertain={"split": 0.05}), y, u)
    assert not out.excluded[0].any() and not out.excluded[1, :40].any() and (out.excluded[1, -1] == [0, 0, 1, 0]).all()
    assert np.abs((out.x - x) / out.sigma).max() < 4.5
    assert (np.abs(out.params[:, -1] - 0.62) < 4 * out.params_sigma[:, -1]).all() and out.params_sigma[
        :, -1
    ].max() < 0.005


def test_an_uncertain_gain_is_a_state_that_the_input_drives():
    _, y, u = simulate(heater(1.3), 30)
    out, M = bdfault.estimate("kalman", heater(uncertain={"gain": heater(1.2)}), y, u), heater()
    A = [[[M.A[0, 0], 0.2 * M.B[0, 0] * held], [0, 1]] for held in u[:, 0]]
    joint = bdfault.Model(A, [[1, 0]] * 2, [M.Q[0, 0], 0], M.R, 0.5, B=[M.B[0, 0], 0])
    right = bdfault.estimate("kalman", joint, y, u)
    assert np.hstack([out.x, out.params]) == pytest.approx(right.x, abs=1e-8)
    assert np.hstack([out.sigma, out.params_sigma]) == pytest.approx(right.sigma, abs=1e-8)


@pytest.mark.parametrize("method", FILTERS)
def test_every_filter_learns_it_along_with_all_else(method):
    uncertain = {"gain": heater(1.2), "loss": heater(loss=0.12)}
    x, y, u = simulate(heater(1.3, 0.08), 20)
    y[1:, 1] = y[:-1, 1].copy()
    out = bdfault.estimate(
        method, heater(uncertain=uncertain, delays=[0, 0.5], angles={0: 9}), np.c_[y[:, 0] % 9, y[:, 1]], u
    )
    assert np.abs((out.x - x) / out.sigma).max() < 4
    assert out.params[-1] == pytest.approx([1.5, -1], abs=4 * out.params_sigma[-1].max())
    assert out.params_sigma[-1, 0] < 0.3


def test_on_an_uneven_log():
    t = np.cumsum(np.random.default_rng(0).uniform(0.2, 0.8, 40))
    y = np.tile(13 * (1 - np.exp(-0.1 * (t - t[0] + 0.5)))[:, None], 2)
    out = bdfault.replay("kalman", heater(uncertain={"gain": heater(1.2)}), bdfault.Log(t, y, np.ones((40, 1))))
    assert out.extra["params"][-1] == pytest.approx([1.5], abs=0.02) and not out.suspects


def test_a_parameter_may_be_an_array_in_the_output_function():
    system = control.nlsys(
        lambda t, x, u, p: 0 * x + 1,
        lambda t, x, u, p: p["g"] * x[0],
        states=1,
        inputs=0,
        outputs=2,
        dt=1,
        params={"g": np.ones(2)},
    )
    model = bdfault.Model.from_discrete(system, Q=0, R=1, uncertain={"g": [1, 2]})
    assert bdfault.estimate("ekf", model, [[3, 3]]).params[0] == pytest.approx([2, 2.6])


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="split"):
        tanks(uncertain={"spilt": 0.1})
    with pytest.raises(ValueError, match="one sigma higher"):
        heater(uncertain={"gain": 0.2})
    with pytest.raises(ValueError, match="go with the old B"):
        heater(uncertain={"gain": heater(1.2)}).replace(B=2)
    assert tanks(uncertain={"split": 0.1}).replace(R=1).scaled(2, 2).discretised(2).uncertain == {"split": 0.1}
