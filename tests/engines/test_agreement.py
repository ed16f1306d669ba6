"""A diagram gives the same result on both engines, or the batch runner declines it, or both refuse it with the cure."""

import control
import numpy as np
import pytest
from bdsim.blocks import functions
from scipy.stats import uniform

import bdfault
from bdfault.engines import stock
from tests.engines.loops import assert_engines_agree
from tests.engines.random_diagrams import verdict
from tests.support import close, oven


def agreed(bd, out, T=1, runs=3, **options):
    return assert_engines_agree(bd, T, runs, watch={"out": out}, **options).case()


def refused(bd, match, T=1, **options):
    for engine in ("batch", "bdsim"):
        with pytest.raises(ValueError, match=match):
            bdfault.campaign(bd, T, 2, engine=engine, **options)
    if not options:
        with pytest.raises(ValueError, match=match):
            bdfault.run(bd, T)


def declined(bd, out, match, **options):
    with pytest.raises(ValueError, match=f"the batch engine cannot run .*{match}"):
        bdfault.campaign(bd, 1, 2, engine="batch", **options)
    return bdfault.campaign(bd, 1, 2, watch={"out": out}, **options).case()


@pytest.fixture
def clock(bd):
    return bd.clock(0.1)


@pytest.mark.parametrize("first", range(0, 30, 15))
@pytest.mark.slow
def test_random_diagrams(first):
    verdicts = [verdict(seed)[0] for seed in range(first, first + 15)]
    assert verdicts.count("agreed") >= 7


@pytest.mark.parametrize("seed", [400009, 400047])
def test_a_noisy_enable_and_a_marked_function_of_a_one_by_one_matrix(seed):
    assert verdict(seed)[0] == "agreed"


# Draws and grids.


def integral_of_one(bd, clock):
    return bd.PID_S(clock, P=0, I=5, name="pid", inputs=[bd.CONSTANT(0.0), bd.CONSTANT(1.0)])


def test_a_pids_limit_is_drawn_for_each_run(bd, clock):
    found = agreed(bd, integral_of_one(bd, clock), 1, 8, draw={"pid:I_limit": uniform(0, 2)}, limits={"out": (0, 1)})
    close(found["out.final"], found["pid:I_limit"])
    assert 0 < found.summary["unsafe"] == (found["pid:I_limit"] > 1).sum() < 8


def test_a_pids_band_is_drawn_for_each_run(bd, clock):
    found = agreed(bd, integral_of_one(bd, clock), 1, 8, draw={"pid:I_band": uniform(0, 2)})
    close(found["out.final"], 5.0 * (found["pid:I_band"] > 1))
    assert len(set(found["out.final"])) == 2
    refused(bd, "I_band must be positive", draw={"pid:I_band": uniform(-2, 1)})


def test_a_draw_that_no_node_takes_is_declined(bd, clock):
    pid = integral_of_one(bd, clock)
    pid.trim = 0.0
    pid.add_param("trim")
    declined(bd, pid, "'pid' .* cannot take a different trim", draw={"pid:trim": uniform()})


def test_a_node_that_ignores_a_draw_is_declined(bd, clock, monkeypatch):
    monkeypatch.setattr(stock.Gain, "output", lambda self, t, inputs: [inputs[0] * self.block.K])
    found = declined(bd, bd.GAIN(1.0, name="g", inputs=[bd.CONSTANT(1.0)]), "'g'", draw={"g:K": uniform()})
    close(found["out.final"], found["g:K"])


@pytest.mark.parametrize("kind", [int, np.int8, np.float32])
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize(("block", "name"), [("CONSTANT", "value"), ("STEP", "on")])
def test_a_whole_number_takes_a_float_from_a_grid_or_a_draw(bd, clock, block, name, width, kind):
    five = kind(5) if width == 1 else np.full(2, 5, kind)
    source = bd.CONSTANT(five, name="b") if block == "CONSTANT" else bd.STEP(0.5, 0 * five, five, name="b")
    out, final = bd.MUX(1, inputs=[source]), "out.final" if width == 1 else "out[0].final"
    close(agreed(bd, out, runs=1, grid={f"b:{name}": [0.1 if width == 1 else [0.1, 0.2]]})[final], 0.1, 1e-15)
    results = bdfault.campaign(
        bd, 1, 2, watch={"out": out}, draw={f"b:{name}": uniform() if width == 1 else [uniform(), 1]}
    )
    drawn = results.case()[f"b:{name}" + "[0]" * (width > 1)]
    close(results.case()[final], drawn, 1e-15)
    close(np.ravel(results.rerun(1, watch={"out": out.name})["out"][-1])[0], drawn[1], 1e-15)


