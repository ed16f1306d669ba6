import control
import numpy as np
import pytest

import bdfault
from tests.support import FILTERS, knock_out, random_model, simulate


def late(y, ticks, fill=np.nan):
    out = np.full(y.shape, fill)
    for i, count in enumerate(ticks):
        out[..., count:, i] = y[..., : y.shape[-2] - count, i]
    return out


def known_by_now(y, ticks):
    """The samples that have arrived by the last row, each in the row of its own time."""
    return np.where(np.arange(len(y))[:, None] < len(y) - np.array(ticks), y, np.nan)


def cart(dt=0.1, **others):
    system = control.ss([[0, 1], [0, -0.1]], [[0], [1]], [[1, 0], [0, 1], [1, 0]], 0)
    return bdfault.Model.from_continuous(system, dt, Qc=[0, 0.5], R=0.01, x0=[0, 10], **others)


@pytest.mark.parametrize("feedthrough", ["previous", "current"])
@pytest.mark.parametrize("varying", [False, True])
def test_a_late_sample_is_fused_at_its_own_time(feedthrough, varying):
    model, ticks = random_model(0, varying=varying).replace(feedthrough=feedthrough), [3, 0, 1, 2]
    model = model.replace(R=[0.1, 0.2, 0.3, 0.4])
    _, y, u = simulate(model, 12)
    y, u = knock_out(y, 0.2), u if feedthrough == "previous" else np.vstack([u, [3, 4]])
    out = bdfault.estimate("kalman", model.replace(delays=0.1 * np.array(ticks)), late(y, ticks, 1e3), u)
    right = bdfault.estimate("kalman", model, known_by_now(y, ticks), u)
    assert out.x[-1] == pytest.approx(right.x[-1], abs=1e-9) and out.P[-1] == pytest.approx(right.P[-1], abs=1e-9)


def test_with_a_disturbance_in_the_measurement():
    model = random_model(2, m=5, p=2).replace(R=0.1, H=np.random.default_rng(0).normal(size=(5, 2)))
    (_, y, u), ticks = simulate(model, 30), [2, 0, 1, 0, 0]
    out = bdfault.estimate("kitanidis", model.replace(delays=0.1 * np.array(ticks)), late(y, ticks), u)
    right = bdfault.estimate("kitanidis", model, known_by_now(y, ticks), u)
    assert out.x[-1] == pytest.approx(right.x[-1], abs=1e-4) and out.P[-1] == pytest.approx(right.P[-1], abs=1e-4)


@pytest.mark.parametrize("uneven", [False, True])
def test_between_ticks_it_equals_a_filter_on_a_finer_clock(uneven):
    fine, ticks, rng = cart(0.01), [33, 0, 4], np.random.default_rng(0)
    rows = np.cumsum(rng.integers(3, 18, 30) if uneven else np.full(30, 10)) - 1
    held = rng.normal(size=(31, 1))
    u = held[np.searchsorted(rows, np.arange(rows[-1] + 1))]
    y = np.full((len(u), 3), np.nan)
    for i, count in enumerate(ticks):
        own = rows[rows - count >= rows[0]] - count
        y[own, i] = 0.1 * own * (i != 1) + 10 * (i == 1) + rng.normal(size=len(own))
    model = cart(delays=0.01 * np.array(ticks), P0=1e4)
    if uneven:
        log = bdfault.Log(0.01 * rows, late(y, ticks)[rows], held[1:])
        out = bdfault.replay("kalman", model, log)
    else:
        out = bdfault.estimate("kalman", model, late(y, ticks)[rows], held[:-1])
    right = bdfault.estimate("kalman", fine.replace(P0=1e4), y, u)
    assert out.x[-1] == pytest.approx(right.x[-1], abs=1e-7) and out.P[-1] == pytest.approx(right.P[-1], abs=1e-9)


@pytest.mark.parametrize("method", FILTERS)
def test_every_filter_is_honest_about_the_present(method):
    model = cart(E=[0, 1], delays=[0.3, 0, 0.3])
    x, y, u = simulate(model, 30, 30)
    out = bdfault.estimate(method, model, late(y, [3, 0, 3]), u)
    assert out.x.shape == x.shape and out.P.shape[-2:] == (2, 2)
    assert 0.5 < np.mean(((out.x - x) / out.sigma)[:, 15:] ** 2) < 1.3


def test_a_declared_latency_gets_no_sensor_excluded():
    model = cart().replace(C=[[1, 0]] * 3)
    _, y, u = simulate(model, 80, 4)
    y = late(y, [3, 0, 0])
    assert bdfault.estimate("fault_tolerant", model, y, u).excluded[..., 0].any(1).all()
    y[:, 60:, 0] += 3
    out = bdfault.estimate("fault_tolerant", model.replace(delays={0: 0.3}), y, u)
    assert not out.excluded[:, :60].any() and (out.excluded[:, -1] == [1, 0, 0]).all()
    assert out.protection.shape == out.x.shape


@pytest.mark.parametrize(
    ("method", "feedthrough"), [("ukf", "previous"), ("kitanidis", "previous"), ("kitanidis", "current")]
)
def test_functions_give_what_matrices_give(method, feedthrough):
    extras = {"delays": [0.2, 0, 0.1, 0], "H": [1, 2, 0, 0], "feedthrough": feedthrough}
    model = random_model(3).replace(**extras)
    M, (_, y, u) = model.at(1), simulate(model, 10, 2)
    u = u if feedthrough == "previous" else np.vstack([u, [3, 4]])
    system = control.nlsys(
        lambda t, x, u, p: M.A @ x + M.B @ u,
        lambda t, x, u, p: M.C @ x + M.D @ u,
        states=4,
        inputs=2,
        outputs=4,
        dt=0.1,
    )
    functions = bdfault.Model.from_discrete(system, Q=M.Q, R=M.R, E=M.E, x0=model.x0, P0=model.P0, **extras)
    assert bdfault.estimate(method, functions, y, u).x == pytest.approx(
        bdfault.estimate(method, model, y, u).x, abs=1e-5
    )


def test_what_cannot_be_done_is_refused():
    y, u = np.zeros((5, 3)), 0
    with pytest.raises(ValueError, match="not all multiples of the step"):
        bdfault.estimate("kalman", cart().replace(Q=1, delays=0.25), y, u)
    with pytest.raises(ValueError, match="in seconds"):
        bdfault.estimate("kalman", cart(delays=300), y, u)
    with pytest.raises(ValueError, match="delays must be at least 0"):
        cart(delays=-1)
    assert "late channel" in bdfault.check(cart(E=[0, 1], delays=0.2)).problems["kitanidis"]
