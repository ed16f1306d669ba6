"""Sweep the tunings of the landing's baselines on JSBSim's c172p, so that neither is a straw man there.

The true-state pilot flies the four scenarios without sensor faults, and each filter is run on those flights' sensors.
It is judged by its RMS error in each state over that state's sensor noise, averaged over states and scenarios.
"""

import itertools

import numpy as np

import bdfault
from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe
from bdfault.diagrams import landing

SCENARIOS = ["calm", "shear", "updraft", "turbulence"]
RUNS, SEED = 4, 1000


def fly(scenario):
    """x, y and u, each (runs, ticks, width), up to the earliest touchdown."""
    bd, watch = landing(scenario, "ideal", aircraft="c172p"), {"x": "aircraft", "y": "sensor", "u": "pilot"}
    flights = [bdfault.run(bd, 40, watch, seed=SEED, run=run) for run in range(RUNS)]
    rows = min(len(flight.t) for flight in flights)
    x, y, u = (np.array([flight[name][:rows] for flight in flights]) for name in watch)
    return x[:, 1:], y[:, 1:], u[:, :-1, None]


def inflated(model, y, u, lift, pitch):
    Q = model.Q + model.E @ np.diag([lift**2, pitch**2]) @ model.E.T
    return bdfault.estimate("kalman", model.replace(Q=Q), y, u)


def augmented(model, y, u, lift, pitch):
    return bdfault.estimate("augmented", model, y, u, Qd=[lift**2, pitch**2], Pd0=[1.0, 1e-4])


def main():
    model, flights = JSBSimAirframe().model(), [fly(scenario) for scenario in SCENARIOS]
    sigma = np.sqrt(model.R.diagonal()[:4])
    sweeps = {
        inflated: ([0.5, 1, 2, 4, 8, 16], [0.03, 0.1, 0.3, 1]),
        augmented: ([0.02, 0.04, 0.08, 0.16], [1e-4, 0.01, 0.03, 0.1, 0.3]),
    }
    for family, axes in sweeps.items():
        for tuning in itertools.product(*axes):
            errors = [(family(model, y, u, *tuning).x[..., :4] - x) / sigma for x, y, u in flights]
            misses = [np.sqrt(np.mean(error**2, axis=(0, 1))).mean() for error in errors]
            print(f"{family.__name__:10} σ = {tuning}: {np.mean(misses):.3f}   by scenario {np.round(misses, 2)}")


if __name__ == "__main__":
    main()
