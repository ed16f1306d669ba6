"""Johansson's quadruple tank, with a weak pump and a gauge that reads low."""

import control
import numpy as np
from scipy.stats import norm, uniform

import bdfault


def flows(t, h, v, p):
    q, pumped = np.array([0.071, 0.057, 0.071, 0.057]) * np.sqrt(1962 * np.maximum(h, 0)), p["k"] * v  # cm³/s
    into = [q[2] + 0.7 * pumped[0], q[3] + 0.6 * pumped[1], 0.4 * pumped[1], 0.3 * pumped[0]]
    return (np.array(into) - q) / np.array([28, 32, 28, 32])


levels, gauges = ["h1", "h2", "h3", "h4"], ["gauge 1", "gauge 2", "gauge 3", "gauge 4", "float 1"]
names = {"states": levels, "inputs": ["pump 1", "pump 2"], "outputs": gauges}
tanks = control.nlsys(flows, lambda t, h, v, p: [*h, h[0]], params={"k": np.array([3.33, 3.35])}, **names)
start, E = np.array([12.3, 12.8, 1.6, 1.4]), [[0.7 / 28, 0], [0, 0.6 / 32], [0, 0.4 / 28], [0.3 / 32, 0]]
units = dict.fromkeys(levels + gauges, "cm") | {"pump 1": "V", "pump 2": "V"}
model = bdfault.Model.from_continuous(tanks, 4, Qc=1e-5, R=0.05**2, E=E, x0=start, P0=0.01, units=units)


def build(estimator):
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(model.dt)
    plant, filt = bd.PLANT(clock, model, name="tanks"), bd.ESTIMATOR(clock, model, estimator, name="filter")
    sensor = bd.SENSOR(clock, model, name="sensor", inputs=[plant])
    volts = bd.CLIP(0.0, 10.0, name="control", inputs=[bd.GAIN(-3 * np.eye(4, 2), inputs=[filt - start]) + 3.0])
    bd.connect(bd.BIAS_FAULT(clock, -1.5, channels="gauge 1", onset=100, name="bias", inputs=[sensor]), filt.y)
    bd.connect(bd.GAIN_FAULT(clock, 0.7, channels="pump 2", onset=40, name="weak pump", inputs=[volts]), plant.u)
    bd.connect(volts, filt.u)
    return bd


draw = {"tanks:k": [norm(3.33, 0.15), norm(3.35, 0.15)], "bias:size": uniform(-2.5, 2)}
options = {"runs": 100, "draw": draw, "limits": {"h1": (11.5, 13), "h2": (11.5, 14)}, "out": "bdfault-out/tanks"}
results = bdfault.compare(build, 200, ["ekf", "fault_tolerant"], **options)
print(results, f"Report: {results.folder / 'report.html'}", sep="\n\n")
