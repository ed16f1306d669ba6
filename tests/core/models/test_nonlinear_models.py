"""Models from control.nlsys: their step, their functions' failures, and operating points."""

import math

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bdfault
from bdfault import Model, check, estimate
from tests.plants import PENDULUM, TANKS, fly, pendulum, swing, tanks
from tests.support import close


def model_of(f, n, dt=0.1, h=None, **others):
    system = control.nlsys(f, h, states=n, inputs=1, outputs=n, params={"a": 2.0})
    return Model.from_continuous(system, dt, **{"Q": 1e-4, "R": 1e-4, "x0": 1.0} | others)


HARD = {
    "van der Pol, stiff": (lambda t, x, u, p: [x[1], 1e4 * ((1 - x[0] ** 2) * x[1] - x[0])], [2, 0], 0.3),
    "a fast motor current": (lambda t, x, u, p: [x[1] - x[0] ** 3, 1e7 * (u[0] - x[1] - x[0])], [0.5, 0], 0.1),
    "Robertson": (
        lambda t, x, u, p: [
            -0.04 * x[0] + 1e4 * x[1] * x[2],
            0.04 * x[0] - 1e4 * x[1] * x[2] - 3e7 * x[1] ** 2,
            3e7 * x[1] ** 2,
        ],
        [1, 0, 0],
        10.0,
    ),
    "a fast swing": (lambda t, x, u, p: [x[1], -1e4 * np.sin(x[0])], [1, 0], 0.2),
    "a fast swing and a faster lag": (lambda t, x, u, p: [x[1], -900 * x[0], 1e6 * (x[0] - x[2])], [1, 0, 0], 0.2),
    "smoothed dry friction": (lambda t, x, u, p: 0.3 - np.tanh(x / 1e-6), [0.05], 0.1),
    "a jump in time": (lambda t, x, u, p: [-x[0] + (1.0 if t > 0.033 else 0.0)], [1], 0.1),
}


@pytest.mark.parametrize("case", HARD)
def test_a_step_agrees_with_scipy(case):
    f, x0, dt = HARD[case]
    model = model_of(f, len(x0), dt, x0=x0)
    theirs = solve_ivp(f, (0, dt), x0, "LSODA", args=([1.0], {}), rtol=1e-11, atol=1e-13).y[:, -1]
    np.testing.assert_allclose(model.dynamics.step(1, model.x0, np.ones(1)), theirs, rtol=2e-5, atol=1e-7)


def test_a_runs_steps_are_its_own():
    model = model_of(lambda t, x, u, p: [x[1], -p["a"] * (x[1] + np.sin(x[0]))], 2)
    a, x = np.logspace(-1, 6, 8), np.ones((8, 2))
    together = model.dynamics.step(1, x, np.ones(1), drawn={"a": a})
    for run in range(8):
        close(together[run], model.replace(params={"a": a[run]}).dynamics.step(1, x[0], np.ones(1)), 1e-7)
        close(together[run], model.dynamics.step(1, x[:1], np.ones(1), drawn={"a": a[[run]]})[0], 1e-12)


def with_floats(t, x, u, p):
    rate = np.zeros(2)
    rate[0], rate[1] = x[1], -math.sin(x[0])
    return rate


def in_place(t, x, u, p):
    x *= -p["a"]
    rate = np.zeros_like(x)
    rate[0] += x[1]
    rate[1:] = np.abs(x[:1])
    return rate


STYLES = {
    "a constant row": (lambda t, x, u, p: np.array([x[1], -1.0]), False),
    "matrices": (lambda t, x, u, p: np.array([[0, 1], [-p["a"], -1]]) @ x + np.array([0, 1]) * u, False),
    "a norm": (lambda t, x, u, p: -x * np.linalg.norm(x - [1, 2]) + np.sum(x) - x @ x, False),
    "limits": (lambda t, x, u, p: np.where(x > 0, -np.maximum(x, 0.5), np.clip(u, -1, 0.3)), False),
    "a table": (lambda t, x, u, p: np.hstack([np.interp(x[1], [0, 1], [1, 3]), np.tanh(x[:1])]), False),
    "in place": (in_place, False),
    "floats": (with_floats, True),
    "a rare branch": (lambda t, x, u, p: -x if np.all(x < 2.5) else 0 * x, True),
    "the largest state": (lambda t, x, u, p: -x / np.max(np.abs(x)), True),
    "asks for the type": (lambda t, x, u, p: -x * (1 if isinstance(x[0], float) else 2), True),
}


