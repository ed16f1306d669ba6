import numpy as np
import pytest

import bdfault
from tests.core.estimators.test_angles import compasses
from tests.core.models.plain.test_late import known_by_now, late
from tests.core.models.plain.test_measured import disturbed
from tests.core.models.plain.test_uncertain import heater
from tests.support import close, random_model, simulate


@pytest.mark.parametrize("method", ["kalman", "kitanidis", "augmented"])
def test_late_samples_give_the_history_of_prompt_ones(method):
    model, ticks = random_model(0).replace(R=0.1), [3, 0, 1, 0]
    _, y, u = simulate(model, 15)
    out = bdfault.smooth(
        method,
        model.replace(delays=0.1 * np.array(ticks)),
        late(y, ticks),
        u,
        **{"Qd": 1, "Pd0": 1} if method == "augmented" else {},
    )
    right = bdfault.smooth(
        method, model, known_by_now(y, ticks), u, **{"Qd": 1, "Pd0": 1} if method == "augmented" else {}
    )
    close(out.x, right.x, 1e-7)
    close(out.P, right.P, 1e-7)


def test_angles():
    _, y, _ = simulate(compasses(), 25, 2)
    out = bdfault.smooth("fault_tolerant", compasses(angles=dict.fromkeys(range(3), 360)), y % 360)
    close(out.x, bdfault.smooth("fault_tolerant", compasses(), y).x, 1e-7)


def test_a_measured_disturbance_against_white_states():
    model = random_model(1, m=5, p=2).replace(H=np.outer([1, 0, 2, 0, 1], [0, 1]))
    (_, y, u), M = disturbed(model, np.random.default_rng(0).normal(size=(16, 2))), model.at(1)
    joint = bdfault.Model(
        np.block([[M.A, M.E], [np.zeros((2, 6))]]),
        np.hstack([M.C, model.H]),
        np.pad(M.Q, (0, 2)) + np.diag([0] * 4 + [1e7] * 2),
        M.R,
        0.1,
        B=np.pad(M.B, ((0, 2), (0, 0))),
        D=M.D,
        x0=np.pad(model.x0, (0, 2)),
        P0=np.pad(model.P0, (0, 2)) + np.diag([0] * 4 + [1e7] * 2),
    )
    out, right = bdfault.smooth("kitanidis", model, y, u), bdfault.smooth("kalman", joint, y, u)
    close(out.x, right.x[:, :4], 1e-3)
    close(out.disturbance[1:], right.x[:-1, 4:], 1e-3)
    close(out.disturbance_sigma[1:], right.sigma[:-1, 4:], 1e-3)


def test_a_parameter_is_known_throughout_as_well_as_at_the_end():
    model, (_, y, u) = heater(uncertain={"gain": heater(1.2)}), simulate(heater(1.3), 15)
    out, last = bdfault.smooth("kalman", model, y, u), bdfault.estimate("kalman", model, y, u)
    close(out.params, np.tile(last.params[-1], (15, 1)), 1e-6)
    close(out.x[-1], last.x[-1], 1e-6)
