"""Diagrams as a user would write them."""

import numpy as np

import bdfault
from tests.support import close, oven

SOLVER = 1e-5  # what the engines may differ by where there is a continuous state


def oven_loop(estimator="kalman", scenario="bias"):
    """A PID on the estimate, with a fault from 20 s and a heat loss from 10 s."""
    model, bd = oven(), bdfault.simulator().blockdiagram()
    clock = bd.clock(model.dt)
    plant = bd.PLANT(clock, model, name="plant")
    fault = bd.BIAS_FAULT(clock, 3.0 * (scenario == "bias"), channels=0, onset=20, name="fault")
    filt, pid = bd.ESTIMATOR(clock, model, estimator, name="filter"), bd.PID_S(clock, P=2.0, I=0.2, name="pid")
    bd.connect(bd.SENSOR(clock, model, inputs=[plant]), fault)
    bd.connect(fault, filt[0])
    bd.connect(bd.INDEX([0], inputs=[filt]), pid[0])
    bd.connect(bd.CONSTANT(5.0, name="setpoint"), pid[1])
    bd.connect(bd.CLIP(0.0, 8.0, name="heater", inputs=[pid]), plant[0], filt[1])
    bd.connect(bd.DISTURBANCE(clock, -0.05, onset=10, name="loss"), plant[1])
    return bd


def assert_same(ours, theirs, runs=None, tolerance=1e-9):
    """Two campaigns agree, in their first ``runs`` runs or in everything."""
    for a, b in zip(ours, theirs, strict=True):
        assert set(a.columns) == set(b.columns)
        for column in a.columns:
            np.testing.assert_allclose(a[column][:runs], b[column][:runs], tolerance, tolerance, err_msg=column)
        for curves in ("over_time", "traces") if runs is None else ():
            assert set(getattr(a, curves)) == set(getattr(b, curves))
            for name, curve in getattr(a, curves).items():
                close(curve, getattr(b, curves)[name], tolerance)


def assert_engines_agree(diagram, T, runs=3, tolerance=1e-9, **options):
    batch, engine = (bdfault.campaign(diagram, T, runs, engine=engine, **options) for engine in ("batch", "bdsim"))
    assert_same(batch, engine, tolerance=tolerance)
    return batch
