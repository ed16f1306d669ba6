"""Which of two suspected channels is at fault.

A bad sample pulls the estimate, and then healthy channels seem wrong too. The one that jumped first is the culprit.
Where none jumped, as in a slow drift between two sensors, nothing tells them apart and both stay suspected.
"""

import numpy as np
from scipy.special import chdtri

from bdfault.core.numerics.linalg import Array
from bdfault.logs.suspects import QUIET, grouped


def culprits(flags: Array, score: Array, evident: Array, false_alarm: float) -> Array:
    """The samples without which the other channels should be judged again. There are none if no suspects overlap.

    ``evident`` are the faults that took no estimator to find.
    """
    limit, found = np.sqrt(chdtri(1, false_alarm)), []
    suspected = flags | evident
    for i in range(flags.shape[1]):
        rows = np.flatnonzero(~np.isnan(score[:, i]))
        z = score[rows, i]
        jumps = (np.abs(z) > limit) & (np.abs(np.diff(z, prepend=0.0)) > limit)
        for group in grouped(flags[rows, i] & ~evident[rows, i]):
            if (sudden := group[jumps[group]]).size:
                wake = rows[min(group[-1] + QUIET, len(rows) - 1)]
                found.append((rows[sudden[0]], -abs(z[sudden[0]]), rows[group[-1]], wake, i))
    guilty, wakes = evident.copy(), np.full(flags.shape[1], -1)
    latest = np.maximum.accumulate(np.where(evident, np.arange(len(evident))[:, None], -QUIET - 1), axis=0)
    matters = bool(evident.any() and (flags & ~evident).any())
    for first, _, last, wake, i in sorted(found):
        if first > np.delete(np.maximum(wakes, latest[first] + QUIET), i).max(initial=-1):
            guilty[first : last + 1, i], wakes[i] = True, wake
            matters |= bool(np.delete(suspected[first : wake + 1], i, axis=1).any())
    return guilty & (matters and flags.shape[1] > 1)
