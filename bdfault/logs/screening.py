"""Which of the samples that a gated filter refused are faults, for a fit to pass over.

A manoeuvre is refused too while Q is too small, and it must stay in the fit to raise Q. It builds up from sample to
sample, and other channels see it as well.
"""

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.likelihood import Cleared
from bdfault.logs.suspects import grouped
from bdfault.logs.trials import GATE, PATIENCE

_SUDDEN = 4.0  # sigmas from one sample to the next
_BRIDGED = 3  # samples within the gate that do not end an episode, such as a burst of noise


def faults_among(z: Array, known: Cleared) -> Cleared:
    """``known`` with the faults that the normalised residuals ``z`` show, and a break wherever one lasts."""
    samples, breaks, refused = known.samples.copy(), known.breaks.copy(), z * z > GATE
    for i in range(z.shape[1]):
        rows = np.flatnonzero(~np.isnan(z[:, i]))
        for group in grouped(refused[rows, i], _BRIDGED + 1):
            first, span = rows[group[0]], slice(rows[group[0]], rows[group[-1]] + 1)
            others = np.delete(z[span], i, axis=1) * np.sign(z[first, i])
            others = others[~np.isnan(others)]
            sudden = abs(z[first, i] - z[rows[max(group[0] - 1, 0)], i]) > _SUDDEN
            shared = others.size and np.median(others) > np.sqrt(GATE) / 2
            if not shared and (sudden or others.size):
                samples[span, i] = ~np.isnan(z[span, i])
                breaks[first] |= len(group) >= PATIENCE
    return Cleared(samples, breaks)
