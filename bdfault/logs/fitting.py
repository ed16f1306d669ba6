"""``fit_noise()``: the scales of Q and R that make a log most likely.

Multiplying both by one factor leaves a Kalman filter's gains as they are, so the best common factor has a closed form:
the mean NIS. That leaves the ratio of the scales, of which many values are tried at once as the runs of one filter.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from bdfault.core.estimators import gaussian
from bdfault.core.estimators.base import Estimate, Estimator
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply, dot, eye, log_determinant, sandwich
from bdfault.core.offline.series import checked_series
from bdfault.core.offline.stepping import step_through
from bdfault.logs.log import Log, inputs_for, require_log
from bdfault.logs.models import suited
from bdfault.logs.replaying import replay
from bdfault.logs.start import Start
from bdfault.logs.verdict import Verdict

ROWS = 50_000

_DECADES = np.arange(-22.0, 10.0)  # of the ratio, from where Q and R weigh the same
_CLOSER = np.linspace(-1.0, 1.0, 31)
_NO_WORSE = 1.92  # the drop in log likelihood at the ends of a 95% interval
_FEWEST = 10


@dataclasses.dataclass(frozen=True)
class NoiseFit:
    """What :func:`fit_noise` returns."""

    Q_scale: float
    R_scale: float
    log_likelihood: float
    model: Model  #: with both scales applied
    verdicts: list[Verdict]  #: on a Kalman filter with that model, one for each channel
    notes: tuple[str, ...]


class _Profile(NamedTuple):
    """For each ratio tried."""

    log_likelihood: Array
    common: Array  # the best factor on both Q and R


def fit_noise(model: Model, log: Log, *, rows: int = ROWS) -> NoiseFit:
    """Fit one factor on Q and one on R by maximum likelihood, from at most the first ``rows`` rows.

    The filter starts from a wide prior whatever the model says, and the samples that narrow it do not count.
    """
    model, rows, notes = suited(model, require_log(log)), arguments.whole(rows, "rows", _FEWEST), []
    if len(log) > rows:
        notes.append(f"The fit uses the first {rows:,} of {len(log):,} rows: --fit-rows changes that.")
        if np.isnan(log.y[:rows]).all(0).any():
            raise ValueError(f"a channel has no sample in the first {rows:,} rows: raise --fit-rows")
        log = Log(log.t[:rows], log.y[:rows], None if log.u is None else log.u[:rows], channels=log.channels)
    likelihood = _Likelihood(model, log)
    coarse = likelihood.profile(_DECADES)
    decades = _DECADES[coarse.log_likelihood.argmax()] + _CLOSER
    fine = likelihood.profile(decades)
    usable = np.isfinite(fine.log_likelihood)
    curve = CubicSpline(decades[usable], np.c_[fine.log_likelihood, np.log(fine.common)][usable])
    dense = np.linspace(curve.x[0], curve.x[-1], 20_001)
    best = dense[curve(dense)[:, 0].argmax()]
    peak, R_scale = float(curve(best)[0]), float(np.exp(curve(best)[1]))
    Q_scale = float(R_scale * likelihood.balance * 10**best)

    for name, end in (("Q", 0), ("R", -1)):
        if coarse.log_likelihood[end] > peak - _NO_WORSE:
            notes.append(f"The log is about as likely with {name} = 0, so it does not pin {name} down.")
    fitted = model.scaled(Q_scale, R_scale)
    verdicts = replay("kalman", fitted._with(has_x0=False, has_P0=False), log).verdicts
    return NoiseFit(Q_scale, R_scale, peak, fitted, verdicts, tuple(notes))


class _Filters(Estimator):
    """Kalman filters from wide priors, each with its own factor on Q, as runs. Their residuals come out whitened."""

    def __init__(self, model: Model, start: Start, factors: Array) -> None:
        super().__init__(model)
        self._factors, self._restarts = factors[:, None, None], start.restarts
        self._priors = np.array([start.prior(factor) for factor in factors])

    def start(self) -> tuple[int, gaussian.Gaussian]:
        return 0, gaussian.Gaussian(self.model.x0, self._priors)

    def update(self, state: Any, view: View, y: Array, Bu: Array | float) -> tuple[Any, Estimate]:
        row, belief = state
        Q = view.Q + self._priors if row in self._restarts else self._factors * view.Q
        belief = gaussian.predict(belief, view.A, Bu, Q)
        if not y.size:
            return (row + 1, belief), Estimate(*belief, y, eye(0), 0)
        r = y - apply(view.C, belief.x)
        belief, gain = gaussian.fuse(belief, view.C, view.R, r)
        return (row + 1, belief), Estimate(*belief, apply(gain.W, r), eye(y.size), y.size, {"whitener": gain.W})


class _Likelihood:
    def __init__(self, model: Model, log: Log) -> None:
        self._log, self._start = log, Start(model._with(has_x0=False), log)
        self._model, step, n = self._start.model(), self._start.usual, model.n_states
        self._count = int((~np.isnan(log.y[self._start.narrowed])).sum())
        if self._count < _FEWEST:
            raise ValueError(f"a fit needs {_FEWEST} samples after the first {n}, but the log has {self._count}")
        if (np.nanmin(log.y, axis=0) == np.nanmax(log.y, axis=0)).all():
            raise ValueError("the measurements never change, so there is no noise to fit: choose another column")
        reached = step.Q
        for _ in range(n - 1):
            reached = sandwich(step.A, reached) + step.Q
        process, sensor = sandwich(step.C, reached).trace(), step.R.trace()
        if not (process > 0 and sensor > 0):
            raise ValueError(
                "a fit scales Q and R, so both must reach the measurements: give each a rough size above 0"
            )
        self.balance = sensor / process

    def profile(self, decades: Array) -> _Profile:
        filters = _Filters(self._model, self._start, self.balance * 10**decades)
        series = checked_series(filters, self._log.y, inputs_for(self._model, self._log), {})
        sums, narrowed = np.zeros((2, len(decades))), self._start.narrowed

        def add(i: int, state: Any, out: Estimate) -> None:
            if out.dof and narrowed[i]:
                sums[0] += dot(out.residual, out.residual)
                sums[1] += log_determinant(out.extra["whitener"])

        with np.errstate(all="ignore"):
            step_through(filters, series, add)
            squares, spread = sums
            common = squares / self._count
            total = -0.5 * (self._count * (np.log(2 * np.pi * common) + 1) + spread)
        if np.isfinite(total).sum() < 2:
            raise ValueError("the model explains the log exactly, or not at all, so there is no noise to fit")
        return _Profile(np.where(np.isfinite(total), total, -np.inf), common)
