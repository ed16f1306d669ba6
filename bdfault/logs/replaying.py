"""``replay()``: an estimator run over a log."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.ideal import Ideal
from bdfault.core.estimators.registry import estimator_class
from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, diagonal
from bdfault.core.offline.estimate import estimate
from bdfault.core.offline.series import is_models
from bdfault.logs.log import Log, inputs_for, require_log
from bdfault.logs.models import suited
from bdfault.logs.start import Start
from bdfault.logs.suspects import Suspect, episodes, flag_samples
from bdfault.logs.verdict import Verdict, judge

FALSE_ALARM = 1e-6

_MOST_NUMBERS = 500_000_000  # in the covariances of all rows: 4 GB


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What :func:`replay` returns. Every array has one row for each row of the log."""

    log: Log
    model: Model
    x: Array
    P: Array
    sigma: Array
    residual: Array  #: NaN where a channel has no new sample
    score: Array  #: the residual in sigmas; also NaN where the estimator does not test a channel
    flags: Array  #: whether a sample is suspected
    extra: dict[str, Array]  #: the estimator's own outputs
    suspects: list[Suspect]  #: in order of time
    verdicts: list[Verdict]  #: one for each channel

    @property
    def t(self) -> Array:
        return self.log.t

    def __repr__(self) -> str:
        return f"Replay({len(self.x):,} rows of {', '.join(self.model.states)}; suspects: {len(self.suspects):,})"


def replay(
    method: str | type[Estimator],
    model: Model,
    log: Log,
    *,
    false_alarm: float = FALSE_ALARM,
    **options: Any,
) -> Replay:
    """Run an estimator over a log, with the model discretised for each interval, and look for faults.

    ``false_alarm`` is the chance that each of the two tests for a fault fires at a healthy sample. ``options`` are
    those of the estimator.
    """
    if issubclass(estimator_class(method), Ideal):
        raise ValueError("'ideal' needs the true state, which a log does not have: choose another estimator")
    false_alarm = arguments.number(false_alarm, "false_alarm", 1e-12, 0.01)
    model = suited(model, require_log(log))
    n, m = model.n_states, model.n_outputs
    if len(log) * (n * n + m * m) > _MOST_NUMBERS:
        raise ValueError(
            f"{len(log):,} rows with {n} states and {m} channels are too many: the limit on rows × (states² + "
            f"channels²) is {_MOST_NUMBERS:,}. Split the log, or reduce the model"
        )
    start = Start(model, log)
    laid = start.model()
    options |= {name: [_laid(one, laid, log) for one in value] for name, value in options.items() if is_models(value)}
    out = estimate(method, laid, log.y, inputs_for(model, log), **options)

    measured, weight = ~np.isnan(log.y), out.weight
    flags = flag_samples(out.residual, weight, false_alarm)
    if "excluded" in out.extra:
        flags |= out.extra["excluded"] > 0.5
    flags &= measured
    flags[list(start.restarts)] = False  # there was no prediction to depart from
    residual, score = np.where(measured, out.residual, np.nan), np.where(diagonal(weight) > 0, out.score, np.nan)
    suspects, verdicts = [], []
    for i, (name, rows) in enumerate(zip(log.channels, measured.T, strict=True)):
        suspects += episodes(name, log.t[rows], flags[rows, i], residual[rows, i], score[rows, i])
        z = score[start.narrowed, i]
        verdicts.append(judge(name, z[~np.isnan(z)]))
    suspects.sort(key=lambda suspect: suspect.start)
    return Replay(log, model, out.x, out.P, out.sigma, residual, score, flags, out.extra, suspects, verdicts)


def _laid(other: Model, first: Model, log: Log) -> Model:
    """A further model of the same log, such as a mode of ``imm``, with the steps that the first takes."""
    if not other.ready and (other.n_outputs, other.n_inputs) != (first.n_outputs, first.n_inputs):
        return other
    return (other if other.time_varying else Start(suited(other, log), log).model())._with(dt=first.dt)
