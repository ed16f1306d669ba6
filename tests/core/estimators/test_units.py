"""No result depends on the units of the states, channels, inputs, disturbances or faults."""

import warnings

import numpy as np
import pytest

from bdfault import Airframe, DivergenceWarning, Model, estimate
from tests.support import (
    FILTERS,
    close,
    constant_velocity,
    knock_out,
    oven,
    random_model,
    random_units,
    rescaled,
    simulate,
)

MODELS = {
    "dense, with F": random_model(11, m=5, p=2, q=1),
    "varying": random_model(12, n=3, p=1, q=1, varying=True),
    "aircraft": Airframe().model(),
    "F takes a channel whole": oven().replace(F=[1, 0, 0, 0]),
    "d takes a channel whole": oven(1),
    "a repeated column of E": oven().replace(E=[[1, 2], [0, 0]]),
    "only a suspect channel is left": oven().replace(F=[[1, 0], [0, 0], [0, 1], [0, 0]]),
    "a wide prior": oven().replace(P0=[1e14, 1]),
    "a state that nothing sees": Model(
        [[0.9, 0, 0], [0.3, 0.8, 0], [0, 1, 0.5]], [[1, 0, 0], [1, 0, 0], [0, 1, 0]], [0.1, 0, 0], 1, 1, E=[1, 0, 1]
    ),
}


def assert_same_in_other_units(name, model, seed, ticks=24, **options):
    d = np.random.default_rng(seed).normal(size=(ticks, model.n_disturbances)) * 0.1
    _, y, u = simulate(model, ticks, seed=seed, d=d)
    y[ticks // 2, 0] += 30 * np.sqrt(model.at(1).R[0, 0])
    y = knock_out(y, 0.15, seed)
    y[5] = y[8, 1:] = np.nan  # ticks at which the rank condition fails
    units = X, Y, U, D, F = random_units(model, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DivergenceWarning)
        usual = estimate(name, model, y, u, **options)
        other = estimate(name, rescaled(model, *units), y * Y, None if u is None else u * U, **options)
    sigma = usual.sigma
    close((other.x / X - usual.x) / sigma, 0, 1e-5)
    close((other.P / np.outer(X, X) - usual.P) / sigma[:, None] / sigma[..., None], 0, 1e-5)
    close(other.residual / Y, usual.residual, 1e-5)
    for key in ("nis", "dof", "score"):
        close(getattr(other, key), getattr(usual, key), 1e-5)
    for key, value in usual.extra.items():
        close(other.extra[key] / {"disturbance": D, "fault": F, "protection": X}.get(key, 1), value, 1e-5)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("name", FILTERS)
def test_every_output_follows_a_change_of_units(name, kind):
    options = {"window": 2} if name == "switching" else {}
    assert_same_in_other_units(name, MODELS[kind], list(MODELS).index(kind) + 10 * len(name), **options)


def test_the_observer_is_as_good_with_one_sensor_in_millimetres():
    model = Model(constant_velocity(0.1), [[1, 0], [1, 0], [0, 1]], [1e-4, 1e-2], 0.01, 0.1, E=[0.005, 0.1])
    x, y, _ = simulate(model, 300)
    Y, one = np.array([1e3, 1, 1]), np.ones(1)
    mixed = rescaled(model, np.ones(2), Y, one, one, one)
    default, printed = (estimate("observer", mixed, y * Y, as_published=flag).x for flag in (False, True))
    close(default, estimate("observer", model, y).x)
    assert (default - x)[:, 1].std() < 0.11 and (printed - x)[:, 1].std() > 1
