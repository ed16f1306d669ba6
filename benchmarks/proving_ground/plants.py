"""The plants of the proving ground: seeded random families, and some from textbooks."""

from typing import NamedTuple

import control
import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

import bdfault

#: The filter was designed on these families with seeds below 10, and on the textbook plants. Seeds from 1000 to 3005
#: of every family were then tried, and what they showed was mended. The reported figures are for seeds from 4000.
TUNING = ("stable", "integrating")
HELD_OUT = ("unstable", "chain", "oscillating", "stable", "integrating")


class Plant(NamedTuple):
    name: str
    model: bdfault.Model
    gain: np.ndarray | None = None  # of the feedback u = −K x̂, for a closed loop
    limit: float = np.inf


def random_plant(family, seed):
    """1 to 10 states in any units. Odd seeds repeat sensors, and even ones have only the dynamics to compare them."""
    rng = np.random.default_rng([seed, HELD_OUT.index(family)])
    n = int(rng.integers(1, 11))
    A = _dynamics(family, n, rng)
    p = int(rng.choice([0, 1, 1, 2])) if n > 1 else int(rng.integers(0, 2))
    distinct = p + int(rng.integers(1, 4)) + (seed + 1) % 2
    C = rng.normal(size=(distinct, n))
    if family == "chain":  # as in a machine: sensors on single states, and forces on the last
        C = np.eye(n)[np.r_[0, rng.integers(0, n, distinct - 1 - min(p, 1)), np.full(min(p, 1), n - 1)].astype(int)]
    if seed % 2:
        C = np.vstack([C, C[rng.integers(0, len(C), 2)]])
    E = rng.normal(size=(n, p))
    if family == "chain" and p:
        E = A[:, -1:] + np.eye(n)[:, -1:]
    B = rng.normal(size=(n, 2))
    Q = np.diag(rng.uniform(0.3, 1, n)) * 10 ** rng.uniform(-4, 0)
    R = 10 ** rng.uniform(-1, 1, len(C))
    gain = _lqr(A, B, np.eye(n), 30 * np.eye(2)) if family == "unstable" or rng.random() < 0.3 else None
    x, y = 10 ** rng.uniform(-6, 6, n), 10 ** rng.uniform(-6, 6, len(C))
    model = bdfault.Model(
        A * x[:, None] / x, C * y[:, None] / x, Q * np.outer(x, x), R * y**2, dt=0.1,
        B=B * x[:, None], E=E * x[:, None] * 10 ** rng.uniform(-6, 6) if p else None, P0=x**2,
    )  # fmt: skip
    return Plant(f"{family} {seed}", model, None if gain is None else gain / x)


def _dynamics(family, n, rng):
    if family == "chain":
        return np.diag(1 - rng.uniform(0, 0.1, n) * (rng.random(n) < 0.7)) + np.diag(rng.uniform(0.03, 0.3, n - 1), 1)
    blocks = []
    while (left := n - sum(map(len, blocks))) > 0:
        radius, angle = 1 - 10 ** rng.uniform(-2, -0.3), rng.uniform(0.03, 1)
        if not blocks:
            radius = {"integrating": 1.0, "unstable": rng.uniform(1.005, 1.08)}.get(family, radius)
        if family == "oscillating":
            radius = 1 - 10 ** rng.uniform(-3.5, -1.5)
        pair = left > 1 and (family == "oscillating" or (rng.random() < 0.4 and radius != 1))
        c, s = np.cos(angle), np.sin(angle)
        blocks.append(radius * np.array([[c, s], [-s, c]] if pair else [[1.0]]))
    basis = np.linalg.qr(rng.normal(size=(n, n)))[0] * rng.uniform(0.5, 2, n)[:, None]
    return basis @ block_diag(*blocks) @ np.linalg.inv(basis)


def _lqr(A, B, Q, R):
    cost = solve_discrete_are(A, B, Q, R)
    return np.linalg.solve(R + B.T @ cost @ B, B.T @ cost @ A)


def pendulum(cart=0.5):
    """A pole on a cart at 100 Hz, with encoders on position and angle, and a gyro. The disturbance is a force."""
    m, friction, inertia, half, g = 0.2, 0.1, 0.006, 0.3, 9.8
    J = inertia + m * half**2
    det = J * (cart + m) - (m * half) ** 2
    A = [
        [0, 1, 0, 0],
        [0, -J * friction / det, (m * half) ** 2 * g / det, 0],
        [0, 0, 0, 1],
        [0, -m * half * friction / det, m * g * half * (cart + m) / det, 0],
    ]
    B = np.array([[0], [J / det], [0], [m * half / det]])
    system = control.ss(A, B, np.eye(4)[[0, 2, 3]], 0)
    model = bdfault.Model.from_continuous(system, 0.01, Qc=1e-4 * B @ B.T, R=[4e-6, 4e-6, 1e-4], E=B, P0=1e-4)
    return Plant("pendulum", model, _lqr(model.A, model.B, np.diag([5000.0, 0, 100, 0]), np.eye(1)), 10.0)


def usable_plants(families, seeds):
    """The random plants on which the reference converges: kitanidis, or kalman where there is no E."""
    plants = (random_plant(family, seed) for seed in seeds for family in families)
    return [plant for plant in plants if bdfault.check(plant.model).problems[reference(plant)] is None]


def reference(plant):
    return "kitanidis" if plant.model.n_disturbances else "kalman"


def textbook():
    def plant(name, A, B, C, dt, E=None, **noise):
        model = bdfault.Model.from_continuous(control.ss(A, B, C, 0), dt, E=E, **noise)
        return Plant(name, model)

    tanks = np.diag(-1 / np.array([62.0, 90, 23, 30])) + np.diag([1 / 23, 1 / 30], 2)
    pumps = [[0.083, 0], [0, 0.063], [0, 0.048], [0.031, 0]]
    motor = [[0, 1, 0], [0, -10, 1], [0, -0.02, -2]]
    springs = [[0, 1, 0, 0], [-2, -0.2, 1, 0.1], [0, 0, 0, 1], [1, 0.1, -1, -0.1]]
    return [
        pendulum(),
        plant("quadruple tank", tanks, pumps, np.eye(4), 1.0, [0, 0, 1, 0], Qc=1e-4, R=0.01, P0=0.1),
        plant("motor", motor, [0, 0, 2], np.eye(3)[[0, 0, 1, 2]], 0.01, [0, 1, 0], Qc=[0, 1e-4, 1e-3], R=1e-4, P0=1e-3),
        plant(
            "two masses", springs, [0, 1, 0, 0], np.eye(4), 0.05, [0, 0, 0, 1], Qc=[0, 1e-4, 0, 1e-4], R=4e-4, P0=0.01
        ),
        plant("three rangers", [[0, 1], [0, 0]], [0, 1], [[1, 0]] * 3, 0.1, Qc=[0, 0.1], R=[1, 1, 4]),
    ]
