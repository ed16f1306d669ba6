"""Small loops to sweep, each of which can also take a fault that is wired by hand."""

import numpy as np

import bdfault

T, LIMITS = 3.0, {"level": (-1.0, 1.0)}
NAMES = {"states": ["level"], "inputs": ["pump"], "units": {"level": "m", "a": "m", "b": "m", "c": "m"}}
TANK = bdfault.Model([[0.95]], np.ones((3, 1)), 1e-4, 0.01, 0.1, B=[0.2], P0=0.01, outputs=["a", "b", "c"], **NAMES)


def tank(estimator="kalman", sensor=None, actuator=None, gain=-2.0, **options):
    """``sensor`` and ``actuator`` each make a fault block from the diagram and its clock."""
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(TANK.dt)
    plant = bd.PLANT(clock, TANK, name="plant")
    y = bd.SENSOR(clock, TANK, name="sensor", inputs=[plant])
    if sensor:
        bd.connect(y, (y := sensor(bd, clock))[0])
    told = y.type == "dropout_fault"
    filt = bd.ESTIMATOR(clock, TANK, estimator, validity=told, name="filter", **options)
    if told:
        bd.connect(y.valid, filt.valid)
    u = bd.GAIN(gain, name="law", inputs=[filt[0]])
    bd.connect(y, filt.y)
    bd.connect(u, filt.u)
    if actuator:
        bd.connect(u, (u := actuator(bd, clock))[0])
    bd.connect(u, plant.u)
    return bd


def sweep(build=tank, estimators=("kalman",), **options):
    return bdfault.fault_sweep(build, T, estimators, **{"limits": LIMITS, "runs": 4, "self_check": False} | options)


def column(swept, name, **labels):
    rows = [row for row in swept.summary("runs") if all(row[key] == value for key, value in labels.items())]
    assert rows
    return np.array([row[name] for row in rows], float)
