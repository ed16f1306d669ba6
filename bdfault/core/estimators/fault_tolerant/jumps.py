"""Recovering from a jump of the state, or from a start far from the prior.

A gross residual that lasts may be a sensor, a disturbance or a jump. To find out, a fresh bank with a wide prior runs
beside the old one for a while. If it fits with every channel, it replaces those filters that are far from it.
"""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.fault_tolerant import outliers
from bdfault.core.estimators.fault_tolerant.bank import CALM, TOP, Bank, Sample
from bdfault.core.estimators.fault_tolerant.fit import CAP, running
from bdfault.core.numerics.linalg import Array

_GROSS, _LASTING = 100.0, 3  # sigmas, and samples in a row
_MARGIN = 10.0  # of the fresh prior over what the jump shows, since the sensors may see little of it
_WIDEST = 1e14
_TESTED = 12  # samples of a trial, besides one for each state
_MEMORY = 8.0  # samples, so that four outliers in a row end it
_FAR = 5.0  # sigmas


class Trial(NamedTuple):
    x: Array
    root: Array
    left: Array  # samples to go on the channel that began it, and zero on the others
    energy: Array  # of member 0's scores, on the calm and the top rung


class Signs(NamedTuple):
    """What one tick says of a jump."""

    channels: Array  # those that call for a trial
    residual: Array
    calm_suspect: Array  # whether leaving out some channel explains the samples with no disturbance


def no_trial(x: Array, root: Array, m: int) -> Trial:
    return Trial(x, root, np.zeros((m, 1)), np.zeros((2, m, 1)))


def count_gross(count: Array, scores: Array, measured: Array) -> tuple[Array, Array]:
    """Each channel's gross samples in a row, and whether they have just become enough.

    The count then waits below zero until the channel has been quiet for a while, so a storm brings only one trial.
    """
    gross = np.abs(scores) > _GROSS
    due = gross & (count == _LASTING - 1)
    after = np.where(gross, np.where(due | (count < 0), -_TESTED, count + 1), np.minimum(count + 1, 0))
    return np.where(measured, after, count), due & measured


def begin(bank: Bank, x: Array, channels: Array, residual: Array) -> Trial:
    sigmas = np.abs(residual / bank.sigma).max(0).clip(_GROSS, _WIDEST / _MARGIN)
    width = 10 ** np.ceil(np.log10(_MARGIN * sigmas))  # rounded, so that runs can share their covariances
    return Trial(x, bank.wide(width), channels * float(_TESTED + bank.size), np.zeros((2, *channels.shape)))


def advance(bank: Bank, old: Trial, now: Sample, noise: Array) -> Trial:
    none = np.zeros(now.y.shape, bool)
    gains = bank.gains(old.root, now, none)
    x, r = bank.predict(old.x, now, none)
    step = outliers.update(gains, r, now.M.R.diagonal(), noise, np.ones(r.shape[1::2]), none[0])
    squared = np.where(step.aside[0], CAP**2, step.scores[[CALM, TOP], 0] ** 2)
    energy = running(old.energy, squared, now.measured / _MEMORY)
    return Trial(x + step.move, gains.root, np.maximum(old.left - now.measured, 0.0), energy)


def adopt(trial: Trial, passed: Array, x: Array, raw: Array, root: Array) -> tuple[Array, Array, Array, Array]:
    """``x``, ``raw`` and ``root`` after these runs' trials have passed, and in which runs member 0 was far off.

    A member whose top rung is far from its fresh twin is replaced whole. If only a lower rung is, there was a kick and
    no jump. That rung then takes each state from the top rung or from its twin, whichever knows it better.
    """
    fresh, old = (trial.root**2).sum(-2), (root**2).sum(-2)
    limit = _FAR**2 * (fresh + old)
    far = ((x - trial.x) ** 2 > limit).any(-2, keepdims=True) & passed
    jumped = far[TOP] | ((raw - trial.x[TOP]) ** 2 > limit[TOP]).any(-2, keepdims=True) & passed
    x = np.where(jumped, trial.x, np.where(far, np.where(fresh < old[TOP], trial.x, x[TOP]), x))
    if jumped.any():
        raw, root = np.where(jumped, trial.x[TOP], raw), np.where(jumped[:, None], trial.root, root)
    return x, raw, root, far[:, 0, 0].max(0)
