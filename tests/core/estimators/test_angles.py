import control
import numpy as np
import pytest

import bdfault
from tests.support import FILTERS, knock_out, simulate


def compasses(**changes):
    given = {"Q": [1e-3, 1e-2], "R": 4, "dt": 0.1, "x0": [350, 90], "P0": [25, 25], "E": [0.1, 1]} | changes
    return bdfault.Model([[1, 0.1], [0, 1]], [[1, 0]] * 3, **given)


def apart(a, b):
    return np.abs((a - b + 180) % 360 - 180)


@pytest.mark.parametrize("method", FILTERS)
def test_wrapping_changes_nothing(method):
    _, y, _ = simulate(compasses(), 35)
    y = knock_out(y[None], 0.1)
    wrapped = np.dstack([y[..., 0] % 360, (y[..., 1] + 180) % 360 - 180, y[..., 2] % 360])
    out = bdfault.estimate(method, compasses(angles=dict.fromkeys(range(3), 360)), wrapped)
    right = bdfault.estimate(method, compasses(), y)
    for name in ("x", "P", "residual", *right.extra):
        assert getattr(out, name) == pytest.approx(getattr(right, name), abs=1e-6), name


@pytest.mark.parametrize("method", ["kalman", "fault_tolerant"])
@pytest.mark.parametrize("P0", [100, 1e6])
def test_sensors_agree_from_the_far_side(method, P0):
    y = (180 + 2 * np.random.default_rng(0).normal(size=(8, 40, 3))) % 360
    out = bdfault.estimate(method, compasses(x0=0, P0=[P0, 1e-2], angles=dict.fromkeys(range(3), 360)), y)
    assert apart(out.x[:, -5:, 0], 180).max() < 5 and not np.any(out.extra.get("excluded", 0))


def test_a_compass_that_turns_round_is_excluded():
    x, y, _ = simulate(compasses(), 80, 6)
    y[:, 30:, 0] += 180
    out = bdfault.estimate("fault_tolerant", compasses(angles=dict.fromkeys(range(3), 360)), y % 360)
    assert (out.excluded[:, -1] == [1, 0, 0]).all() and apart(out.x, x)[..., 0].max() < 8


@pytest.mark.parametrize(
    ("method", "delays"), [("ekf", [2, 0]), ("ukf", [2, 0]), ("ukf", 0), ("imm", 0), ("fault_tolerant", 0)]
)
def test_a_bearing_on_the_cut_of_arctan2(method, delays):
    def model(sight, **others):
        system = control.nlsys(lambda t, x, u, p: x, sight, states=2, inputs=0, outputs=2, dt=1)
        return bdfault.Model.from_discrete(system, Q=1e-3, R=[1e-4, 1e-2], x0=[-10, 0], P0=1, delays=delays, **others)

    cut = model(lambda t, x, u, p: [np.arctan2(x[1], x[0]), np.hypot(x[0], x[1])], angles={0: 2 * np.pi})
    smooth = model(lambda t, x, u, p: [np.arctan(x[1] / x[0]), np.hypot(x[0], x[1])])
    y = [0, 10] + [0.01, 0.1] * np.random.default_rng(0).normal(size=(2, 6, 2))
    wrapped = np.dstack([y[..., 0] % (2 * np.pi) - np.pi, y[..., 1]])
    assert bdfault.estimate(method, cut, wrapped).x == pytest.approx(bdfault.estimate(method, smooth, y).x, abs=2e-4)


def test_sigma_points_may_lie_turns_apart():
    system = control.nlsys(lambda t, x, u, p: x, lambda t, x, u, p: x, states=1, inputs=0, outputs=["yaw"], dt=1)
    model = bdfault.Model.from_discrete(system, Q=0, R=1, P0=250**2, angles={"yaw": 360})
    assert bdfault.estimate("ukf", model, [359, 1, 3]).x[:, 0] == pytest.approx([-1, 0, 1], abs=1e-3)


def test_bad_angles_are_refused():
    for angles, message in (([0], "must map channels"), ({5: 360}, "no channel 5"), ({0: 0}, "period")):
        with pytest.raises(ValueError, match=message):
            compasses(angles=angles)
