"""The bank's filters with their tests: one tick of them all, and how some take over another's state."""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.fault_tolerant import outliers
from bdfault.core.estimators.fault_tolerant.bank import ANY, CALM, TOP, Bank, Gains, Sample, of_member, through, times
from bdfault.core.estimators.fault_tolerant.fit import Fit, Noise, Sums, running
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array

_ENERGY_MEMORY = 16.0
_LOCKED = 6  # outliers in a row on one channel, after which it is the member that may be wrong
_SLACK_KEPT = 0.7


class Record(NamedTuple):
    """What each member has been through."""

    sums: Sums
    calm_mean: Array  # a running mean of the calm rung's scores
    outliers: Array  # their share on each channel
    streak: Array  # outliers in a row
    energy: Array  # of the worst score, not capped
    slack: Array  # the factor by which the samples that it lost may have raised the variance of its scores


class Members(NamedTuple):
    x: Array
    raw: Array  # the top rung again, from the samples as they came, so that the protection level rests on no decision
    record: Record


def start_members(x: Array, fit: Fit) -> Members:
    sums, ones = fit.start(), np.ones((x.shape[1], 1))
    return Members(
        x, x[TOP], Record(sums, 0 * sums.energy, 0 * sums.energy, np.zeros(sums.energy.shape, np.int8), ones, ones)
    )


def advance(
    old: Members,
    bank: Bank,
    fit: Fit,
    gains: Gains,
    now: Sample,
    clean: Sample,
    retired: Array,
    noise: Array,
    quiet: Array,
) -> tuple[Members, outliers.Update, Array]:
    """The members after the samples in ``clean``, what they made of them, and their residuals."""
    raw, r = bank.predict(old.raw, now, retired)
    raw += times(gains.maps[TOP, :, : bank.size], r)
    x, r = bank.predict(old.x, clean, retired)
    past = old.record
    step = outliers.update(gains, r, now.M.R.diagonal(), noise, past.slack, quiet)
    x += step.move
    sums = fit.add(past.sums, step.scores[TOP], step.aside, now.measured)
    # Without a channel of high stake a member may be unstable, so its gate must open faster than its error can grow.
    record = Record(
        sums,
        fit.add_calm(past.calm_mean, step.scores[CALM], now.measured),
        fit.add_outliers(past.outliers, step.aside, now.measured),
        np.where(now.measured, np.minimum(past.streak + 1, _LOCKED) * step.aside, past.streak),
        running(past.energy, step.worst.copy(), now.measured.any() / _ENERGY_MEMORY),
        np.minimum((1 + _SLACK_KEPT * (past.slack - 1)) * step.stake * np.maximum(step.stake / 4, 1.0), 1e200),
    )
    return Members(x, raw, record), step, r


def tested(record: Record, step: outliers.Update, fit: Fit, noise: Noise) -> tuple[Array, Array, Array]:
    """Each member's strain on the top rung and on the calm one, and whether it is refuted."""
    strain, sudden = fit.strain(record.sums, noise), step.scores[CALM] ** 2 / noise.single
    sudden[step.aside] = 0.0
    calm_strain = np.maximum(record.calm_mean**2 / noise.means[-1], sudden).max(1)
    return strain, calm_strain, fit.refutes(record.sums, record.outliers, noise, strain)


def disagree(members: Members, gains: Gains, now: Sample, leader: Array, noise: Array) -> Array:
    """Which samples are beyond the gate from the leader's estimate, if it has not used them."""
    C = now.M.C
    apart = now.y - through(C, of_member(members.x[TOP, :, : C.shape[-1]], leader))
    spread = of_member(gains.variance_along(C), leader) + now.M.R.diagonal()[:, None]
    return (apart**2 > outliers.GATE**2 * noise * spread) & now.measured


def locked(record: Record) -> Array:
    return (record.streak == _LOCKED).any(1)


def open_gates(members: Members, lost: Array, worst: Array) -> Members:
    """A member that is ``lost`` takes in samples that stay as far off as its last, or it would lock itself out."""
    record = members.record
    if lost.any():
        lasting = np.where((record.streak > 1).any(1), worst, np.minimum(worst, record.slack / _SLACK_KEPT))
        lasting[locked(record)] *= ANY
        record = record._replace(slack=np.maximum(record.slack, lasting * lost))
    return members._replace(record=record)


def follow(members: Members, leader: Array, which: Array, blank: Record) -> None:
    """Give the members flagged in ``which`` the leader's state and a clean record, in place."""
    np.copyto(members.x, of_member(members.x, leader, 1)[:, None].copy(), where=which[:, None])
    for leaf, clean in zip(tree.leaves(members.record[:4]), tree.leaves(blank[:4]), strict=True):
        np.copyto(leaf, clean, where=which[:, None])
