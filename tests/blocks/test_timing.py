"""Closed loops on bdsim's engine against the textbook recursion."""

import control
import numpy as np
import pytest

import bdfault
from tests.support import FILTERS, close, knock_out, random_model

SYSTEM = control.ss([[0, 1], [-2, -0.5]], [[0], [1]], [[1, 0]], [[0]])
MODEL = bdfault.Model.from_continuous(SYSTEM, 0.1, Qc=0.1, R=0.01, x0=[0.2, 0], P0=1)
GAIN, START = np.array([[-3.0, -1.5]]), np.array([1.0, -0.5])


def textbook(ticks, ideal=False, elevator=lambda k, u: u):
    A, B, C, x, estimate, P = MODEL.A, MODEL.B, MODEL.C, START, MODEL.x0, MODEL.P0
    rows = []
    for k in range(ticks + 1):
        u = GAIN @ estimate
        rows.append(np.r_[x, C @ x, estimate, u, x - estimate])
        x, estimate, P = A @ x + B @ elevator(k, u), A @ estimate + B @ u, A @ P @ A.T + MODEL.Q
        K = P @ C.T / (C @ P @ C.T + MODEL.R)
        estimate, P = x if ideal else estimate + K @ (C @ x - C @ estimate), P - K @ C @ P
    return np.array(rows)


def loop(bd, continuous=False, ideal=False, fault=None):
    clock = bd.clock(0.1)
    if continuous:
        plant = bd.LTI_SS(SYSTEM.A, SYSTEM.B, np.eye(2), x0=START)
    else:
        plant = bd.PLANT(clock, MODEL, x0=START, noise=False)
    sensor = bd.SENSOR(clock, MODEL, noise=False, inputs=[plant])
    filt = (bd.IDEAL if ideal else bd.KALMAN)(clock, MODEL)
    law = bd.GAIN(GAIN, premul=True, inputs=[filt[0]])
    bd.connect(plant if ideal else sensor, filt[0])
    bd.connect(law, filt[1])
    bd.connect(fault(bd, clock, law)[0] if fault else law, plant)
    return {"x": plant, "y": sensor, "estimate": filt, "u": law, "error": bd.SUM("+-", inputs=[plant, filt[0]])}


def table(bd, watch, T=5.0, **options):
    run = bdfault.run(bd, T, watch, **options)
    close(run.t, 0.1 * np.arange(len(run.t)))
    return np.column_stack(list(run.values()))


@pytest.mark.parametrize("ideal", [False, True])
@pytest.mark.parametrize("continuous", [False, True])
def test_a_closed_loop_equals_the_textbook(bd, continuous, ideal):
    rows = table(bd, loop(bd, continuous, ideal), rtol=1e-10, atol=1e-12)
    close(rows, textbook(50, ideal), 1e-8 if continuous else 1e-9)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(("period", "offset"), [(0.03, 0), (0.1, 0), (0.25, 0), (0.1, 0.04)])
def test_a_second_clock_changes_nothing(bd, period, offset, continuous):
    other = bd.clock(period, offset=offset)
    watch = loop(bd, continuous)
    bd.ZOH(other, inputs=[watch["y"]])
    close(table(bd, watch, rtol=1e-10, atol=1e-12), textbook(50), 1e-8)


@pytest.mark.parametrize(("T", "rows"), [(0.3, 4), (0.34, 4), (0.7, 8), (0.1, 2)])
def test_the_rows_end_at_the_last_tick_within_T(bd, T, rows):
    close(table(bd, loop(bd), T), textbook(rows - 1))


def test_a_stop_block_keeps_the_last_row_whole(bd):
    watch = loop(bd)
    bd.STOP(inputs=[bd.STEP(T=0.55)])
    close(table(bd, watch), textbook(6))


@pytest.mark.parametrize("continuous", [False, True])
def test_an_actuator_fault_is_in_the_input_held_from_its_onset(bd, continuous):
    watch = loop(
        bd, continuous, fault=lambda bd, clock, u: bd.GAIN_FAULT(clock, -1, onset=0.3, duration=0.4, inputs=[u])
    )
    expected = textbook(50, elevator=lambda k, u: -u if 3 <= k < 7 else u)
    close(table(bd, watch, rtol=1e-10, atol=1e-12), expected, 1e-8)


def test_a_disturbance_moves_the_state_a_tick_after_its_onset_and_a_sensor_fault_is_seen_at_once(bd):
    model, clock = bdfault.Model(1, 1, 1, 0, dt=0.1, E=1), bd.clock(0.1)
    wind = bd.DISTURBANCE(clock, 1.0, onset=0.3, duration=0.2)
    plant = bd.PLANT(clock, model, noise=False, inputs=[wind])
    fault = bd.BIAS_FAULT(clock, 10, onset=0.6, duration=0.1, inputs=[bd.SENSOR(clock, model, inputs=[plant])])
    run = bdfault.run(bd, 0.8, {"d": wind, "x": plant, "estimate": bd.KALMAN(clock, model, inputs=[fault[0]])})
    close(run["d"], [0, 0, 0, 1, 1, 0, 0, 0, 0])
    close(run["x"][:, 0], [0, 0, 0, 0, 1, 2, 2, 2, 2])
    close(run["estimate"][:, 0], [0, 0, 0, 0, 1, 2, 12, 2, 2])


