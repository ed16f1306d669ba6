"""A log as prompt sensors that never wrap would have recorded it, for the statistics that need no filter."""

import copy

import numpy as np

from bdfault.core.models.model import Model
from bdfault.core.models.plain.guided import nearest
from bdfault.logs import stamps
from bdfault.logs.log import Log
from bdfault.logs.samples import samples

_SAME_TIME = 1e-3  # of the usual interval


def without_wraps(log: Log, model: Model) -> Log:
    """Each angle is made continuous, or put on the turns of an earlier channel that measures the same."""
    if model.angles is None:
        return log
    other, C = log._without(np.zeros(log.y.shape, bool)), model.at(1).C
    for i, period in model.angles.items():
        (t, y), rows = samples(other, i), ~np.isnan(log.y[:, i])
        y = np.unwrap(y, period=period)
        twins = [samples(other, j) for j in model.angles if j < i and np.array_equal(C[i], C[j])]
        if y.size and twins and twins[0][0].size:
            apart = np.interp(t, *twins[0]) - y
            both = np.clip(np.arange(len(t)), *np.searchsorted(t, twins[0][0][[0, -1]]).clip(max=len(t) - 1))
            usual = np.angle(np.exp(2j * np.pi * apart[both] / period).sum()) * period / (2 * np.pi)
            y = nearest(y, y + apart[both] - usual, period)
        other.y[rows, i] = y
    return other


def on_time(log: Log, model: Model) -> Log:
    """The same, with each late sample in a row at its own time. Those from before the log's start are dropped."""
    log = without_wraps(log, model)
    if model.delays is None or len(log) < 2:
        return log
    rows, channels = np.nonzero(~np.isnan(log.y))
    when, near = log.t[rows] - model.delays[channels], _SAME_TIME * stamps.typical(np.diff(log.t))
    after = log.t[np.searchsorted(log.t, when - near)]
    when = np.where(after - when <= near, after, when)
    rows, channels, when = (values[when >= log.t[0]] for values in (rows, channels, when))
    other = copy.copy(log)
    other.t = np.union1d(log.t, when)
    places, shape = (np.searchsorted(other.t, when), channels), (len(other.t), len(log.channels))
    other.y, other.injected = np.full(shape, np.nan), np.zeros(shape, bool)
    other.y[places], other.injected[places] = log.y[rows, channels], log.injected[rows, channels]
    other.u = None if log.u is None else log.u[np.searchsorted(log.t, other.t, "right") - 1]
    return other
