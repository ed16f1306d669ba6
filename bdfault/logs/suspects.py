"""From an estimator's residuals to a list of suspected faults."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bdfault.core.elements.detectors import Cusum
from bdfault.core.numerics.linalg import Array, diagonal
from bdfault.core.numerics.noise import Noise
from bdfault.core.numerics.snooping import snoop

_SHIFT = 2.0  # the lasting offset, in sigmas, that the CUSUM is tuned to
_QUIET = 10  # healthy samples in a row that end an episode
_STRETCH, _RUN_UP = 4096, 256  # a long channel is tested as overlapping stretches, side by side


class Suspect(NamedTuple):
    """An episode of flagged samples on one channel. Times are in seconds on the log's clock."""

    channel: str
    start: float
    end: float
    samples: int  #: how many were flagged
    peak_time: float
    peak_residual: float  #: the largest residual, in the channel's units
    peak_sigmas: float  #: that sample's normalised residual; NaN if the estimator had excluded the channel


def flag_samples(residual: Array, weight: Array, false_alarm: float) -> Array:
    """The samples that are too far off by themselves, or that stay off to one side for too long.

    The worst channel of a row is set aside before the others are judged, so that they do not share its blame.
    """
    cusum = Cusum(1, _SHIFT, false_alarm)
    tested = diagonal(weight) > 0
    flags, z = snoop(residual * tested, weight, chdtri(1, false_alarm))
    for i, rows in enumerate((tested & ~flags).T):
        if rows.any():
            flags[rows, i] = _lasting(cusum, z[rows, i])
    return flags


def _lasting(cusum: Cusum, z: Array) -> Array:
    """The samples that led up to an alarm, since the sum was last at zero."""
    length = min(len(z), _STRETCH)
    padded = np.r_[np.zeros(_RUN_UP), z, np.zeros(-len(z) % length)]
    stretches = np.lib.stride_tricks.sliding_window_view(padded, _RUN_UP + length)[::length]
    state, noise, outputs = cusum.start(), Noise((), ""), []
    for k, scores in enumerate(stretches.T):
        state, (alarm, total, _) = cusum.step(state, k, noise, scores[:, None])
        outputs.append((alarm[:, 0] > 0, total[:, 0] > 0))
    alarms, rising = np.array(outputs)[_RUN_UP:].transpose(1, 2, 0).reshape(2, -1)[:, : len(z)]
    excursion = np.cumsum(~rising | np.r_[False, alarms[:-1]])
    return rising & np.isin(excursion, excursion[alarms])


def episodes(channel: str, t: Array, flags: Array, residual: Array, score: Array) -> list[Suspect]:
    """One channel's flagged samples, grouped. The arrays hold its samples only."""
    flagged, found = np.flatnonzero(flags), []
    for rows in np.split(flagged, np.flatnonzero(np.diff(flagged) > _QUIET) + 1) if flagged.size else ():
        peak = rows[np.abs(residual[rows]).argmax()]
        start, end, *at_peak = map(float, (t[rows[0]], t[rows[-1]], t[peak], residual[peak], score[peak]))
        found.append(Suspect(channel, start, end, len(rows), *at_peak))
    return found