def test_a_fault_between_a_constant_and_a_plant_acts_from_its_onset(bd):
    model, clock = bdfault.Model(1, 1, 0, 1, dt=0.1, B=1), bd.clock(0.1)
    fault = bd.BIAS_FAULT(clock, 1, onset=0.2, inputs=[bd.CONSTANT(0.0)])
    run = bdfault.run(bd, 0.4, {"u": fault, "x": bd.PLANT(clock, model, inputs=[fault[0]])})
    close(np.c_[run["u"], run["x"]].T, [[0, 0, 1, 1, 1], [0, 0, 0, 1, 2]])


@pytest.mark.parametrize("name", FILTERS)
def test_a_block_and_estimate_give_the_same_numbers(bd, name):
    model, clock = random_model(1, q=1, m=5, varying=True), bd.clock(0.1)
    u = bd.DISTURBANCE(clock, lambda t: [np.sin(t), 1.0])
    plant = bd.PLANT(clock, model, inputs=[u, bd.DISTURBANCE(clock, 2.0, onset=1)])
    lossy = bd.DROPOUT_FAULT(clock, 0.2, inputs=[bd.SENSOR(clock, model, inputs=[plant, u])])
    kind = next(
        kind for kind in map(vars(bdfault.blocks).get, bdfault.blocks.__all__) if vars(kind).get("method") == name
    )
    filt = kind(clock, model, validity=True, bd=bd, inputs=[lossy[0], u, lossy.valid])
    ports = filt.outputs(filt.element)
    run = bdfault.run(bd, 9, {"y": lossy, "valid": lossy.valid, "u": u} | {port: getattr(filt, port) for port in ports})
    out = bdfault.estimate(name, model, np.where(run["valid"], run["y"], np.nan)[1:], run["u"][:-1])
    assert ports[:4] == ("estimate", "covariance", "residual", "nis")
    for port in ports:
        expected = getattr(out, {"estimate": "x", "covariance": "P"}.get(port, port))
        close(run[port][1:].reshape(expected.shape), expected)


def test_a_slow_sensors_sample_is_fused_once(bd):
    model, clock = bdfault.Model(1, [1, 1], 0.1, 1, dt=0.1), bd.clock(0.1)
    sensor = bd.SENSOR(clock, model, inputs=[bd.PLANT(clock, model)])
    channel = bd.SENSOR_CHANNEL(clock, period=[0.1, 0.5], inputs=[sensor])
    run = bdfault.run(
        bd,
        3,
        {
            "y": sensor,
            "P": (filt := bd.KALMAN(clock, model, validity=True, inputs=[channel[0], channel[1]]))[1],
            "x": filt,
        },
    )
    y = knock_out(run["y"], 0)
    y[np.arange(31) % 5 > 0, 1] = np.nan
    out = bdfault.estimate("kalman", model, y[1:])
    close(run["x"][1:], out.x)
    close(run["P"][1:], out.P)


def test_leaving_validity_unwired_is_warned_of(bd):
    model, clock = bdfault.Model(1, 1, 0.1, 1, dt=0.1), bd.clock(0.1)
    bd.KALMAN(clock, model, inputs=[bd.SENSOR_CHANNEL(clock, period=0.5, inputs=[bd.CONSTANT(1.0)])[0]])
    with pytest.warns(UserWarning, match="validity=True"):
        bdfault.run(bd, 1)


def nis_after_a_step(bd, source):
    """The largest NIS of a filter that knows the input of a continuous plant, on exact data."""
    model, clock = bdfault.Model.from_continuous(SYSTEM, 0.1, Qc=1e-8, R=1e-6, P0=1e-6), bd.clock(0.1)
    u = source(clock)
    sensor = bd.SENSOR(clock, model, noise=False, inputs=[bd.LTI_SS(SYSTEM.A, SYSTEM.B, np.eye(2), inputs=[u])])
    return bdfault.run(bd, 1.5, {"nis": bd.KALMAN(clock, model, inputs=[sensor, u]).nis})["nis"].max()


def test_an_unsampled_input_of_a_continuous_plant_and_a_filter_is_warned_of(bd):
    with pytest.warns(UserWarning, match=r"'step\.0' is not sampled.*use DISTURBANCE"):
        assert nis_after_a_step(bd, lambda clock: bd.GAIN(2.0, inputs=[bd.STEP(T=1)])) > 25


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cure", ["DISTURBANCE", "ZOH"])
def test_the_warnings_cures_leave_no_residual(bd, cure):
    sources = {
        "DISTURBANCE": lambda c: bd.DISTURBANCE(c, 2.0, onset=1),
        "ZOH": lambda c: bd.ZOH(c, inputs=[bd.STEP(1)]),
    }
    assert nis_after_a_step(bd, sources[cure]) < 1e-3
