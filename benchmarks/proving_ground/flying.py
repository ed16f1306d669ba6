"""Flying a plant with an estimator, open or closed loop, through many kinds of trouble at once."""

import warnings
from typing import NamedTuple

import numpy as np

import bdfault

NOISES = ("white", "doubled", "correlated", "quantised", "one doubled")
DISTURBANCES = ("none", "step", "sine", "white", "kicks", "ramp")
FAULTS = ("bias", "drift", "frozen", "gain", "oscillation")


class Case(NamedTuple):
    noise: str = "white"
    disturbance: str = "none"
    size: float = 0.0  # of the disturbance, as the sigmas by which one tick of it moves the sensors
    fault: str | None = None
    channel: int = 0
    severity: float = 1.0  # 1 is a bias of 10 sigma, a drift of 0.2 a tick, half the gain, or an oscillation of 5
    jump: float = 0.0  # of the state, in sigmas


class Flight(NamedTuple):
    """Each array is (cases, runs, ...)."""

    rmse: np.ndarray  # of each state, from the onset
    peak: np.ndarray  # the largest measurement, in sigmas
    excluded: np.ndarray  # whether each channel ever was
    delay: np.ndarray  # ticks from the onset to the exclusion of the faulty channel
    misfit: np.ndarray  # the share of ticks
    beyond: np.ndarray  # ticks at which each state was beyond its protection level
    late: np.ndarray  # each state's RMS error from 50 to 100 ticks after the onset


def fly(plant, method, cases, runs, ticks, *, told=False, seed=0, truth=None, **options):
    """Trouble starts at a fifth of the ticks. ``told`` takes the faulty channel away from then on."""
    model, rng, onset = plant.model, np.random.default_rng(seed), ticks // 5
    M, world = model.at(1), (truth or model).at(1)
    (m, n), count, sigma = M.C.shape, len(cases) * runs, np.sqrt(M.R.diagonal())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bdfault.DivergenceWarning)
        estimator = bdfault.ESTIMATORS[method](model, **options)
    case = Case(*(np.repeat(column, runs)[:, None] for column in map(np.array, zip(*cases, strict=True))))
    noise, fault = (
        {kind: field == kind for kind in kinds} for field, kinds in ((case.noise, NOISES), (case.fault, FAULTS))
    )
    hit = (case.channel == np.arange(m)) & (sum(fault.values()) > 0)
    d = _disturbances(M, case, ticks, onset, rng)
    sign, period = rng.choice([-1, 1], (count, 1)), 10 ** rng.uniform(0.7, 2.3, (count, 1))
    loud = 1 + noise["doubled"] + noise["one doubled"] * (rng.integers(0, m, (count, 1)) == np.arange(m))
    rho, root_Q = 0.8 * noise["correlated"], _root(M.Q)
    # A known input that moves the sensors by some tens of sigmas, so that a wrong gain or a frozen value shows.
    swing = _unit(M, M.B, 20) * 20 * (plant.limit == np.inf)
    x, v = model.x0 + rng.normal(size=(count, n)) @ _root(model.P0).T, rng.normal(size=(count, m))
    state, estimate, frozen = estimator.start(), np.tile(model.x0, (count, 1)), 0.0
    (squares, late), peak = np.zeros((2, count, n)), np.zeros(count)
    excluded, delay, misfit, beyond = np.zeros((count, m), bool), np.full(count, np.inf), 0.0, 0
    for k in range(1, ticks + 1):
        u = np.tile(swing * np.sin(k / np.array([13.0, 29.0])[: len(swing)]), (count, 1))
        if plant.gain is not None:
            u = np.clip(u - estimate @ plant.gain.T, -plant.limit, plant.limit)
        x = x @ world.A.T + u @ world.B.T + d[k - 1] @ world.E.T + rng.normal(size=(count, n)) @ root_Q.T
        if k == onset:
            x = x + case.jump * np.sqrt(model.P0.diagonal()) * rng.normal(size=(count, n))
        v = rho * v + np.sqrt(1 - rho**2) * rng.normal(size=(count, m))
        y = x @ M.C.T + loud * sigma * v
        y = np.where(noise["quantised"], np.round(y / (3 * sigma)) * 3 * sigma, y)
        valid, age = None, k - onset
        if age < 0:
            frozen = y
        else:
            added = (
                10 * fault["bias"]
                + 0.2 * age * fault["drift"]
                + 5 * fault["oscillation"] * np.sin(2 * np.pi * age / period)
            )
            wrong = y * (1 - 0.5 * case.severity * fault["gain"]) + sign * case.severity * added * sigma
            y, valid = np.where(hit, np.where(fault["frozen"], frozen, wrong), y), ~hit if told else None
        state, out = estimator.step(state, k, y, u, valid)
        estimate, error = out.x, out.x - x
        squares, late, peak = (
            squares + (age >= 0) * error**2,
            late + (50 <= age < 100) * error**2,
            np.maximum(peak, abs(y / sigma).max(1)),
        )
        if "excluded" in out.extra:
            now = out.extra["excluded"] > 0
            excluded, delay = excluded | now, np.where((now & hit).any(1), np.minimum(delay, age), delay)
        if "protection" in out.extra:
            misfit, beyond = misfit + out.extra["misfit"][:, 0], beyond + ~(abs(error) <= out.extra["protection"])
    rmse = np.sqrt(squares / (ticks - onset + 1))
    columns = (
        rmse,
        peak,
        excluded,
        delay,
        np.zeros(count) + misfit / ticks,
        np.zeros((count, n)) + beyond,
        np.sqrt(late / 50),
    )
    return Flight(*(column.reshape(len(cases), runs, *column.shape[1:]) for column in columns))


def _disturbances(M, case, ticks, onset, rng):
    shape, age = (ticks, len(case.size), M.E.shape[1]), (np.arange(ticks) - onset)[:, None, None]
    direction, period = rng.choice([-1, 1], shape[1:]), 10 ** rng.uniform(0.5, 2.3, shape[1:])
    shapes = {
        "step": direction,
        "sine": np.sin(2 * np.pi * age / period),
        "white": rng.normal(size=shape),
        "kicks": rng.normal(size=shape) * (rng.random(shape) < 0.02) * 5,
        "ramp": direction * age / 100,
    }
    return (
        sum((case.disturbance == kind) * value for kind, value in shapes.items())
        * (age >= 0)
        * case.size
        * _unit(M, M.E, 1)
    )


def _unit(M, entry, ticks):
    """The size of each input that, held for so many ticks, moves the sensors by one sigma."""
    A, response, most = M.A / max(abs(np.linalg.eigvals(M.A)).max(), 1), 0 * entry, 0
    for _ in range(ticks):
        response = A @ response + entry
        most = np.maximum(most, np.linalg.norm(M.C @ response / np.sqrt(M.R.diagonal())[:, None], axis=0))
    return 1 / most


def _root(P):
    sigma = np.sqrt(P.diagonal()) + 1e-300
    values, vectors = np.linalg.eigh(P / sigma / sigma[:, None])
    return sigma[:, None] * vectors * np.sqrt(np.maximum(values, 0))
