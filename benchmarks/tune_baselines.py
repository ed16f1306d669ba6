"""Sweep the tunings of the landing's baselines, so that neither is a straw man.

Each is judged by how far its landings lie from the true-state pilot's on the same noise: the RMS difference in
distance over 30 m plus that in sink rate over 0.15 m/s, averaged over the four scenarios without sensor faults.
"""

import numpy as np

import bdfault
from bdfault.diagrams import landing

SCENARIOS = ["calm", "shear", "updraft", "turbulence"]
RUNS, SEED = 300, 1000


def inflated(lift, pitch):
    def part(s):
        Q = s.model.Q + s.model.E @ np.diag([lift**2, pitch**2]) @ s.model.E.T
        return s.bd.KALMAN(s.clock, s.model.replace(Q=Q))

    return part


def augmented(lift, pitch):
    return lambda s: s.bd.AUGMENTED_KALMAN(s.clock, s.model, Qd=[lift**2, pitch**2], Pd0=[1.0, 1e-4])


def fly(estimator):
    return bdfault.compare(landing, 40, [estimator], SCENARIOS, runs=RUNS, seed=SEED, progress=False)


def miss(ours, ideal):
    units = {"distance": 30, "sink": 0.15}
    return sum(np.sqrt(np.nanmean((ours[name] - ideal[name]) ** 2)) / unit for name, unit in units.items())


def main():
    ideal = fly("ideal")
    sweeps = {
        inflated: ([1, 2, 4, 8, 16, 32], [0.003, 0.03]),
        augmented: ([0.01, 0.02, 0.04, 0.08, 0.16], [1e-4, 1e-3]),
    }
    for family, (lifts, pitches) in sweeps.items():
        for lift, pitch in ((lift, pitch) for lift in lifts for pitch in pitches):
            misses = [miss(*pair) for pair in zip(fly(family(lift, pitch)), ideal, strict=True)]
            print(
                f"{family.__name__:10} σ = ({lift}, {pitch}): {np.mean(misses):.3f}   by scenario {np.round(misses, 2)}"
            )


if __name__ == "__main__":
    main()
