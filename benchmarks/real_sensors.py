"""The figures of docs/real-sensors.md: a cart with a late sensor, and quadruple tanks with uncertain parameters."""

import control
import numpy as np

import bdfault


def flown(model, step, runs, ticks):
    """The true states, and their noisy measurements."""
    random = np.random.default_rng(1)
    x = [random.multivariate_normal(model.x0, model.P0, runs)]
    for k in range(ticks):
        x.append(step(k, x[-1]) + random.multivariate_normal(np.zeros(model.n_states), model.Q, runs))
    x = np.stack(x[1:], 1)
    return x, x @ model.C.T + random.multivariate_normal(np.zeros(model.n_outputs), model.R, (runs, ticks))


def cart():
    system = control.ss([[0, 1], [0, 0]], [[0], [0]], [[1, 0]], 0)
    model = bdfault.Model.from_continuous(system, 0.1, Qc=[0, 1e-3], R=0.01, x0=[0, 10])
    x, y = flown(model, lambda k, x: x @ model.A.T, 300, 200)
    y = np.concatenate([np.full((300, 3, 1), np.nan), y[:, :-3]], axis=1)
    for delays in (0.3, 0):
        out = bdfault.estimate("kalman", model.replace(delays=delays), y)
        error = np.sqrt(np.mean((out.x - x)[:, 50:, 0] ** 2))
        print(f"cart, delays={delays}: error {error:.3f} m, claimed sigma {out.sigma[0, -1, 0]:.3f} m")


def flow(t, h, u, params):
    """Johansson's quadruple tank (2000), in centimetres and seconds."""
    out = np.array([params["area"], 0.057, 0.071, 0.057]) * np.sqrt(2 * 981 * np.maximum(h, 0))
    one, two = params["gain"] * u[0], 3.35 * u[1]
    return (np.array([0.7 * one, 0.6 * two, 0.4 * two, 0.3 * one]) - out + np.eye(4, k=2) @ out) / [28, 32, 28, 32]


def tanks(runs=30, ticks=300):
    params, random = {"area": 0.071, "gain": 3.33}, np.random.default_rng(0)
    system = control.nlsys(flow, None, states=4, inputs=2, params=params)
    model = bdfault.Model.from_continuous(system, 1, Qc=1e-5, R=0.03**2, x0=[12.4, 12.7, 1.8, 1.4], P0=0.01)
    told = model.replace(uncertain={name: 0.1 * value for name, value in params.items()})
    drawn = {name: value * random.normal(1, 0.1, runs) for name, value in params.items()}
    u = 3 + 0.5 * np.sign(np.sin(np.arange(ticks)[:, None] / [25, 37]))
    x, y = flown(model, lambda k, x: model.dynamics.step(k + 1, x, u[k], None, drawn), runs, ticks)
    for label, design, faulty in (
        ("not told", model, None),
        ("told", told, None),
        ("told", told, 0),
        ("told", told, 2),
    ):
        bad = np.arange(4) == faulty
        out = bdfault.estimate("fault_tolerant", design, y + 0.5 * bad * (np.arange(ticks) >= 150)[:, None], u)
        e, excluded = out.x - x, out.excluded.any(1)
        nees = (e * np.linalg.solve(out.P, e[..., None])[..., 0]).mean()
        print(
            f"tanks, {label}, bias on channel {faulty}: healthy excluded in {excluded[:, ~bad].any(1).sum()} runs, "
            f"faulty in {excluded[:, bad].sum()}, RMSE {np.sqrt(np.mean(e**2)):.4f} cm, NEES / n {nees:.2f}"
        )


if __name__ == "__main__":
    cart()
    tanks()
