import numpy as np
import pytest
from numpy.testing import assert_allclose

import bdfault


@pytest.mark.parametrize("runs", [1, 3, 40])
@pytest.mark.parametrize("wide", [{"P0": 1e12, "Q": 0}, {"P0": 1, "Q": 1e12}])
def test_the_nis_of_twin_sensors_under_a_wide_belief_is_their_difference(wide, runs):
    """With a wide Q the belief is so at every tick, and the filter leaps."""
    rng, ticks = np.random.default_rng(0), 60 if wide["Q"] else 1
    y = 8e4 * rng.normal(size=(runs, ticks, 1)) + rng.normal(0, 1e-3, (runs, ticks, 2))
    out = bdfault.estimate("kalman", bdfault.Model(0.5, [1, 1], R=1e-6, dt=1, **wide), y)
    common = out.residual.mean(-1) ** 2 / (wide["Q"] + wide["P0"] / 4)
    z = (y[..., 0] - y[..., 1]) / np.sqrt(2e-6)
    assert_allclose(out.nis, z**2 + common, atol=1e-5)
    assert_allclose(out.score, np.stack([z, -z], -1), atol=1e-5)