@pytest.mark.parametrize("style", STYLES)
def test_many_runs_at_once_equal_single_calls(style):
    (f, looped), rng = STYLES[style], np.random.default_rng(0)
    model = Model.from_discrete(control.nlsys(f, None, states=2, inputs=1, params={"a": 2.0}, dt=1), Q=1, R=1, x0=1)
    x, u, a = rng.normal(size=(40, 2)), rng.normal(size=(40, 1)), rng.normal(size=40)
    x[17] = 3
    alone = [f(0, x[i].copy(), u[i], {"a": a[i]}) for i in range(40)]
    close(model.dynamics.step(1, x, u, drawn={"a": a}), alone, 1e-13)
    assert model.dynamics.f.looped == looped


def test_a_slow_function_is_pointed_out():
    with pytest.warns(UserWarning, match="'with_floats' is called once for each run.*plain float"):
        model_of(with_floats, 2).dynamics.step(1, np.ones((500, 2)), np.ones(1))


def late(value):
    def broken(t, x, u, params):
        return -x if t < 0.25 else value(x)

    return broken


@pytest.mark.parametrize("runs", [(), (7,)])
@pytest.mark.parametrize("name", ["ekf", "ukf"])
@pytest.mark.parametrize(
    ("value", "message"),
    [
        (lambda x: {}["m"], "raised KeyError"),
        (lambda x: [1, 2], "returned 2 values"),
        (lambda x: x * np.nan, "gave .nan"),
    ],
)
def test_a_failure_names_the_function_the_tick_and_the_state(value, message, name, runs):
    for role, model in (("update", model_of(late(value), 1)), ("output", model_of(lambda *_: 0, 1, h=late(value)))):
        with pytest.raises(ValueError, match=f"{role} function 'broken' {message}.* at tick 3 .*x0 = "):
            estimate(name, model, np.ones((*runs, 5, 1)), 0)


def test_dry_friction_gets_advice():
    model = model_of(lambda t, x, u, p: 0.3 - np.sign(x), 1, x0=0.05)
    with pytest.raises(ValueError, match=r"cannot be integrated at tick 1, from x0 = 0.05.*tanh"):
        model.dynamics.step(1, model.x0, np.zeros(1))


def test_the_edge_of_a_domain_is_no_obstacle():
    model = model_of(lambda t, x, u, p: [u[0] - math.sqrt(x[0])], 1, x0=0, P0=0)
    assert 0.07 < estimate("ekf", model, [np.nan], 1.0).x[0, 0] < 0.1


def test_given_jacobians_are_used_and_checked():
    def dfdx(t, x, u, params):
        calls.append(t)
        return [[0, 1], [-9.81 / params["l"] * np.cos(x[0]), -0.1]]

    def dhdx(t, x, u, params):
        return [[1, 0], [np.cos(x[0]), 0], [-np.sin(x[0]), 0], [0, 1]]

    calls, numeric = [], pendulum()
    y = fly(PENDULUM, numeric, np.ones((10, 2)), 6)[1]
    close(estimate("augmented", pendulum(dfdx=dfdx, dhdx=dhdx), y, 1).x, estimate("augmented", numeric, y, 1).x, 1e-7)
    assert max(calls) > 0.19
    with pytest.raises(ValueError, match=r"Jacobian dfdx .* at \[1, 0\]"):
        pendulum(dfdx=lambda t, x, u, params: [[0, 1], [9.81 * np.cos(x[0]), -0.1]])