def test_a_gain_that_is_a_list_stays_one_when_drawn(bd, clock):
    out = bd.GAIN([1, 2], name="g", inputs=[bd.CONSTANT([1.0, 10.0])])
    found = agreed(bd, out, draw={"g:K": [3, uniform()]})
    close([found["out[0].final"], found["out[1].final"]], [[3] * 3, 10 * found["g:K[1]"]])


def test_a_parameter_may_change_its_type_between_two_runs(bd, clock):
    constant = bd.CONSTANT(5)
    bdfault.run(bd, 1)
    constant.set_param("value", 2.5)
    assert bdfault.run(bd, 1, {"c": constant})["c"][-1] == 2.5


def test_a_state_is_drawn_after_a_run_that_diverged(bd, clock):
    state = bd.ZOH(clock, name="z")
    bd.connect(bd.GAIN(1e200, inputs=[state]), state)
    assert agreed(bd, state, draw={"z:x0": uniform(1, 1)}).summary["diverged"] == 3


# States and shapes.


@pytest.mark.parametrize("block", ["ZOH", "INTEGRATOR_S", "DERIV_S", "HYSTERESIS_S"])
def test_a_vector_needs_an_x0_of_its_size(bd, clock, block):
    getattr(bd, block)(clock, inputs=[bd.CONSTANT([1.0, 2.0])])
    refused(bd, r"gets 2 values, but its x0 has 1: give it x0=np.zeros\(2\)")


def test_a_vector_into_a_pid_is_refused(bd, clock):
    bd.PID_S(clock, P=1, I=1, inputs=[bd.CONSTANT([1.0, 2.0]), bd.CONSTANT(0.0)])
    refused(bd, "PID_S has no x0: split the vector with DEMUX")


def test_a_number_into_a_wider_hold_is_refused(bd, clock):
    bd.ZOH(clock, x0=[0, 0], inputs=[bd.CONSTANT(1.0)])
    refused(bd, "gets 1 value, but its x0 has 2")


def test_a_vector_into_one_input_of_a_state_space_block_is_refused(bd, clock):
    bd.LTI_SS_S(clock, np.eye(2), np.ones(2), np.ones(2), inputs=[bd.CONSTANT([1.0, 2.0])])
    refused(bd, "one number on each input")


def test_a_number_spreads_over_an_integrator(bd, clock):
    close(agreed(bd, bd.INTEGRATOR_S(clock, x0=[0, 1], inputs=[bd.CONSTANT(1.0)]))["out[1].final"], 2)


def test_the_covariance_of_one_state_is_a_number_to_the_next_block(bd, clock):
    model = bdfault.Model(1, 1, 1, 1, dt=0.1)
    lossy = bd.DROPOUT_FAULT(clock, 0.5, inputs=[bd.CONSTANT(0.0)])
    filt = bd.KALMAN(clock, model, validity=True, inputs=[lossy[0], lossy.valid])
    assert len(set(agreed(bd, bd.GAIN(2.0, inputs=[filt.covariance]))["out.mean"])) == 3


def test_a_gain_from_dlqr_names_premul(bd):
    model = oven()
    K, _, _ = control.dlqr(model.A, model.B, np.eye(2), 1)
    clock = bd.clock(model.dt)
    bd.GAIN(-K, inputs=[bd.DISTURBANCE(clock, [1.0, 2.0])])
    refused(bd, r"input has shape \(2,\) and K \(1, 2\).*give premul=True")


def test_a_stop_needs_one_number(bd, clock):
    ramp = bd.RAMP(0, [0.0, 0.0], [-1.0, 1.0])
    stop = bd.STOP(inputs=[ramp])
    refused(bd, "needs one number, but gets 2: give it a function")
    stop.func = lambda v: v > 0.45
    refused(bd, "needs one number")
    stop.func = lambda v: (v > 0.45).any()
    close(agreed(bd, ramp)["end_time"], 0.5)


# Types.


