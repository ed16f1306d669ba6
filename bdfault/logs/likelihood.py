"""A log's likelihood for many settings of the noise at once, as the runs of one Kalman filter, and its maximum.

A *setting* is a row of factors: one for each group of states in Q, and then one for each channel in R.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from bdfault.core.estimators.base import Estimate
from bdfault.core.models.model import Model
from bdfault.core.numerics.linalg import Array
from bdfault.core.offline.series import checked_series
from bdfault.core.offline.stepping import step_through
from bdfault.logs.log import Log, inputs_for
from bdfault.logs.start import WIDE, Start
from bdfault.logs.trials import Filters

_NUDGE = 1e-4  # the share by which a factor is moved to find the slope
_STRIDES = np.array([0.25, 0.6, 1.0, 1.7])  # of a step of Fisher's scoring, all tried in one pass
_MOST_PASSES = 30
_SHORT = 500  # rows, up to which passes cost so little that the maximum is found to all its digits


class Cleared(NamedTuple):
    """What a likelihood is to pass over."""

    samples: Array  # true for those left out, in the shape of y
    breaks: Array  # true for the rows at which the filter starts again from a wide prior


class Pass(NamedTuple):
    """Each is ``(samples that count, settings)``."""

    white: Array  # a residual in sigmas, given the channels before it in its row
    log_variance: Array

    @property
    def log_likelihood(self) -> Array:
        total = -0.5 * (self.white**2 + self.log_variance + np.log(2 * np.pi)).sum(0)
        return np.where(np.isfinite(total), total, -np.inf)

    @property
    def rescaled(self) -> Array:
        """The log likelihood with the best common factor on all the noise, which is the mean square."""
        common = (self.white**2).mean(0)
        return Pass(self.white / np.sqrt(common), self.log_variance + np.log(common)).log_likelihood


class Likelihood:
    """``groups`` gives each state's group, and ``order`` how many times it takes to narrow a wide prior."""

    def __init__(self, model: Model, log: Log, groups: Array, order: int) -> None:
        start = Start(model._with(has_x0=False, has_P0=False), log)
        self.log, self._groups, self._order, self._model = log, groups, order, start.model()
        self._restarts, self._resolved = start.restarts, start.prior() / WIDE

    def counted(self, cleared: Cleared) -> Array:
        """The samples that count: not those that narrow a wide prior, which take in each channel's first."""
        kept = ~np.isnan(self.log.y) & ~cleared.samples
        counted, rows = kept.copy(), np.flatnonzero(kept.any(1))
        rows = rows[np.diff(self.log.t[rows], prepend=-np.inf) > 0]
        own = [np.flatnonzero(column) for column in kept.T]
        for first in {0, *self._restarts, *np.flatnonzero(cleared.breaks).tolist()}:
            narrowing = rows[np.searchsorted(rows, first) :][: self._order]
            counted[first : narrowing.max(initial=first) + 1] = False
            for i, mine in enumerate(own):
                counted[mine[np.searchsorted(mine, first) :][:1], i] = False
        return counted

    def plain(self, settings: Array, cleared: Cleared) -> Pass:
        counted = self.counted(cleared)
        found, ends = np.empty((2, counted.sum(), len(settings))), np.cumsum(counted.sum(1)).tolist()
        kept = ~np.isnan(self.log.y) & ~cleared.samples

        def record(i: int, state: Any, out: Estimate) -> None:
            if (own := counted[i][kept[i]]).any():
                found[:, ends[i] - own.sum() : ends[i]] = out.residual.T[own], out.extra["log_variance"].T[own]

        self._run(settings, cleared, record, gated=False)
        return Pass(*found)

    def gated(self, settings: Array, cleared: Cleared) -> tuple[Array, Array]:
        """Each setting's log likelihood where no sample costs more than the gate, and its residuals in sigmas."""
        counted, kept = self.counted(cleared), ~np.isnan(self.log.y) & ~cleared.samples
        total, z = np.zeros(len(settings)), np.full((*kept.shape, len(settings)), np.nan, np.float32)

        def record(i: int, state: Any, out: Estimate) -> None:
            if out.dof:
                z[i, kept[i]] = out.extra["z"].T
                total[:] -= 0.5 * (out.residual**2 + out.extra["log_variance"]).dot(counted[i][kept[i]])

        self._run(settings, cleared, record, gated=True)
        return np.where(np.isfinite(total), total, -np.inf), z

    def maximum(self, setting: Array, least: Array, tied: Array, cleared: Cleared) -> Array:
        """Fisher's scoring from ``setting``, with no factor below ``least``. Factors with one ``tied`` move as one."""
        nudges = 1 + _NUDGE * (np.arange(-1, tied.max() + 1)[:, None] == tied)
        tried, best, enough = setting[None], -np.inf, 1e-10 if len(self.log) <= _SHORT else 0.2
        for _ in range(_MOST_PASSES):
            found = self.plain((tried[:, None] * nudges).reshape(-1, len(setting)), cleared)
            heights = found.log_likelihood[:: len(nudges)]
            if not heights.max() > best:
                break
            k = int(heights.argmax())
            own = slice(k * len(nudges), (k + 1) * len(nudges))
            setting, best = tried[k], heights[k]
            lowest = np.full(tied.max() + 1, 0.01)
            np.maximum.at(lowest, tied, least / setting)
            step, gain = _scoring(found.white[:, own], found.log_variance[:, own], lowest - 1)
            if gain < enough:
                break
            tried = np.maximum(setting * (1 + step[tied]) ** _STRIDES[:, None], least)
        return setting

    def _run(self, settings: Array, cleared: Cleared, record: Any, *, gated: bool) -> None:
        breaks = self._restarts | set(np.flatnonzero(cleared.breaks).tolist())
        Q, R = np.split(np.sqrt(settings), [self._groups.max() + 1], axis=1)
        filters = Filters(self._model, Q[:, self._groups], R, self._resolved, breaks, gated)
        y = np.where(cleared.samples, np.nan, self.log.y)
        with np.errstate(all="ignore"):
            step_through(filters, checked_series(filters, y, inputs_for(self._model, self.log), {}), record)


def _scoring(white: Array, log_variance: Array, lowest: Array) -> tuple[Array, float]:
    """The step in each factor, as a share of it, and the gain that it promises. The later columns are the nudged."""
    z, d_log = white[:, :1], (log_variance[:, 1:] - log_variance[:, :1]) / _NUDGE
    d_residual = (white[:, 1:] - z) / _NUDGE + z * d_log / 2  # in sigmas
    information = d_residual.T @ d_residual + d_log.T @ d_log / 2
    rise = -0.5 * ((white[:, 1:] ** 2 - z * z) / _NUDGE + d_log).sum(0)
    slope = rise + information.diagonal() * _NUDGE / 2  # without what the curvature takes off over a nudge
    if not np.isfinite(information).all():
        return 0 * lowest, 0.0
    information += np.diag(1e-9 * information.diagonal() + 1e-12)
    root = np.linalg.cholesky(information)
    step = lowest + nnls(root.T, np.linalg.solve(root, slope - information @ lowest))[0]
    return step, float(slope @ step - step @ information @ step / 2)
