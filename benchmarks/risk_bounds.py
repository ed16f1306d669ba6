"""How often the search's 95% bounds cover a known probability: python benchmarks/risk_bounds.py [SEEDS [NAME ...]]"""

import runpy
import sys
from pathlib import Path

import timing  # noqa: F401

# isort: split
import numpy as np

from bdfault.campaigns.rare.search import Search, usual_runs

KNOWN = runpy.run_path(str(Path(__file__).parents[1] / "tests/campaigns/rare/functions.py"))


def trial(name, seeds, exact, channels, *margins):
    found, most = [], 0
    for seed in range(seeds):
        search = Search(KNOWN["Function"](channels, *margins, seed=seed), usual_runs(len(margins)), seed)
        found.append(search.chance())
        most = max(most, search.runs)
    covered = sum(one.bounds[0] <= exact <= one.bounds[1] for one in found)
    ratios = np.array([one.probability / exact for one in found if one.method != "counting"])
    line = f"{name:20} {exact:8.2e}  covered {covered}/{seeds}  counted {seeds - len(ratios)}  runs <= {most:,}"
    if ratios.size:
        close = np.sum(np.abs(np.log2(ratios)) <= 1)
        line += f"  within 2x {close}  ratio {ratios.min():.2g} to {ratios.max():.2g}, mean {ratios.mean():.2f}"
    print(line, flush=True)


if __name__ == "__main__":
    problems = KNOWN["SMOOTH"] | KNOWN["TRAPS"] | KNOWN["BLIND"]
    for name in sys.argv[2:] or problems:
        trial(name, int(sys.argv[1]) if sys.argv[1:] else 100, *problems[name])
