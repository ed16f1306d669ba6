"""Sweep the tunings of the baselines on the airliner, so that neither is a straw man there.

Their one disturbance is the rise of the runway, which slopes in the calm landings too. Each is judged on those as in
tune_baselines.py. The sigmas are for a step of 25 ms, which is half of the airliner's.
"""

from tune_baselines import SEED, miss

import bdfault
from bdfault.diagrams import AIRLINER_SECONDS, landing

RUNS = 200


def inflated(rise):
    def part(s):
        Q = s.model.Q + rise**2 / 2 * s.model.E @ s.model.E.T
        return s.bd.KALMAN(s.clock, s.model.replace(Q=Q), validity=True)

    return part


def augmented(rise):
    return lambda s: s.bd.AUGMENTED_KALMAN(s.clock, s.model, Qd=2 * rise**2, Pd0=0.1**2, validity=True)


def fly(estimator):
    return bdfault.campaign(landing("calm", estimator, aircraft="airliner"), AIRLINER_SECONDS, RUNS, seed=SEED).case()


def main():
    ideal = fly("ideal")
    for family, rises in {inflated: [0.5, 1, 2, 4], augmented: [0.003, 0.01, 0.03]}.items():
        for rise in rises:
            print(f"{family.__name__:10} σ = {rise}: {miss(fly(family(rise)), ideal):.3f}")


if __name__ == "__main__":
    main()
