"""The batch runner against bdsim's engine, which is the reference."""

import numpy as np
import pytest
from bdsim.block import SampledBlock
from scipy.stats import norm, uniform

import bdfault
from bdfault.diagrams import landing
from tests.engines.loops import assert_engines_agree, assert_same, oven_loop
from tests.support import FILTERS, close

M = np.array([[1.0, 2.0], [-0.5, 0.3]])


@pytest.mark.parametrize("name", FILTERS)
def test_every_estimator_in_a_closed_loop(name):
    draw = {
        "fault:size": uniform(-4, 8),
        "fault:onset": uniform(0, 30),
        "plant:x0": [norm(0, 1), 0.5],
        "pid:P": uniform(1, 2),
    }
    options = {"draw": draw, "watch": {"u": "heater", "x": "plant"}, "limits": {"u": (None, 7)}}
    many = bdfault.campaign(oven_loop(name), 100, 40, engine="batch", self_check=False, **options)
    assert_same(many, bdfault.campaign(oven_loop(name), 100, 3, engine="bdsim", **options), runs=3)


@pytest.mark.parametrize(
    ("scenario", "estimator"),
    [("turbulence", "kitanidis"), ("outliers", "pseudo_bayes"), ("dropout", "gated"), ("combined", "fault_tolerant")],
)
def test_landings_that_stop_at_different_times(scenario, estimator):
    many, few = (
        bdfault.campaign(landing(scenario, estimator, dt=0.05), 60, n, seed=3, engine=e, self_check=False)
        for n, e in ((40, "batch"), (2, "bdsim"))
    )
    assert_same(many, few, runs=2)
    assert len(set(many.case()["end_time"])) > 5


def noise(bd, clock, width):
    return bd.NOISE_FAULT(clock, 1.0, inputs=[bd.CONSTANT(np.zeros(width) if width > 1 else 0.0)])[0]


STOCK = {
    "sources": lambda bd, c, s, v: bd.MUX(
        6,
        inputs=[
            bd.STEP(0.3, 1.0, 2.0),
            bd.RAMP(0.5, 1.0, 2.0),
            bd.TIME(),
            bd.WAVEFORM("sine"),
            bd.PIECEWISE((0, 1.0), (0.42, 3.0)),
            v,
        ],
    ),
    "gains": lambda bd, c, s, v: bd.MUX(
        5,
        inputs=[
            bd.GAIN(2.0, inputs=[v]),
            bd.GAIN(M, inputs=[v]),
            bd.GAIN(M, premul=True, inputs=[v]),
            bd.GAIN(M[0], inputs=[v]),
            bd.GAIN(M[1], inputs=[s]),
        ],
    ),
    "sum": lambda bd, c, s, v: bd.SUM("-+-", inputs=[v, s, bd.CONSTANT([1.0, 2.0])]),
    "products": lambda bd, c, s, v: bd.MUX(
        5,
        inputs=[
            bd.PROD("/*", inputs=[bd.CONSTANT(3.0), s]),
            bd.PROD("*/", inputs=[v, s]),
            bd.PROD("**", inputs=[v, v]),
            bd.PROD("***", inputs=[bd.CONSTANT(M), bd.CONSTANT(M.T), v]),
            bd.PROD("**", inputs=[v, bd.CONSTANT(M)]),
        ],
    ),
    "clip": lambda bd, c, s, v: bd.MUX(
        2, inputs=[bd.CLIP(-0.5, 0.5, inputs=[s]), bd.ABS(inputs=[bd.CLIP(np.array([0, -1.0]), inputs=[v])])]
    ),
    "routing": lambda bd, c, s, v: bd.MUX(
        3, inputs=[bd.DEMUX(2, inputs=[v])[1], bd.INDEX([1, 0], inputs=[v]), bd.INDEX("0:1", inputs=[v])]
    ),
    "zoh on other clocks": lambda bd, c, s, v: bd.ZOH(
        bd.clock(0.25), x0=[1, 2], inputs=[bd.ZOH(bd.clock(0.03, offset=0.01), x0=[0, 0], inputs=[v])]
    ),
    "lti": lambda bd, c, s, v: bd.LTI_SS_S(
        c, M / 3, M, M.T, D=M, x0=[1, 2], inputs=[s, bd.LTI_SISO_S(c, [1, 2], [1, 0.5, 0.1], inputs=[s])]
    ),
    "integrator": lambda bd, c, s, v: bd.INTEGRATOR_S(c, x0=[1, 0], gain=5, min=[-1, -1], max=[1, 1], inputs=[v]),
    "pid": lambda bd, c, s, v: bd.PID_S(c, P=1, I=2, D=0.3, I_limit=0.2, I_band=1.5, inputs=[s, bd.CONSTANT(1.0)]),
    "ours on a slow clock": lambda bd, c, s, v: bd.ACTUATOR(bd.clock(0.3), lag=1.0, rate=0.5, inputs=[v]),
}


