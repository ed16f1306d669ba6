"""``fit_noise()``: the scales of Q and R that make a log most likely.

Multiplying both by one factor leaves a Kalman filter's gains as they are, so the best common factor has a closed form:
the mean NIS. That leaves the ratio of the scales, of which many values are tried at once as the runs of one filter.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from bdfault.core.estimators import gaussian
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply, dot, log_determinant, sandwich
from bdfault.logs.log import Log, inputs_before, require_log
from bdfault.logs.models import LogModel, suited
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
    model: LogModel  #: with both scales applied
    verdicts: list[Verdict]  #: on a Kalman filter with that model, one for each channel
    notes: tuple[str, ...]


class _Profile(NamedTuple):
    """For each ratio tried."""

    log_likelihood: Array
    common: Array  # the best factor on both Q and R


def fit_noise(model: LogModel | Model, log: Log, *, rows: int = ROWS) -> NoiseFit:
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
    verdicts = replay("kalman", dataclasses.replace(fitted, has_x0=False, has_P0=False), log).verdicts
    return NoiseFit(Q_scale, R_scale, peak, fitted, verdicts, tuple(notes))


class _Likelihood:
    def __init__(self, model: LogModel, log: Log) -> None:
        self._log, self._start = log, Start(model, log)
        self._model, step, n = self._start.model(), self._start.usual, model.matrices.n_states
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
        log, start, ratios = self._log, self._start, self.balance * 10 ** decades[:, None, None]
        priors = np.array([start.prior(ratio) for ratio in ratios.flat])
        belief = gaussian.Gaussian(start.state(), priors)
        squares, spread = np.zeros(len(ratios)), np.zeros(len(ratios))
        inputs, valid = inputs_before(log), ~np.isnan(log.y)
        with np.errstate(all="ignore"):
            for i, row in enumerate(np.nan_to_num(log.y)):
                view = View(self._model.at(i + 1), valid[i])
                y, Bu = view.known(row, None if inputs is None else inputs[i])
                belief = gaussian.predict(
                    belief, view.A, Bu, view.Q + priors if i in start.restarts else ratios * view.Q
                )
                if y.size:
                    r = y - apply(view.C, belief.x)
                    belief, gain = gaussian.fuse(belief, view.C, view.R, r)
                    if start.narrowed[i]:
                        white = apply(gain.W, r)
                        squares += dot(white, white)
                        spread += log_determinant(gain.W)
            common = squares / self._count
            total = -0.5 * (self._count * (np.log(2 * np.pi * common) + 1) + spread)
        if np.isfinite(total).sum() < 2:
            raise ValueError("the model explains the log exactly, or not at all, so there is no noise to fit")
        return _Profile(np.where(np.isfinite(total), total, -np.inf), common)
