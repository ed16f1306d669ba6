"""bdfault.risk on diagrams whose risk is known: python benchmarks/risk_diagrams.py [SEEDS]"""

import sys

import timing  # noqa: F401

# isort: split
import numpy as np

import bdfault


def diagram(A, states, ending):
    bd = bdfault.simulator().blockdiagram()
    unit = np.eye(states)
    ending(bd, bd.PLANT(bd.clock(1.0), bdfault.Model(A=A * unit, C=unit, Q=unit, R=unit, dt=1.0)))
    return bd


def summed(states):
    return lambda bd, x: bd.GAIN(np.full(states, states**-0.5), name="out", inputs=[x])


def product(bd, x):
    bd.PROD("**", name="out", inputs=[bd.INDEX([i], inputs=[x]) for i in range(2)])


def walk(bd, x):
    bd.GAIN(1.0, name="out", inputs=[x])


# The exact risk, the diagram, T and the limits.
PROBLEMS = {
    "peak past 15.5": (1.1345e-9, (0.9, 1, walk), 200, (None, 15.5)),
    "peak past 13.5": (2.998e-7, (0.9, 1, walk), 200, (None, 13.5)),
    "four regions": (8.035e-7, (0.0, 2, product), 1, (-12.5, 12.5)),
    "sum": (2.8665e-7, (0.0, 20, summed(20)), 1, (None, 5.0)),
}

if __name__ == "__main__":
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 3):
        for name, (exact, parts, T, limits) in PROBLEMS.items():
            found = bdfault.risk(diagram(*parts), T, watch={"x": "out"}, limits={"x": limits}, seed=seed)
            ratios = np.round(np.array([found.probability, *found.bounds]) / exact, 2)
            print(
                f"{name:15} seed {seed}: over the exact risk, with bounds, {ratios} in {found.runs:,} runs", flush=True
            )
