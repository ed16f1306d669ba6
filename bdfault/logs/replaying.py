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
from bdfault.core.offline.estimate import Estimates, estimate
from bdfault.core.offline.series import is_models
from bdfault.core.offline.smoothing.assumptions import assumed_by
from bdfault.core.offline.smoothing.smooth import smoothed
from bdfault.logs.aligning import on_time, without_wraps
from bdfault.logs.blame import culprits
from bdfault.logs.log import Log, inputs_for, require_log
from bdfault.logs.models import suited
from bdfault.logs.offsets import Choice, Offset, doubt_units, find_offsets, started, with_offsets
from bdfault.logs.samples import wild_starts
from bdfault.logs.start import Start
from bdfault.logs.stuck import dead_channels, silences, stuck_samples
from bdfault.logs.suspects import Suspect, episodes, flag_samples
from bdfault.logs.verdict import Verdict, dead, judge

FALSE_ALARM = 1e-6

_MOST_NUMBERS = 500_000_000  # in the covariances of all rows: 4 GB


@dataclass(frozen=True, eq=False, repr=False)
class Replay:
    """What :func:`replay` returns. Every array has one row for each row of the log."""

    log: Log
    model: Model  #: with a state for each offset, after the others
    x: Array
    P: Array
    sigma: Array
    residual: Array  #: NaN where a channel has no new sample
    score: Array  #: the residual in sigmas; also NaN where the estimator neither tests a channel nor excludes it
    flags: Array  #: whether a sample is suspected
    extra: dict[str, Array]  #: the estimator's own outputs
    suspects: list[Suspect]  #: in order of time
    verdicts: list[Verdict]  #: one for each channel
    offsets: list[Offset]
    notes: tuple[str, ...]  #: what was decided about the channels, as sentences
    smoothed: Estimates | None = None  #: with ``smooth``, the estimate from the whole log without the flagged samples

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
    offsets: Choice = None,
    smooth: bool = False,
    **options: Any,
) -> Replay:
    """Run an estimator over a log, with the model discretised for each interval, and look for faults.

    ``false_alarm`` is the chance that each of the two tests for a fault fires at a healthy sample. ``options`` are
    those of the estimator.

    With a ready model the first channel is the reference. Another that differs from it steadily from the start gets
    its offset as a further state. ``offsets`` is ``True`` to give all one, ``False`` for none, or the channels' names.

    With ``smooth`` the result also has ``smoothed``: what ``bdfault.smooth`` gives without the flagged samples.

    The result has ``t``, ``x``, ``P``, ``sigma``, ``residual``, ``score`` and ``flags``, each with a row for each row
    of the log. It also has the estimator's ``extra`` outputs, the ``suspects``, each channel's ``verdicts``, the
    ``offsets`` that were found, and ``notes`` on what was decided.
    """
    if issubclass(estimator_class(method), Ideal):
        raise ValueError("'ideal' needs the true state, which a log does not have: choose another estimator")
    if smooth:
        assumed_by(estimator_class(method))
    false_alarm = arguments.number(false_alarm, "false_alarm", 1e-12, 0.01)
    model = suited(model, require_log(log))
    stuck = stuck_samples(log, C := model.at(1).C)
    gone, sound = (
        dead_channels(log, stuck, C) & (not model.nonlinear),
        on_time(log._without(stuck | log.injected), model),
    )
    found, used = find_offsets(model, sound, offsets), log._without(gone)
    if model.ready:
        doubt_units(sound)
    given, model = model, with_offsets(model, log.channels, found)
    n, m = model.n_states, model.n_outputs
    if len(log) * (n * n + m * m) > _MOST_NUMBERS:
        raise ValueError(
            f"{len(log):,} rows with {n} states and {m} channels are too many: the limit on rows × (states² + "
            f"channels²) is {_MOST_NUMBERS:,}. Split the log, or reduce the model"
        )
    start = Start(model, without_wraps(used, given))
    laid = started(start.model(), found)
    options |= {
        name: [_laid(one, laid, used, found) for one in value] for name, value in options.items() if is_models(value)
    }

    def run(y: Array) -> tuple[Estimates, Array]:
        out = estimate(method, laid, y, inputs_for(model, log), **options)
        flags = (flag_samples(out.residual, out.weight, false_alarm, out._roots) | _excluded(out)) & ~np.isnan(y)
        flags[list(start.restarts)] = False  # there was no prediction to depart from
        return out, flags

    (out, flags), measured = run(used.y), ~np.isnan(log.y)
    tested = diagonal(out.weight) > 0
    residual, score = _residuals(out, model, log, gone)
    evident = stuck | (wild_starts(without_wraps(log, given)) & (not model.has_P0))
    if (guilty := culprits(flags, score, evident & ~gone, false_alarm)).any():
        flags &= guilty | run(used._without(guilty).y)[1]
    flags |= evident
    suspects, verdicts = [], []
    for i, (name, rows) in enumerate(zip(log.channels, measured.T, strict=True)):
        own = flags[rows, i], stuck[rows, i], residual[rows, i], score[rows, i]
        suspects += episodes(name, log.t[rows], *own, false_alarm)
        verdicts.append(
            dead(name, int(rows.sum())) if gone[i] else judge(name, score[start.narrowed & tested[:, i], i])
        )
    suspects.sort(key=lambda suspect: suspect.start)
    notes = [
        f"{name} is stuck from its first sample to its last, and is left out." for name in np.array(log.channels)[gone]
    ]
    notes += [f"{offset}, and faults are what comes on top of it. --offsets off prevents that." for offset in found]
    whole = smoothed(out, method, laid, used.y, inputs_for(model, log), options, flags) if smooth else None
    if whole is not None:
        whole.t = log.t
    return Replay(
        log,
        model,
        out.x,
        out.P,
        out.sigma,
        residual,
        score,
        flags,
        out.extra,
        suspects,
        verdicts,
        found,
        (*notes, *silences(log)),
        whole,
    )


def _excluded(out: Estimates) -> Array:
    return out.extra["excluded"] > 0.5 if "excluded" in out.extra else np.zeros(out.residual.shape, bool)


def _residuals(out: Estimates, model: Model, log: Log, gone: Array) -> tuple[Array, Array]:
    """In the channels' units and in sigmas. A channel that is left out is measured against what the others give."""
    measured, M = ~np.isnan(log.y), model.at(1)
    residual, score = np.where(measured, out.residual, np.nan), np.where(diagonal(out.weight) > 0, out.score, np.nan)
    if gone.any():
        residual[:, gone] = (log.y - out.x @ M.C.T - (0.0 if log.u is None else log.u @ M.D.T))[:, gone]
    rows, channels = np.nonzero((_excluded(out) | gone) & measured & np.isnan(score))
    variance = np.einsum("ki,kij,kj->k", M.C[channels], out.P[rows], M.C[channels]) + M.R.diagonal()[channels]
    score[rows, channels] = residual[rows, channels] / np.sqrt(np.where(variance > 0, variance, np.nan))
    return residual, score


def _laid(other: Model, first: Model, log: Log, offsets: list[Offset]) -> Model:
    """A further model of the same log, such as a mode of ``imm``, with the steps that the first takes."""
    if not other.ready and (other.n_outputs, other.n_inputs) != (first.n_outputs, first.n_inputs):
        return other
    if not other.time_varying:
        own = offsets if other.ready else []
        other = started(Start(with_offsets(suited(other, log), log.channels, own), log).model(), own)
    return other._with(dt=first.dt)
