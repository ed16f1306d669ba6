"""Which of two suspected channels is at fault.

A bad sample pulls the estimate, and then healthy channels seem wrong too. The one that jumped first is the culprit.
Where none jumped, as in a slow drift between two sensors, nothing tells them apart and both stay suspected.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.rows import latest
from bdfault.logs.suspects import QUIET, grouped

_RUN_UP = 50  # rows by which a CUSUM may date an echo before its cause


class _Span(NamedTuple):
    """An episode, in rows of the log."""

    channel: int
    first: int
    last: int
    wake: int  # up to which the estimate may still show it


def culprits(flags: Array, score: Array, evident: Array, false_alarm: float) -> Array:
    """The samples without which the other channels should be judged again. There are none if no suspects overlap.

    ``evident`` are the faults that took no estimator to find.
    """
    limit, found, jumps = np.sqrt(chdtri(1, false_alarm)), list[_Span](), list[tuple[int, float, _Span]]()
    for i in range(flags.shape[1]):
        rows = np.flatnonzero(~np.isnan(score[:, i]))
        z = score[rows, i]
        sudden = (np.abs(z) > limit) & (np.abs(np.diff(z, prepend=0.0)) > limit)
        for group in grouped(flags[rows, i] & ~evident[rows, i]):
            found.append(span := _Span(i, rows[group[0]], rows[group[-1]], rows[min(group[-1] + QUIET, len(rows) - 1)]))
            jumps += [(rows[k], -abs(z[k]), span) for k in group[sudden[group]][:1]]
    channels, firsts, lasts, _ = np.array(found, dtype=int).reshape(-1, 4).T
    guilty, wakes = evident.copy(), np.full(flags.shape[1], -1)
    last_evident = latest(evident, -QUIET - 1)
    matters = bool(evident.any() and found)
    for jump, _, (i, _, last, wake) in sorted(jumps):
        if jump <= np.delete(np.maximum(wakes, last_evident[jump] + QUIET), i).max(initial=-1):
            continue  # it is in the wake of another channel's fault
        others = (channels != i) & (firsts <= wake) & (lasts >= jump)
        # A filter that comes to follow the culprit suspects only the others, for as long as the fault lasts.
        if (firsts[others] >= jump - _RUN_UP).all():
            last = lasts[others].max(initial=last)
        guilty[jump : last + 1, i], wakes[i] = True, max(wake, last)
        matters |= bool(others.any())
    return guilty & (matters and flags.shape[1] > 1)
