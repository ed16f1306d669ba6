"""Continuous diagrams in a batch, against closed forms, SciPy's solvers and bdsim's engine."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.stats import loguniform, uniform

import bdfault
from bdfault.diagrams import landing
from bdfault.engines import stepping
from tests.engines.loops import SOLVER, assert_engines_agree, assert_same
from tests.support import close


def batch(bd, out, T=1, runs=20, period=0.25, **options):
    bd.ZOH(bd.clock(period), inputs=[bd.CONSTANT(0.0)])
    return bdfault.campaign(bd, T, runs, watch={"out": out}, engine="batch", **{"self_check": False} | options).case()


def test_a_lag_of_any_stiffness_after_a_step_at_any_time_is_exact(bd):
    lag = bd.LTI_SISO(1, [1, 1], name="lag", inputs=[bd.STEP(0.3, 0.0, 1.0, name="step")])
    found = batch(bd, lag, draw={"lag:den": [loguniform(1e-9, 10), 1], "step:T": uniform(0, 1)})
    close(found["out.final"], -np.expm1(-(1 - found["step:T"]) / found["lag:den[0]"]), 1e-9)


def cubic(bd):
    """``dx/dt = k (cos t - x³)``."""
    x = bd.INTEGRATOR(1.0, name="x")
    bd.connect(bd.FUNCTION(lambda x, t: np.cos(t) - x**3, nin=2, inputs=[x, bd.TIME()]), x)
    return x


def test_stiff_and_mild_runs_share_a_batch(bd):
    found = batch(bd, cubic(bd), runs=8, draw={"x:gain": loguniform(0.1, 1e9)})
    assert found["x:gain"].min() < 100 and found["x:gain"].max() > 1e6
    for k, final in zip(found["x:gain"], found["out.final"], strict=True):
        exact = solve_ivp(lambda t, x, k=k: k * (np.cos(t) - x**3), (0, 1), [1.0], "LSODA", rtol=1e-10, atol=1e-12)
        close(final, exact.y[0, -1], 1e-6)


def test_bdsims_engine_gets_through_a_stiff_diagram(bd):
    lag = bd.LTI_SISO(1e8, [1, 1e8], inputs=[bd.RAMP(0.0, 0.0, 1.0)])
    assert batch(bd, lag, runs=2, self_check=True).engine == "batch"
    close(bdfault.run(bd, 1, {"y": lag})["y"], np.arange(5) / 4, 1e-6)


def test_a_run_that_escapes_to_infinity_spoils_no_other(bd):
    x = bd.INTEGRATOR(0.0, name="x")
    bd.connect(bd.FUNCTION(lambda x: x * x, inputs=[x]), x)
    found = batch(bd, x, runs=6, period=1, draw={"x:x0": uniform(0, 2)})
    x0 = found["x:x0"]
    close(found["diverged"], x0 > 1)
    assert 0 < (x0 > 1).sum() < 6
    close(found["out.final"][x0 < 1], (x0 / (1 - x0))[x0 < 1], 1e-6)


def test_a_run_that_chatters_is_given_up_aloud(bd, monkeypatch):
    monkeypatch.setattr(stepping, "MOST_STEPS", 200)
    x = bd.INTEGRATOR(0.0, name="x")
    bd.connect(bd.FUNCTION(lambda x: -np.sign(x), inputs=[x]), x)
    with pytest.warns(UserWarning, match="chatters"):
        found = batch(bd, x, runs=6, period=1, draw={"x:x0": uniform(0, 2)})
    close(found["diverged"], found["x:x0"] < 1)


def test_an_integrator_meets_its_limit_and_leaves_it(bd):
    x = bd.INTEGRATOR(max=1.0, name="x", inputs=[bd.WAVEFORM("sine", 1, "rad/s")])
    found = batch(bd, x, T=4, period=1, draw={"x:max": uniform(0.1, 2.5)})
    close(found["out.final"], np.minimum(found["x:max"], 2) - 1 - np.cos(4), 1e-6)


def test_a_limited_pid_with_sampled_blocks_on_two_clocks(bd):
    pid, plant = bd.PID(2.0, 6.0, 0.1, 10, I_limit=0.3, name="pid"), bd.LTI_SISO(2, [1, 2, 1])
    seen = bd.ZOH(bd.clock(0.07), inputs=[bd.NOISE(bd.clock(0.1), 0.05, inputs=[plant])])
    bd.connect(seen, pid[0])
    bd.connect(bd.STEP(0.13, 0.0, 1.0), pid[1])
    bd.connect(bd.CLIP(-2.0, 2.0, inputs=[pid]), plant)
    draw = {"pid:I_limit": uniform(0.1, 0.4), "pid:D_pole": uniform(5, 5)}
    assert_engines_agree(bd, 0.6, 2, SOLVER, watch={"y": plant, "u": pid}, draw=draw, self_check=False)


def test_stop_is_asked_at_the_ticks(bd):
    x = bd.INTEGRATOR(name="x", inputs=[bd.CONSTANT(1.0)])
    bd.STOP(lambda x: x - 0.6, inputs=[x])
    found = batch(bd, x, 2, 4, draw={"x:gain": uniform(0.5, 2)}, self_check="whole")
    close(found["end_time"], np.ceil(0.6 / found["x:gain"] * 4) / 4)


def test_the_continuous_landing_is_the_discrete_one():
    ours, theirs = (
        bdfault.campaign(landing("shear", aircraft=kind), 60, 4, engine="batch") for kind in ("continuous", "discrete")
    )
    assert_same(ours, theirs, 4, 1e-7)
    assert "agrees" in str(ours)


def test_an_enable_that_moves_is_declined_with_the_cure(bd):
    x = bd.INTEGRATOR(enable=True, inputs=[bd.CONSTANT(1.0), bd.WAVEFORM("sine")])
    with pytest.raises(ValueError, match="put a ZOH before it"):
        batch(bd, x)
