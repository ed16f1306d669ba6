"""Nonlinear plants, and data from them that owes nothing to the code under test."""

import control
import numpy as np

from bdfault import Model


def swing(t, x, u, params):
    angle, rate = x
    return np.array([rate, -9.81 / params["l"] * np.sin(angle) - 0.1 * rate + (u[0] + u[1]) / params["m"]])


def sight(t, x, u, params):
    return [x[0], np.sin(x[0]), np.cos(x[0]), x[1]]


PENDULUM = control.nlsys(
    swing,
    sight,
    states=["angle", "rate"],
    inputs=["torque", "push"],
    outputs=["encoder", "across", "down", "gyro"],
    params={"l": 1.0, "m": 1.0},
)


def pendulum(**changes):
    given = {"Qc": [0, 1e-3], "R": 1e-4, "x0": [1.5, 0], "P0": 0.01, "disturbances": "push"}
    return Model.from_continuous(PENDULUM, 0.02, **given | changes)


def flow(t, h, u, params):
    """Johansson's quadruple tank (2000), in centimetres and seconds."""
    out = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * np.maximum(h, 0))
    one, two = 3.33 * u[0], 3.35 * u[1]
    pumped = np.array([params["split"] * one, 0.6 * two, 0.4 * two, (1 - params["split"]) * one])
    return (pumped - out + np.eye(4, k=2) @ out) / np.array([28, 32, 28, 32])


TANKS = control.nlsys(flow, None, states=["h1", "h2", "h3", "h4"], inputs=["v1", "v2"], params={"split": 0.7})


def tanks(**changes):
    given = {"Qc": 1e-5, "R": 0.03**2, "x0": [12.4, 12.7, 1.8, 1.4], "P0": 0.01}
    return Model.from_continuous(TANKS, 1.0, **given | changes)


def as_nlsys(model):
    """A constant linear model, given as functions."""
    M = model.at(1)
    system = control.nlsys(
        lambda t, x, u, params: M.A @ x + M.B @ u,
        lambda t, x, u, params: M.C @ x + M.D @ u,
        states=model.n_states,
        outputs=model.n_outputs,
        inputs=model.n_inputs,
        dt=model.dt,
    )
    shared = {name: getattr(model, name) for name in ("Q", "R", "E", "F", "x0", "P0", "feedthrough")}
    return Model.from_discrete(system, **shared)


def fly(system, model, inputs, runs=1, seed=0, times=None):
    """x and y as (runs, ticks, width), by Runge and Kutta's classic method. Row i of the inputs leads to tick i + 1."""
    rng, params = np.random.default_rng(seed), system.params
    times = model.dt * np.arange(len(inputs) + 1) if times is None else times
    xs, ys = np.empty((runs, len(inputs), model.n_states)), np.empty((runs, len(inputs), model.n_outputs))
    x = rng.multivariate_normal(model.x0, model.P0, runs)

    def rate(x, u):
        if system is PENDULUM:
            return swing(0, x.T, u, params).T
        return np.array([system.updfcn(0, one, u, params) for one in x])

    for i, u in enumerate(inputs):
        length = times[i + 1] - times[i]
        parts = int(np.ceil(2 * length / model.dt))
        for h in [length / parts] * parts:
            a = rate(x, u)
            b = rate(x + h / 2 * a, u)
            c = rate(x + h / 2 * b, u)
            x = x + h / 6 * (a + 2 * b + 2 * c + rate(x + h * c, u))
        xs[:, i] = x = x + rng.multivariate_normal(np.zeros(len(model.Q)), model.Q * length / model.dt, runs)
        clean = x if system.outfcn is None else np.transpose(system.outfcn(0, x.T, u, params))
        ys[:, i] = clean + rng.multivariate_normal(np.zeros(len(model.R)), model.R, runs)
    return xs, ys