@pytest.mark.parametrize(("low", "high", "least"), [(None, 1.0, -2), (-1, 1, -1), (np.int64(-1), np.ones(1, int), -1)])
def test_a_clips_limits_may_be_none_or_whole(bd, clock, low, high, least):
    found = agreed(bd, bd.MUX(1, inputs=[bd.CLIP(low, high, inputs=[bd.RAMP(0, -2.0, 4.0)])]))
    close([found["out.min"][0], found["out.max"][0]], [least, 1])


def test_a_whole_number_is_clipped_to_a_fraction_and_otherwise_stays_whole(bd, clock):
    step = bd.STEP(0.5)
    close(agreed(bd, bd.CLIP(0, 0.5, inputs=[step]))["out.final"], 0.5)
    looked_up = bd.FUNCTION(lambda i: [7.0, 8.0][i], inputs=[bd.CLIP(0.0, 1.0, inputs=[step])])
    assert bdfault.run(bd, 1, {"out": looked_up})["out"][[0, -1]].tolist() == [7, 8]


@pytest.mark.parametrize("value", [np.int64(1), np.True_, np.float32(1), True])
def test_a_mux_keeps_every_kind_of_number(bd, clock, value):
    found = agreed(bd, bd.MUX(2, inputs=[bd.CONSTANT(value), bd.CONSTANT(2.0)]))
    close([found["out[0].final"][0], found["out[1].final"][0]], [1, 2])


@pytest.mark.parametrize(
    ("value", "total"),
    [(np.True_, 1), (np.int8(100), -56), (np.float32(0.1), np.float32(0.2)), (np.int64(2**62), -(2**63))],
)
@pytest.mark.filterwarnings("ignore:overflow")
def test_arithmetic_that_is_not_that_of_floats_is_declined(bd, clock, value, total):
    out = bd.SUM("++", inputs=[bd.CONSTANT(value), bd.CONSTANT(value)])
    assert declined(bd, out, "floats")["out.final"][0] == total


@pytest.mark.parametrize("value", [True, 1, np.int64(1)])
def test_arithmetic_that_is_that_of_floats_is_run(bd, clock, value):
    assert agreed(bd, bd.SUM("++", inputs=[bd.CONSTANT(value), bd.CONSTANT(value)]))["out.final"][0] == 2


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_narrow_gain_on_a_large_whole_number_is_declined(bd, clock):
    assert declined(bd, bd.GAIN(np.int8(2), inputs=[bd.CONSTANT(100)]), "overflow")["out.final"][0] == -56


@pytest.mark.parametrize("seed", range(3))
def test_single_precision_is_declined_whatever_is_drawn(bd, clock, seed):
    out = bd.CLIP(-1, 9, name="clip", inputs=[bd.CONSTANT(np.float32(0.1))])
    declined(bd, out, "less than double precision", draw={"clip:max": uniform(1, 90)}, seed=seed)


def test_a_step_at_a_time_in_single_precision(bd, clock):
    assert agreed(bd, bd.STEP(np.float32(0.3)), 0.3)["out.final"][0] == 1


def test_a_complex_signal_is_declined(bd, clock):
    assert declined(bd, bd.ABS(inputs=[bd.CONSTANT(3 + 4j)]), "complex")["out.final"][0] == 5


def test_a_complex_state_is_refused(bd, clock):
    bd.INTEGRATOR_S(clock, inputs=[bd.CONSTANT(1j)])
    refused(bd, "real and imaginary parts apart")


def test_a_row_is_not_split_as_a_vector(bd, clock):
    found = declined(bd, bd.INDEX(0, inputs=[bd.CONSTANT(np.array([[1.0, 2.0]]))]), r"\(1, 2\)")
    assert found["out[1].final"][0] == 2


def test_a_subclass_with_its_own_output_is_declined(bd, clock):
    class Doubled(bdfault.blocks.Disturbance):
        def output(self, t, inputs, x):
            return [2 * super().output(t, inputs, x)[0]]

    assert declined(bd, Doubled(clock, 1.0, bd=bd), "of its own")["out.final"][0] == 2


def test_a_mended_block_is_still_the_stock_one(bd, clock):
    gain = bd.GAIN(2, inputs=[bd.CONSTANT(1)])
    bdfault.run(bd, 1)
    assert isinstance(gain, functions.Gain) and bd.runtime.run(bd, T=1, watch=[gain], graphics=False).t[-1] == 1


