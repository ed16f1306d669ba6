"""Spikes that the members cannot pin on a channel, because a kick of the disturbance would look the same.

Only the next sample tells the two apart. So a spike is followed, unless this channel has had spikes of that order which
came back. Each channel's record is made from its own samples alone.
"""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.fault_tolerant.bank import TOP, Bank, Gains, Sample, times
from bdfault.core.estimators.fault_tolerant.outliers import GATE
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array

_LEAST, _SMOOTH = 1.2, 3.0  # the spread of a constant signal, and the most at which a stand-in is any good
_REACH = 4.0  # times the spikes that came back, up to which a sample is held
_AGREEING, _LONGEST = 3, 8  # departures in a row that make a new level, if they agree and if they do not
# Wald's test of "outliers" against "a rough disturbance", in nats. A departure counts against. After a spike, a sample
# within the gate counts for, by how small a share of the spike's size that is. One spike alone is never enough.
_DEPARTURE, _PER_SPIKE, _NEEDED, _MOST = 1.6, 6.0, 6.5, 30.0


class Spikes(NamedTuple):
    """What each channel has done lately, in its own sigmas."""

    level: Array
    slope: Array
    spread: Array  # 1.5 times the median departure from the level, which for normal noise is its sigma
    credit: Array  # Wald's sum
    worth: Array  # of a good sample after the last spike
    owed: Array  # what such samples may still earn
    largest: Array  # of the spikes that came back
    pending: Array  # how far the last sample departed, if it did
    agreeing: Array
    in_a_row: Array


def start_spikes(m: int) -> Spikes:
    zero = np.zeros((m, 1))
    return Spikes(zero, zero, zero + _LEAST, *[zero] * 7)


def follow(old: Spikes, y: Array) -> tuple[Spikes, Array]:
    """The new record, and which samples look like the spikes that came back."""
    step, gate = y - old.level - old.slope, GATE * old.spread
    size = np.abs(step)
    departs = size > gate
    spread = np.maximum(old.spread * np.where(1.5 * size > old.spread, 1.04, 1 / 1.04), _LEAST)
    new = old._replace(level=y - step / 2, slope=old.slope + step / 10, spread=spread)
    busy = np.flatnonzero(departs | (old.in_a_row + old.owed > 0))
    if not len(busy):
        return new, departs
    new = tree.map_leaves(np.copy, new)
    old, step, gate, size, spread = tree.map_leaves(lambda leaf: leaf.take(busy), (old, step, gate, size, spread))
    away = size > gate
    in_a_row = (old.in_a_row + 1) * away
    agreeing = (old.agreeing * (np.abs(step - old.pending) < gate) + 1) * away
    runs_off = in_a_row >= _LONGEST
    waits = away & (agreeing < _AGREEING) & ~runs_off
    came_back = ~away & (np.abs(old.pending) > 2 * gate) & (old.spread < _SMOOTH)
    worth = np.where(came_back, np.log(np.abs(old.pending) / gate + ~came_back), old.worth)
    owed = np.minimum(old.owed + _PER_SPIKE * came_back, 2 * _PER_SPIKE) * (waits | ~away)
    earned = np.minimum(owed, worth) * ~away
    credit = np.clip(old.credit + earned - _DEPARTURE * away, 0.0, _MOST)
    largest = np.maximum(old.largest, np.abs(old.pending) * came_back) * (credit > 0)
    level = old.level + old.slope + step * np.where(away, ~waits, 1 / 2)
    slope = old.slope + step * np.where(away, runs_off / _LONGEST, 1 / 10)
    tally = credit, worth, owed - earned, largest
    changed = level, slope, spread, *tally, step * waits, agreeing * waits, in_a_row * waits
    for leaf, values in zip(new, changed, strict=True):
        leaf.put(busy, values)
    departs.put(busy, waits & (old.credit >= _NEEDED) & (size < _REACH * largest))
    return new, departs


def replaced(bank: Bank, gains: Gains, x: Array, now: Sample, record: Spikes, spiky: Array) -> Array:
    """``y`` with a stand-in for each spike that is not the plant's doing, as member 0 sees it.

    The known input did not bring it, the plant would not come back from such a kick by itself, and the other channels
    do not confirm it. The stand-in is the prediction, if that is near the level.
    """
    M, r, spike = now.M, bank.residual(x[:, 0], now)[1], now.y - record.level * bank.sigma
    quiet, kick = r[min(1, len(r) - 1)], M.C @ M.E
    contradicted = np.abs(times(gains.maps[TOP, 0, bank.size :], r[TOP])) * gains.per_sigma[TOP, 0] > GATE
    unseen = spike**2 * gains.precision[TOP, 0] < (2 * GATE) ** 2
    lingers = np.atleast_2d((2 * (M.C @ M.A @ M.E) * kick >= kick**2).all(-1)).T
    held = spiky & (np.abs(quiet) > np.abs(spike) / 2) & lingers & (contradicted | unseen)
    predicted = np.abs(quiet - spike) < GATE * record.spread * bank.sigma
    return np.where(held, np.where(predicted, now.y - quiet, record.level * bank.sigma), now.y)
