"""The pendulum in its loop, as a diagram: a kick, a biased gyro, and a cart of the wrong mass in a manoeuvre."""

import numpy as np

import bdfault
from benchmarks.proving_ground.plants import pendulum

#: The kick in newtons, the gyro's bias in rad/s, the cart's mass in kg, and the metres by which it is told to move.
CASES = {
    "kick": (4, 0, 0.5, 0),
    "gyro bias": (0, 0.1, 0.5, 0),
    "kick and gyro bias": (4, 0.1, 0.5, 0),
    "cart 20% heavier": (0, 0, 0.6, 0.2),
    "cart 20% lighter": (0, 0, 0.4, 0.2),
}


def loop(estimator, scenario):
    (kick, bias, mass, move), (_, model, gain, limit) = CASES[scenario], pendulum()
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(model.dt)
    plant = bd.PLANT(clock, pendulum(mass).model, name="plant")
    y = bd.SENSOR(clock, model, inputs=[plant])
    filt = bd.ESTIMATOR(clock, model, estimator, name="filter")
    bd.connect(bd.BIAS_FAULT(clock, bias, channels=2, onset=1, inputs=[y]) if bias else y, filt.y)
    error = bd.SUM("+-", inputs=[bd.DISTURBANCE(clock, [move, 0, 0, 0], onset=1), filt])
    bd.connect(bd.CLIP(-limit, limit, inputs=[bd.GAIN(gain[0], inputs=[error])]), plant.u, filt.u)
    bd.connect(bd.DISTURBANCE(clock, lambda t: kick * np.exp(min(1 - t, 0) / 0.03), onset=1), plant.d)
    return bd


def fly(scenario, runs, T=5):
    """The worst tilts with kalman and with fault_tolerant, and how the latter's exclusions were scored."""
    cases = list(bdfault.compare(loop, T, ["kalman", "fault_tolerant"], [scenario], runs=runs, watch={"x": "plant"}))
    tilts = [max(case["x[2].max"].max(), -case["x[2].min"].min()) for case in cases]
    return *tilts, cases[1].summary["detection"]["filter"]


def report(_):
    for scenario in CASES:
        kalman, ours, found = fly(scenario, 300)
        print(
            f"{scenario:20} worst tilt {ours:.3f} rad, and kalman's {kalman:.3f}; of 300 runs, "
            f"{found['detected']} named the fault and {found['wrong'] + found['false_alarms']} a healthy sensor"
        )
