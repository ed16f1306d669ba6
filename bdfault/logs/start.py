"""Where a filter starts when nobody says: at the first sample, with a wide prior. It starts so again after a long gap.

Over a long enough gap the prediction itself may grow so large that a sample is lost in its rounding, or overflow. All
that is lost by starting again is a prediction that had become worthless.
"""

import bisect

import numpy as np

from bdfault.core.models.model import Model
from bdfault.core.models.structure import channel_variances
from bdfault.core.numerics.linalg import Array, sandwich, without_growth
from bdfault.logs import stamps
from bdfault.logs.log import Log

WIDE = 1e7  # times the variance to which the first samples resolve a state
_FORGOTTEN = 1e24  # times a channel's usual variance, built up over a gap. A prediction then keeps 4 digits of a sigma


class Start:
    """How a model is laid over the rows of a log."""

    def __init__(self, model: Model, log: Log) -> None:
        if model.nonlinear and not model.has_x0:
            raise ValueError("a nonlinear model cannot start from a wide prior, as a fit does: fit model.linearised()")
        self._model, self._log, self._stepper = model, log, model._stepper
        lengths = self._stepper.snapped(stamps.evened(log.t), log.t)
        self._dt = usual = stamps.typical(lengths, model.dt or 1.0)
        self.usual = self._stepper.step(usual)
        spans = np.unique(lengths[lengths > 10 * usual])
        forgotten = np.isin(lengths, spans[bisect.bisect(spans, False, key=self._forgets) :])
        self._lengths = np.where(forgotten, usual, lengths)
        #: The rows that follow a gap after which the filter starts again.
        self.restarts = frozenset((np.flatnonzero(forgotten) + 1).tolist())

        n, rows = model.n_states, np.flatnonzero(~np.isnan(log.y).all(1))
        rows = rows[np.r_[True, np.diff(log.t[rows]) > 0]]  # those that bring the first samples of their time
        #: The rows past the first samples, one for each state, that it takes to narrow a wide prior.
        self.narrowed = np.ones(len(log), bool)
        for first in (0, *self.restarts):
            last = rows[min(int(np.searchsorted(rows, first)) + n, len(rows)) - 1]
            self.narrowed[first : last + 1] = False
        waits = np.diff(np.r_[0.0, np.cumsum(self._lengths)][np.r_[0, rows[: n + 1]]])
        self._opening = self._stepper.step(max(float(waits.max()), usual))

    def state(self) -> Array:
        """The smallest state that explains each channel's first sample."""
        log, sigma = self._log, np.sqrt(channel_variances(self.usual))
        y = log.y[np.isnan(log.y).argmin(0), np.arange(len(log.channels))]
        y = y if log.u is None else y - self.usual.D @ log.u[0]
        known = ~np.isnan(y)
        return np.linalg.lstsq((self.usual.C / sigma[:, None])[known], (y / sigma)[known])[0]

    def prior(self, Q_scale: float = 1.0) -> Array:
        """A covariance that is wide in the units of each state, given how far apart the first samples are."""
        step, A = self.usual._replace(Q=Q_scale * self.usual.Q), self._opening.A
        A = without_growth(A)
        seen, variances, information = step.C, channel_variances(step), np.zeros(len(A))
        for _ in A:
            information = np.maximum(information, (seen**2 / variances[:, None]).max(0))
            seen = seen @ A
        return np.diag(WIDE / np.where(information > 1e-100, information, 1.0))

    def model(self) -> Model:
        """The model whose tick ``i + 1`` is row ``i``.

        The step to the first row is a typical one, since estimators take their default tuning from it.
        """
        given, prior, restarts = self._model, self.prior(), self.restarts
        x0, P0 = given.x0 if given.has_x0 else self.state(), given.P0 if given.has_P0 else prior
        even = given.discretised(self._dt).replace(x0=x0, P0=P0)
        lengths = np.r_[self._dt, self._lengths]
        even = even._timed(self._log.t, np.where(np.isin(np.arange(len(lengths)), list(restarts)), 0.0, lengths))
        if (self._lengths == self._dt).all() and not restarts:
            return even
        afresh = self._stepper.step(0.0)._replace(Q=_FORGOTTEN / WIDE * prior)
        step_to = self._stepper.on_demand(lengths)
        return even._served(lambda k: afresh if k - 1 in restarts else step_to(k - 1))

    def _forgets(self, length: float) -> bool:
        try:
            spread = sandwich(self.usual.C, self._stepper.step(length).Q).diagonal()
        except ValueError:  # an unstable model overflows
            return True
        return bool((spread > _FORGOTTEN * channel_variances(self.usual)).any())
