"""What fault_tolerant costs: a landing against kitanidis's in a batch, and 40 sensors against 10."""

from timing import best  # isort: skip

import numpy as np

import bdfault
from bdfault.diagrams import LANDING_SECONDS, landing


def landings(scenario, estimator, runs):
    return lambda: bdfault.campaign(landing(scenario, estimator), LANDING_SECONDS, runs, progress=False)


def sensors(m, runs, ticks=200):
    rng = np.random.default_rng(0)
    A = np.eye(4) * 0.95 + np.eye(4, k=1) * 0.1
    model = bdfault.Model(A, rng.normal(size=(m, 4)), 0.01, 1.0, dt=0.1, E=[0, 0, 0, 1], P0=0.01)
    y = rng.normal(size=(runs, ticks, m))
    y[:, ticks // 2 :, 0] += 10
    return lambda: bdfault.estimate("fault_tolerant", model, y)


def main():
    landings("calm", "kitanidis", 2)()
    for runs in (1000, 4096):
        # kitanidis is timed in the shear for both, since in the combined scenario it takes far longer to land.
        cases = ("shear", "kitanidis"), ("shear", "fault_tolerant"), ("combined", "fault_tolerant")
        base, shear, combined = best(*(landings(*case, runs) for case in cases), rounds=2)
        print(f"{runs:,} landings, in times kitanidis's: shear {shear / base:.1f}, combined {combined / base:.1f}")
    for runs in (1, 100):
        few, many = best(sensors(10, runs), sensors(40, runs), rounds=2)
        print(f"{runs} run(s), one sensor biased: 10 sensors {few:.2f} s, 40 {many:.2f} s, ratio {many / few:.1f}")


if __name__ == "__main__":
    main()