# Time.


def test_a_square_wave_is_high_for_its_duty(bd, clock):
    out = bd.INTEGRATOR_S(clock, inputs=[bd.WAVEFORM("square", duty=0.3)])
    close(agreed(bd, out, 10, 1)["out.final"], 10 * (0.3 - 0.7))


@pytest.mark.parametrize("source", [lambda bd: bd.STEP(0.9), lambda bd: bd.PIECEWISE((0, 0), (0.9, 1))])
def test_an_edge_on_a_tick_counts_at_that_tick(bd, source):
    assert bd.clock(0.3).time(3) < 0.9
    assert agreed(bd, source(bd), 0.9)["out.final"][0] == 1


def test_an_edge_just_before_a_tick_does_not_move_it(bd, clock):
    bd.STEP(0.3 - 5e-7)
    close(agreed(bd, bd.ZOH(clock, inputs=[bd.STEP(0.3)]), 0.3)["out.final"], 1)


def test_a_clock_just_before_the_last_tick_adds_no_row(bd, clock):
    bd.ZOH(bd.clock(0.1, offset=-4e-7), inputs=[out := bd.DISTURBANCE(clock, 1.0)])
    close(agreed(bd, out)["end_time"], 1)


def test_nothing_is_evaluated_after_the_last_tick(bd, clock):
    state = bd.ZOH(bd.clock(0.5, offset=-4e-7), x0=1e-200)
    bd.connect(bd.GAIN(1e200, inputs=[state]), state)  # would overflow on the wire after the second tick
    assert agreed(bd, bd.DISTURBANCE(clock, 1.0)).summary["diverged"] == 0


@pytest.mark.parametrize("offset", [-0.1, -0.25])
def test_a_clock_that_never_ticks_is_refused(bd, offset):
    bd.ZOH(bd.clock(0.1, offset=offset), inputs=[bd.TIME()])
    refused(bd, "would never tick")


def test_too_many_ticks_of_any_clock_are_refused(bd, clock):
    bd.ZOH(bd.clock(1e-5), inputs=[bd.DISTURBANCE(clock, 1.0)])
    refused(bd, "100 million", T=1e4)
    refused(bd, "100 million", T=1e308)


def test_an_infinity_that_only_the_last_row_shows_is_divergence(bd, clock):
    out = bd.PROD("*/", inputs=[bd.CONSTANT(1.0), bd.ZOH(clock, x0=1, inputs=[bd.STEP(1, 1.0, 0.0)])])
    assert agreed(bd, out).summary["diverged"] == 3


@pytest.mark.parametrize("own_clock", [False, True])
def test_a_subsystem_of_stock_blocks_ticks(bd, clock, own_clock):
    inner = bdfault.simulator().blockdiagram()
    inner.OUTPORT(1, inputs=[inner.INTEGRATOR_S(inner.clock(0.1) if own_clock else clock, inputs=[inner.INPORT(1)])])
    out = bd.SUBSYSTEM(inner, inputs=[bd.CONSTANT(2.0)])
    close(agreed(bd, out)["out.final"], 2)
    close(bdfault.run(bd, 1, {"out": out})["out"], np.linspace(0, 2, 11))


# bdsim's own noise.


@pytest.mark.parametrize("block", ["ANOISE_S", "MNOISE_S"])
@pytest.mark.parametrize("seed", [None, 1])
def test_stock_noise_belongs_to_the_campaign_and_the_run(bd, clock, block, seed):
    watch = {"out": getattr(bd, block)(clock, seed=seed, name="noise", inputs=[bd.CONSTANT(1.0)]).name}
    results, other = (bdfault.campaign(bd, 1, 3, watch=watch, seed=s) for s in (0, 1))
    finals = results.case()["out.final"]
    assert len({*finals, *other.case()["out.final"]}) == 6
    assert [results.rerun(i, watch=watch)["out"][-1] for i in range(3)] == list(finals)


def test_the_first_run_has_the_noise_that_bdsim_gives(bd, clock):
    noise = bd.ANOISE_S(clock, seed=7, inputs=[bd.CONSTANT(0.0)])
    close(bdfault.run(bd, 1, {"out": noise})["out"][2:], [np.random.default_rng([7, k]).normal() for k in range(1, 10)])