def test_check_judges_an_operating_point():
    system = control.nlsys(
        swing, lambda t, x, u, p: np.cos(x[0]), states=2, inputs=2, outputs=1, params={"l": -1, "m": 1}
    )
    model = Model.from_continuous(system, 0.02, Qc=1e-3, R=1e-4)
    assert not check(model).detectable
    found = check(model, operating_point=([0.5, 0], [0, 0]))
    assert found.detectable and {"ekf", "ukf"} <= set(found.usable) and "x0 = 0.5" in str(found)


def test_a_filter_from_control_linearize_needs_no_offsets():
    point = control.find_operating_point(TANKS, [12, 12, 2, 2], [3, 3])
    model = tanks(operating_point=point, x0=None)
    linear = Model.from_continuous(control.linearize(TANKS, point), 1, Qc=1e-5, R=9e-4, P0=0.01, operating_point=point)
    x, y = fly(TANKS, model, np.full((40, 2), 3.05))
    out = estimate("kalman", linear, y[0], 3.05)
    assert (np.abs(out.x - x[0]) < 4 * out.sigma).all()
    close(estimate("kalman", model.linearised(), y[0], 3.05).x, out.x, 1e-6)
    with pytest.raises(ValueError, match="no equilibrium: state h"):
        tanks().linearised()
    with pytest.raises(ValueError, match="cannot know the output"):
        linear.replace(operating_point=(point.states, point.inputs))


def test_changes_give_what_building_anew_gives():
    changed = pendulum().scaled(2, 3).replace(params={"m": 2}, P0=0.1).replace(x0=[1, 0]).discretised(0.04)
    anew = Model.from_continuous(
        PENDULUM, 0.04, Qc=[0, 2e-3], R=3e-4, x0=[1, 0], P0=0.1, disturbances="push", params={"m": 2}
    )
    y = np.ones((4, 4))
    close(estimate("kitanidis", changed, y, 1).x, estimate("kitanidis", anew, y, 1).x, 1e-6)
    assert changed.disturbances == ("push",) and changed.params == {"l": 1, "m": 2}
    for change, message in (({"A": 1}, "comes from its functions"), ({"params": {"mm": 1}}, "Did you mean 'm'")):
        with pytest.raises(ValueError, match=message):
            anew.replace(**change)
    with pytest.raises(ValueError, match="neither functions"):
        anew.to_toml()


def test_to_control_gives_the_sampled_system():
    model, inputs = pendulum(Qc=0, R=0, P0=0), np.ones((6, 2))
    system = model.to_control()
    response = control.input_output_response(system, 0.02 * np.arange(6), inputs.T, model.x0)
    close(response.outputs.T[1:], fly(PENDULUM, model, inputs[:5])[1][0], 1e-7)
    assert system.input_labels == ["torque", "push"]


@pytest.mark.parametrize("name", ["ekf", "ukf", "imm"])
def test_a_replay_integrates_over_uneven_steps(name):
    model, steps = pendulum(), np.random.default_rng(0).choice([0.02, 0.02, 0.013, 0.05], 60)
    steps[0], steps[30] = 0.02, 0.7
    times = np.r_[0, np.cumsum(steps)]
    x, y = fly(PENDULUM, model, np.zeros((60, 2)), times=times)
    out = bdfault.replay(name, model, bdfault.Log(times[1:], y[0], np.zeros((60, 1))))
    assert not out.suspects and (np.abs(out.x - x[0]) < 4 * out.sigma).all()


def test_a_discrete_system_crosses_a_gap_step_by_step_at_the_logs_times():
    system = control.nlsys(lambda t, x, u, p: np.cos(x) + t, None, states=1, inputs=0, dt=1)
    out = bdfault.replay("ekf", Model.from_discrete(system, Q=0, R=1, P0=0), bdfault.Log([5, 6, 7, 10], np.zeros(4)))
    x = [0.0]
    for t in range(4, 10):
        x.append(np.cos(x[-1]) + t)
    close(out.x[:, 0], np.array(x)[[1, 2, 3, 6]])
