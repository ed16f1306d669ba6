"""The batch runner against bdsim's engine, landing by landing on one core, and two workers against one."""

from timing import best  # isort: skip

import functools
import sys
import time

import numpy as np

import bdfault
from bdfault.diagrams import AIRLINER_SECONDS, LANDING_SECONDS, landing

CASES = [
    ("shear", "kitanidis", "discrete", 8192),
    ("shear", "kitanidis", "continuous", 4096),
    ("outliers", "pseudo_bayes", "discrete", 4096),
    ("shear", "fault_tolerant", "discrete", 2048),
    ("combined", "fault_tolerant", "discrete", 2048),
    ("calm", "ideal", "airliner", 4096),
    ("calm", "kalman", "airliner", 4096),
    ("stuck", "fault_tolerant", "airliner", 824),
]
ALONE = 3


def seconds(aircraft):
    return AIRLINER_SECONDS if aircraft == "airliner" else LANDING_SECONDS


def batch(scenario, estimator, runs, aircraft="discrete", **options):
    diagram = functools.partial(landing, aircraft=aircraft)
    return bdfault.compare(
        diagram, seconds(aircraft), [estimator], [scenario], runs=runs, progress=False, **options
    ).case()


def engine_seconds(scenario, estimator, aircraft):
    """bdsim's own ``sim.run`` on a compiled diagram, with nothing watched and nothing scored."""
    bd = landing(scenario, estimator, aircraft=aircraft)
    bdfault.run(bd, 1, {})
    return best(lambda: bd.runtime.run(bd, T=seconds(aircraft), graphics=False), rounds=ALONE)[0]


def main(only=None):
    """With an aircraft's name on the command line, only its landings."""
    for scenario, estimator, aircraft, runs in (case for case in CASES if only in (None, case[2])):
        alone = engine_seconds(scenario, estimator, aircraft)
        start = time.perf_counter()
        many = batch(scenario, estimator, runs, aircraft, engine="batch")
        each = (time.perf_counter() - start) / runs
        few = batch(scenario, estimator, ALONE, aircraft, engine="bdsim")
        gap = max(np.nan_to_num(np.abs(many[name][:ALONE] - few[name])).max() for name in few.columns)
        print(
            f"{estimator} in {scenario}, {aircraft}: bdsim {alone:.2f} s, batch {each * 1e3:.2f} ms, "
            f"ratio {alone / each:.0f}, largest difference {gap:.0e}"
        )
    if only:
        return
    one, two = best(*(lambda n=n: batch("shear", "kitanidis", 65_536, workers=n) for n in (1, 2)), rounds=2)
    print(f"65,536 landings: one worker {one:.1f} s, two {two:.1f} s, ratio {one / two:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
