"""The samples that a smoother leaves out. Arrays are ``(ticks, runs, channels)``, where one run may stand for all."""

from collections.abc import Mapping

import numpy as np

from bdfault.core.estimators.fault_tolerant.verdict import PATIENCE
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.rows import latest, soonest

_DOUBTED = 0.25  # the health below which a channel counts as excluded
_LOOK_BACK = 4096  # ticks before an exclusion in which its onset is sought
_ALLOWED, _CAP = 2.0, 25.0  # a squared residual, in sigmas, that speaks neither way; and the most that one counts
_REACH, _MARGIN = 3, 16  # times the plainly bad stretch, and samples more, in which a step or a ramp is fitted
_LIKELY = 6.0  # in −2 log likelihood, from the best onset to the earliest that is still likely


def rejected(outputs: Mapping[str, Array]) -> Array | None:
    """What the filter set aside sample by sample, or ``None`` if it is not one that does."""
    name = next((name for name in ("rejected", "outlier", "fault_probability") if name in outputs), None)
    return None if name is None else outputs[name] > 0.5


def excluded(outputs: Mapping[str, Array]) -> Array:
    """Where the filter ran without a channel, and the short spells between, in which it only wavered."""
    if "excluded" not in outputs:
        return np.zeros((1, 1, 1), bool)
    out = (outputs["excluded"] > 0.5) | (outputs["health"] < _DOUBTED)
    return soonest(out, np.inf) - latest(out, -np.inf) <= PATIENCE


def longest_blackout(measured: Array, left_out: Array) -> tuple[int, int]:
    """The most measured rows in succession of which nothing is used, in any run, and the last of them."""
    used = (measured & ~left_out).any(-1)
    total = np.cumsum(measured.any(-1) & ~used, axis=0)
    counts: Array = (total - np.maximum.accumulate(total * used)).max(1)
    return int(counts.max()), int(counts.argmax())


def lead_ups(out: Array) -> list[tuple[slice, int, int]]:
    """For each exclusion, the rows before it that may hold its onset, its run and its channel."""
    found = []
    for row, run, channel in np.argwhere(out[1:] & ~out[:-1]).tolist():
        first = max(row + 1 - _LOOK_BACK, 0)
        earlier = np.flatnonzero(out[first : row + 1, run, channel])
        found.append((slice(first + (earlier[-1] + 1 if earlier.size else 0), row + 1), run, channel))
    return found


def since_onset(z: Array) -> int:
    """How many of a channel's last samples before its exclusion belong to the fault.

    ``z`` are its residuals in sigmas, against an estimate that did not use it. A sum run backwards finds the stretch
    that is plainly bad. A drift began before it showed, so a step and a ramp are then fitted from each earlier sample.
    """
    z = z[::-1]
    plain = int(np.argmax(np.cumsum(np.r_[0.0, np.minimum(z * z, _CAP) - _ALLOWED])))
    z = z[: _REACH * plain + _MARGIN]
    count, sums = np.arange(1.0, len(z) + 1), np.cumsum(z)
    fits = np.maximum(sums**2 / count, np.cumsum(sums) ** 2 / np.cumsum(count**2))
    if fits.max(initial=0.0) < 2 * _LIKELY:
        return plain
    return max(plain, int(np.flatnonzero(fits > fits.max() - _LIKELY)[-1]) + 1)