@pytest.mark.parametrize("name", STOCK)
def test_stock_blocks(bd, name):
    clock = bd.clock(0.1)
    scalar = noise(bd, clock, 1)
    assert_engines_agree(bd, 2, watch={"s": scalar, "out": STOCK[name](bd, clock, scalar, noise(bd, clock, 2))})


def test_drawn_parameters_of_stock_blocks_and_a_stop(bd):
    clock = bd.clock(0.1)
    total = bd.SUM(
        "+++", inputs=[bd.STEP(1, 0.0, 1.0, name="step"), bd.RAMP(0, name="ramp"), bd.CONSTANT(0.0, name="c")]
    )
    level = bd.INTEGRATOR_S(
        clock, name="i", inputs=[bd.CLIP(-9.0, 9.0, name="clip", inputs=[bd.GAIN(1.0, name="g", inputs=[total])])]
    )
    bd.STOP(lambda value: value > 6, inputs=[level])
    draw = dict.fromkeys(["step:T", "step:on", "ramp:slope", "c:value", "g:K", "clip:max", "i:x0"], uniform(1, 2))
    found = assert_engines_agree(bd, 9, 6, watch={"level": level}, draw=draw).case()
    assert len(set(found["end_time"])) > 2 and found["level.final"].min() > 6


class Leak(SampledBlock):
    nin = nout = 1
    batch_ready = True

    def output(self, t, inputs, x):
        return [x[..., 0]]

    def next(self, t, inputs, x):
        return 0.9 * x + np.asarray(inputs[0])[..., None]


def test_a_users_blocks_can_opt_in(bd):
    clock = bd.clock(0.1)
    function = bd.FUNCTION(lambda v: np.tanh(v[..., 0]) * v[..., 1], inputs=[noise(bd, clock, 2)])
    function.batch_ready = True
    assert_engines_agree(bd, 2, watch={"out": Leak(clock, x0=[1.0], bd=bd, inputs=[function])})
    function.func = lambda v: np.tanh(v[0]) * v[1]
    with pytest.raises(ValueError, match=r"'function\.0' is marked batch_ready, but gave shape"):
        bdfault.campaign(bd, 2, 5)


def test_any_other_block_falls_back_and_is_named(bd, caplog):
    out = bd.SIGN(name="sign", inputs=[noise(bd, bd.clock(0.1), 1)])
    assert bdfault.campaign(bd, 1, 2, watch={"out": out}).case().engine == "bdsim"
    assert "block 'sign' (SIGN) is not ready" in caplog.text
    with pytest.raises(ValueError, match="'sign'"):
        bdfault.campaign(bd, 1, 2, engine="batch")
    bdfault.campaign(oven_loop(), 2, 2, draw={"filter:validity": 0})
    assert "'filter' (ESTIMATOR) cannot take a different validity" in caplog.text


@pytest.mark.parametrize("estimator", ["kalman", "pseudo_bayes"])
def test_a_diverging_run_is_counted_and_spoils_nothing(bd, estimator):
    model, clock = bdfault.Model(1, 1, 1, 1, dt=1, B=1), bd.clock(1)
    plant = bd.PLANT(clock, model)
    filt = bd.ESTIMATOR(clock, model, estimator)
    bd.connect(bd.SENSOR(clock, model, inputs=[plant]), filt[0])
    bd.connect(bd.GAIN(-1.0, name="gain", inputs=[filt]), plant, filt[1])

    class Rarely:
        def ppf(self, chance):
            return np.where(chance < 0.3, 1e9, -1.0)

    found = assert_engines_agree(bd, 60, 10, draw={"gain:K": Rarely()}, watch={"x": plant}).case()
    unstable = found["gain:K"] > 0
    assert 0 < unstable.sum() == found.summary["diverged"] == found.summary["unsafe"] < 10
    close(found["diverged"], unstable)
    assert found.worst(1)[0] in np.flatnonzero(unstable) and found.over_time["squares:x"].max() < 20
    assert bdfault.campaign(bd, 60, 2, grid={"gain:K": [1e9]}).case().summary["diverged"] == 2


def test_a_batch_gives_the_blocks_warnings(bd):
    model, clock = bdfault.Model(1, 1, 0.1, 1, dt=0.1), bd.clock(0.1)
    bd.KALMAN(clock, model, inputs=[bd.SENSOR_CHANNEL(clock, period=0.5, inputs=[bd.CONSTANT(1.0)])[0]])
    with pytest.warns(UserWarning, match="validity=True"):
        bdfault.campaign(bd, 1, 2, engine="batch")
