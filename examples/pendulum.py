"""An inverted pendulum of uncertain mass. Its motor loses a third of its torque, and its encoder starts to drift."""

import control
import numpy as np
from scipy.stats import uniform

import bdfault

pendulum = control.nlsys(
    lambda t, x, u, p: [x[1], 9.81 * np.sin(x[0]) + u[0] / p["m"]],
    lambda t, x, u, p: [x[0], np.sin(x[0]), x[1]],
    params={"m": 1.0},
    states=["angle", "rate"],
    inputs=["torque"],
    outputs=["encoder", "camera", "gyro"],
)
units = {"angle": "rad", "rate": "rad/s", "torque": "N m", "encoder": "rad", "camera": "m", "gyro": "rad/s"}
noise = {"Qc": [0, 1e-3], "R": np.square([0.005, 0.01, 0.01]), "P0": 1e-4}
model = bdfault.Model.from_continuous(pendulum, 0.05, E=[0, 1], x0=[0.2, 0], units=units, **noise)


def build(estimator):
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(model.dt)
    plant, filt = bd.PLANT(clock, model, name="plant"), bd.ESTIMATOR(clock, model, estimator, name="filter")
    sensor = bd.SENSOR(clock, model, name="sensor", inputs=[plant])
    torque = bd.GAIN(np.array([-30.0, -8.0]), name="control", inputs=[filt])
    bd.connect(bd.DRIFT_FAULT(clock, 0.1, channels="encoder", onset=2, name="drift", inputs=[sensor]), filt.y)
    bd.connect(bd.GAIN_FAULT(clock, 0.67, channels="torque", onset=0.1, name="weak motor", inputs=[torque]), plant.u)
    bd.connect(torque, filt.u)
    return bd


draw = {"plant:m": uniform(0.8, 0.4), "drift:onset": uniform(1.5, 1)}
options = {"runs": 100, "draw": draw, "limits": {"angle": (-0.25, 0.25)}, "out": "bdfault-out/pendulum"}
results = bdfault.compare(build, 4, ["ekf", "fault_tolerant"], **options)
print(results, f"Report: {results.folder / 'report.html'}", sep="\n\n")
