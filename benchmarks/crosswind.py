"""The airliner on its true state, with the crosswind drawn and then held: the unsafe landings, counted.

Beside each count is the claim of the landing challenge's method, which fits a Gaussian to 2,000 landings. With the
crosswind held, the challenge calls a landing hard from 12 ft/s, and not from 10.
"""

import sys

import numpy as np
from scipy.stats import norm

import bdfault
from bdfault.diagrams import AIRLINER_SECONDS, landing

RUNS, FITTED = 8192, 2000


def claims(case, limits):
    safe = {
        "short": ("distance", limits.short, np.inf),
        "long": ("distance", -np.inf, limits.long),
        "hard": ("sink", -np.inf, limits.hard),
        "off_centre": ("offset", -limits.off_centre, limits.off_centre),
        "banked": ("bank", -limits.banked, limits.banked),
        "slipping": ("sideslip", -limits.slipping, limits.slipping),
    }
    for risk, (name, low, high) in safe.items():
        fit = norm(np.nanmean(case[name][:FITTED]), np.nanstd(case[name][:FITTED], ddof=1))
        yield f"{risk} {case.summary[risk]} ({fit.cdf(low) + fit.sf(high):.0e})"


def main(*crosswinds):
    for crosswind in crosswinds or ("drawn", 25, 30, 35, 40):
        bd, limits = landing("calm", "ideal", aircraft="airliner"), bdfault.Limits()
        if crosswind != "drawn":
            bd["aircraft"].set_param("crosswind", float(crosswind))
            bd["touchdown"].set_param("limits", limits := bdfault.Limits(hard=3.658))
        case = bdfault.campaign(bd, AIRLINER_SECONDS, RUNS, progress=False).case()
        told = f"{case.summary['unsafe']} of {RUNS:,} unsafe, a risk below {case.summary['risk_bounds'][1]:.1e}"
        print(f"{crosswind}: {told}; {', '.join(claims(case, limits))}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
