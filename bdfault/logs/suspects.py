"""From an estimator's residuals to a list of suspected faults."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bdfault.core.elements.detectors import Cusum
from bdfault.core.numerics.linalg import Array, diagonal
from bdfault.core.numerics.noise import Noise
from bdfault.core.numerics.snooping import snoop, snoop_by_root
from bdfault.core.offline.estimate import Roots

_SHIFT = 2.0  # the lasting offset, in sigmas, that the CUSUM is tuned to
QUIET = 10  # healthy samples in a row that end an episode
_AROUND = 50  # samples on each side of an episode that show the noise there
_RAISED = 0.01  # the chance that healthy samples pass for raised noise
_APART = 2.0  # times the threshold on a squared residual, in raised noise, that keeps an episode apart
_SPIKE = 3  # samples at most
_STRETCH, _RUN_UP = 4096, 256  # a long channel is tested as overlapping stretches, side by side


class _Episode(NamedTuple):
    channel: str
    start: float
    end: float
    samples: int  #: how many were flagged
    peak_time: float
    peak_residual: float  #: the largest residual, in the channel's units
    peak_sigmas: float  #: that sample's normalised residual


class Suspect(_Episode):
    """An episode of flagged samples on one channel. Times are in seconds on the log's clock.

    ``kind`` is no field of the tuple, since programs unpack that.
    """

    kind: str = "episode"  #: "stuck", "spike" or "episode"

    @property
    def strength(self) -> float:
        """By which suspects are ranked: a stuck channel first, and then by sigmas."""
        return np.inf if self.kind == "stuck" else float(np.nan_to_num(abs(self.peak_sigmas)))


def flag_samples(residual: Array, weight: Array, false_alarm: float, roots: Roots = ()) -> Array:
    """The samples that are too far off by themselves, or that stay off to one side for too long.

    The worst channel of a row is set aside before the others are judged, so that they do not share its blame.
    ``roots`` are those of the weights that have lost digits to a wide belief.
    """
    cusum = Cusum(1, _SHIFT, false_alarm)
    tested = diagonal(weight) > 0
    flags, z = snoop(residual * tested, weight, threshold := chdtri(1, false_alarm))
    for span, root in roots:
        for row in range(len(z))[span]:
            flags[row], z[row] = snoop_by_root(residual[row] * tested[row], root.reshape(-1, z.shape[1]), threshold)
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


def grouped(flags: Array, quiet: int = QUIET) -> list[Array]:
    """The places of the flags, in groups that end once ``quiet`` in a row have none."""
    flagged = np.flatnonzero(flags)
    return np.split(flagged, np.flatnonzero(np.diff(flagged) > quiet) + 1) if flagged.size else []


def _joined(groups: list[Array], z: Array, stuck: Array, false_alarm: float) -> list[Array]:
    """A stretch of raised noise is one episode, and not one for each of its peaks. What stands out of it stays apart.

    Two groups join if the samples between them are too large for a healthy channel, and neither is far out for those.
    """
    ordinary = np.ones(len(z), bool)
    for rows in groups:
        ordinary[rows] = False
    sums = np.cumsum(np.c_[np.r_[0, z * z * ordinary], np.r_[0, ordinary]], axis=0)

    def raised(first: int, end: int) -> float:
        """The mean square of the unflagged samples, or 0 if that is healthy."""
        total, count = sums[min(end, len(z))] - sums[max(first, 0)]
        return total / count if count and total > chdtri(count, _RAISED) else 0.0

    joined, latest = list[list[Array]](), list[Array]()
    for rows in groups:
        limit = _APART * chdtri(1, false_alarm) * raised(rows[0] - _AROUND, rows[-1] + 1 + _AROUND)
        if len(rows) > _AROUND or stuck[rows].any() or (z[rows] ** 2).max() > limit:
            joined.append([rows])
        elif latest and raised(latest[-1][-1], rows[0]):
            latest.append(rows)
        else:
            joined.append(latest := [rows])
    return [np.concatenate(parts) for parts in joined]


def episodes(
    channel: str, t: Array, flags: Array, stuck: Array, residual: Array, score: Array, false_alarm: float
) -> list[Suspect]:
    """One channel's flagged samples, grouped. The arrays hold its samples only."""
    found = []
    for rows in _joined(grouped(flags), np.nan_to_num(score), stuck, false_alarm):
        peak = rows[np.abs(residual[rows]).argmax()]
        start, end, *at_peak = map(float, (t[rows[0]], t[rows[-1]], t[peak], residual[peak], score[peak]))
        found.append(suspect := Suspect(channel, start, end, len(rows), *at_peak))
        suspect.kind = "stuck" if stuck[rows].any() else "spike" if rows[-1] - rows[0] < _SPIKE else "episode"
    return found
