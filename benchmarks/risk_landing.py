"""The kitanidis landing's risk near 1e-9 and near 1e-4, beside 200,000 counted landings. Times are of the processor."""

import functools
import time

import timing  # noqa: F401

# isort: split
import bdfault
from bdfault.diagrams import LANDING_SECONDS, landing

RARE, TIGHT = bdfault.Limits(hard=0.87), bdfault.Limits(short=505, long=655, hard=0.725)


def limited(limits):
    bd = landing("calm", "kitanidis")
    bd.blocknames["touchdown"].set_param("limits", limits)
    return bd


def timed(function, limits, **options):
    start = time.process_time()
    result = function(functools.partial(limited, limits), LANDING_SECONDS, **options)
    return result, time.process_time() - start


if __name__ == "__main__":
    timed(bdfault.campaign, RARE, runs=2)  # the imports
    rare, searching = timed(bdfault.risk, RARE, title="calm, kitanidis", out="bdfault-out/risk-benchmark")
    print(f"{rare}\n\n{searching:.0f} s\n", flush=True)
    results, counting = timed(bdfault.campaign, TIGHT, runs=200_000, seed=1)
    (count,) = results.summary()
    print({key: count[key] for key in ("runs", "unsafe", "short", "long", "hard", "risk_bounds")})
    print(f"{counting:.0f} s, so the search took {searching / counting:.2f} of that\n", flush=True)
    print(timed(bdfault.risk, TIGHT)[0])
