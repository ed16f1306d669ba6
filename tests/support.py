"""Models, simulated data and brute-force solutions that owe nothing to the code under test."""

import numpy as np
from hypothesis import strategies
from scipy.linalg import block_diag

import bdfault

seeds = strategies.integers(0, 2**31)

FILTERS = [name for name in bdfault.ESTIMATORS if name != "ideal"]
DECOUPLED = ["kitanidis", "robust_two_stage", "absorbing", "observer"]


def spd(rng, n, size=1.0):
    root = rng.normal(size=(n, n))
    return size * (root @ root.T / n + 0.3 * np.eye(n))


def random_model(seed, n=4, m=4, p=1, q=0, inputs=2, varying=False):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n))
    parts = {
        "A": 0.9 * A / np.abs(np.linalg.eigvals(A)).max(),
        "C": rng.normal(size=(m, n)),
        "Q": spd(rng, n, 0.1),
        "R": spd(rng, m, 0.2),
    }
    for name, shape in {"B": (n, inputs), "D": (m, inputs), "E": (n, p), "F": (m, q)}.items():
        if shape[1]:
            parts[name] = rng.normal(size=shape)
    if varying:
        parts = {
            name: lambda k, M=M, phase=i: M * (1 + 0.1 * np.sin(k + phase)) for i, (name, M) in enumerate(parts.items())
        }
    return bdfault.Model(**parts, dt=0.1, x0=rng.normal(size=n), P0=spd(rng, n))


def simulate(model, ticks, runs=None, seed=0, d=None, f=None):
    """x, y and u, where row i is tick i + 1."""
    rng, count = np.random.default_rng(seed), runs or 1
    u = rng.normal(size=(ticks, model.n_inputs))
    x = rng.multivariate_normal(model.x0, model.P0, count)
    xs, ys = [], []
    for i in range(ticks):
        M = model.at(i + 1)
        x = x @ M.A.T + M.B @ u[i] + rng.multivariate_normal(np.zeros(len(M.Q)), M.Q, count)
        if d is not None:
            x = x + d[..., i, :] @ M.E.T
        y = x @ M.C.T + M.D @ u[i] + rng.multivariate_normal(np.zeros(len(M.R)), M.R, count)
        xs.append(x)
        ys.append(y if f is None else y + f[..., i, :] @ M.F.T)
    xs, ys = np.stack(xs, 1), np.stack(ys, 1)
    return (xs, ys, u if model.n_inputs else None) if runs else (xs[0], ys[0], u if model.n_inputs else None)


def least_squares(model, y, u, *, free):
    """The last state's mean and covariance, and the last d, from one weighted fit of the whole history.

    The unknowns are x[0], every w, and with ``free`` every d and f, which have no prior.
    """
    ticks, n = len(y), model.n_states
    p, q = (model.n_disturbances, model.n_faults) if free else (0, 0)
    size = n + ticks * (n + p + q)
    unit = np.eye(size)
    state, known = unit[:n], np.zeros(n)
    rows, values, covariances = [state], [model.x0], [model.P0]
    for i in range(ticks):
        M, drive = model.at(i + 1), np.zeros(0) if u is None else u[i]
        w, d, f = np.split(unit[n + i * (n + p + q) :][: n + p + q], [n, n + p])
        state, known = M.A @ state + w + M.E[:, :p] @ d, M.A @ known + M.B @ drive
        seen = ~np.isnan(y[i])
        rows += [w, (M.C @ state + M.F[:, :q] @ f)[seen]]
        values += [np.zeros(n), (y[i] - M.C @ known - M.D @ drive)[seen]]
        covariances += [M.Q, M.R[np.ix_(seen, seen)]]
    whiten = np.linalg.inv(np.linalg.cholesky(block_diag(*covariances)))
    solve = np.linalg.pinv(whiten @ np.vstack(rows))
    unknowns = solve @ whiten @ np.concatenate(values)
    return state @ unknowns + known, state @ solve @ solve.T @ state.T, d @ unknowns


def knock_out(y, share, seed=0):
    return np.where(np.random.default_rng(seed).random(y.shape) < share, np.nan, y)


def oven(sensors=3):
    """Two temperatures, with several thermometers on the first and an unknown heat loss."""
    C = [[1, 0]] * sensors + [[0, 1]]
    return bdfault.Model([[0.95, 0.04], [0.02, 0.97]], C, Q=1e-4, R=0.04, dt=1, B=[0.1, 0], E=[1, 0], P0=1)


def constant_velocity(dt):
    return np.array([[1, dt], [0, 1]])


def random_units(model, seed, decades=12):
    """A factor for each state, channel, input, disturbance and fault. Half of them are at the ends of the range."""
    rng = np.random.default_rng(seed)
    sizes = model.n_states, model.n_outputs, model.n_inputs, model.n_disturbances, model.n_faults
    return [10.0 ** np.clip(rng.uniform(-2 * decades, 2 * decades, size), -decades, decades) for size in sizes]


def rescaled(model, x, y, u, d, f):
    """The same model with each variable multiplied by its factor."""
    factors = {"A": (x, 1 / x), "B": (x, 1 / u), "C": (y, 1 / x), "D": (y, 1 / u), "E": (x, 1 / d), "F": (y, 1 / f)}
    changes = {"x0": model.x0 * x, "P0": model.P0 * np.outer(x, x)}
    for name, pair in (factors | {"Q": (x, x), "R": (y, y)}).items():
        if (M := getattr(model, name)) is not None:
            scale = np.outer(*pair)
            changes[name] = (lambda k, M=M, scale=scale: M(k) * scale) if callable(M) else M * scale
    return model.replace(**changes)


def close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)
