"""``smooth()``: a filter's run, the choice of the samples to trust, and the fit of the whole history to those."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.estimators.adapted import Adapted
from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.linearising import held, known_terms, sampled
from bdfault.core.estimators.registry import estimator_class, make_estimator
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.model import Model
from bdfault.core.models.nonlinear import NonlinearModel
from bdfault.core.numerics.linalg import Array, apply, diagonal, sandwich
from bdfault.core.numerics.rows import latest
from bdfault.core.offline.estimate import Estimates, estimate, filtered_by
from bdfault.core.offline.series import Series, checked_series
from bdfault.core.offline.smoothing import adapting, suspects
from bdfault.core.offline.smoothing.assumptions import Plain, assumed_by, of_row
from bdfault.core.offline.smoothing.passes import JUMP, JUMP_MARGIN, Smoothed, smooth_through

_MOST_PASSES, _MOST_REVISIONS = 30, 8
_WIDEST = 1e12  # natural sizes, up to which a sigma leaves the narrow ones about four digits
_BLACKOUT = 25  # rows with every sample left out, from which that is worth a warning
_CONVERGED = 0.01  # sigmas by which a further linearisation still moves the history
_FINEST = 1e-6  # natural sizes that count as a sigma, for a state that is known exactly


def smooth(
    method: str | type[Estimator], model: Model, y: ArrayLike, u: ArrayLike | None = None, **options: Any
) -> Estimates:
    """Estimate every tick from all the measurements, later ones too. The arguments are those of ``estimate()``.

    ``x``, ``P``, ``sigma``, ``disturbance`` and ``fault`` come from the whole history, and the last two have a
    ``disturbance_sigma`` and a ``fault_sigma``. The residuals and the other outputs are the filter's. ``left_out`` is 1
    for the samples that were not used because the filter suspected them, and ``jumped`` where the state was let jump.
    """
    assumed_by(estimator_class(method))
    return smoothed(estimate(method, model, y, u, **options), method, model, y, u, options)


def smoothed(
    filtered: Estimates,
    method: str | type[Estimator],
    model: Model,
    y: ArrayLike,
    u: ArrayLike | None,
    options: Mapping[str, Any],
    flagged: Array | None = None,
) -> Estimates:
    """The same after the filter has run. ``flagged`` are further samples of a single run to leave out."""
    estimator, outputs = make_estimator(method, model, **options), filtered._columns
    series = checked_series(estimator, y, u, options)
    if isinstance(estimator, Adapted):
        inner, series = estimator.inner, adapting.plain_series(estimator, series)
        found = _fitted(inner, series, filtered_by(inner, series)._columns, flagged)
        own = adapting.own_results(estimator, found, leads=assumed_by(type(inner)).leads)
    else:
        own = _fitted(estimator, series, outputs, flagged)
    return Estimates(model.dt, outputs | own, series.runs, filtered._roots, model)


def _fitted(estimator: Estimator, series: Series, outputs: dict[str, Array], flagged: Array | None) -> dict[str, Array]:
    """The outputs that come from the whole history."""
    model = estimator.model
    measured = ~np.isnan(series.y).reshape(len(series.y), -1, model.n_outputs)
    rejected, excluded = suspects.rejected(outputs), suspects.excluded(outputs)
    left_out = measured & (excluded | (False if rejected is None else rejected))
    if flagged is not None:
        left_out |= measured & flagged[:, None]
    assumed = assumed_by(type(estimator))(estimator, outputs, measured & ~left_out)
    history = _History(assumed, series, outputs, may_jump=rejected is not None or bool(left_out.any()))

    if lead_ups := suspects.lead_ups(excluded):
        doubted = left_out.copy()
        for rows, run, channel in lead_ups:
            doubted[rows, run, channel] = True
        scores = history.scores(history.fit(measured & ~doubted), (doubted & ~left_out).max((1, 2)))
        for rows, run, channel in lead_ups:
            samples = rows.start + np.flatnonzero((measured & ~left_out)[rows, run, channel])
            count = suspects.since_onset(scores[samples, run, channel])
            left_out[samples[len(samples) - count :], run, channel] = True
    if (misfit := outputs.get("misfit", np.zeros(1))).any():
        warnings.warn(
            f"the filter found that the model fits no set of sensors, first at tick {np.argwhere(misfit)[0, 0] + 1}. "
            "Do not trust the smoothed estimate where the output misfit is 1, or near it",
            stacklevel=4,
        )
    count, last = suspects.longest_blackout(measured, left_out)
    if count >= _BLACKOUT:
        warnings.warn(
            f"every sample is suspect in {count:,} rows up to tick {last + 1:,}, so the smoothed estimate there rests "
            "on the model alone, and may be worse than the filter's. If the sensors were sound, raise Q or R",
            stacklevel=4,
        )

    fit, n = history.fit(measured & ~left_out), model.n_states
    if fit.widest > _WIDEST:
        warnings.warn(
            f"a state's sigma reaches {fit.widest:.0e} times what its sensors resolve, and the smoother may have lost "
            "its digits near there. Make P0 narrower, or split the data at its longest gap",
            stacklevel=4,
        )
    sigmas = {f"{name}_sigma": value for name, value in assumed.named(fit.sigma[..., n:], fit.free_sigma).items()}
    own = {"x": fit.z[..., :n], "P": fit.P, **assumed.named(fit.z[..., n:], fit.free), **sigmas}
    return own | {"left_out": 1.0 * left_out, "jumped": 1.0 * (fit.jumps > 0)}


class _History:
    """Fits one set of measurements. A nonlinear model is linearised about the latest fit, and first the filter's."""

    def __init__(self, assumed: Plain, series: Series, filtered: Mapping[str, Array], *, may_jump: bool) -> None:
        self._assumed, self._series, self._model = assumed, series, assumed.model
        x, self._followed = filtered["x"], filtered["x"] if may_jump else None
        self._filtered = filtered
        if self._model.nonlinear:
            self._x = np.concatenate([np.broadcast_to(self._model.x0, x[:1].shape), x])
            self._d = self._acting(filtered.get("disturbance"), 0.0)

    def fit(self, used: Array) -> Smoothed:
        series = self._series._replace(valid=None if used.all() else used.reshape(self._series.y.shape))
        jumps = _spread(self._leaps(used), used) if "outlier" in self._filtered else None
        fit = self._converged(series, jumps)
        for _ in range(_MOST_REVISIONS):
            if not self._assumed.revise(fit.corrections):
                break
            fit = self._converged(series, jumps)
        if fit.jumps.any() and (earlier := _spread(fit.jumps, used)).sum() > fit.jumps.sum():
            fit = self._converged(series, earlier)
        return fit

    def scores(self, fit: Smoothed, rows: Array) -> Array:
        """In these rows, each sample's residual in sigmas, supposing that the fit did not use it."""
        (y, u, _), n = self._series, self._model.n_states
        scores = np.zeros((*fit.z.shape[:2], y.shape[-1]))
        for i in np.flatnonzero(rows).tolist():
            M, _, level = self._local(i + 1, None if u is None else u[i])
            F = self._assumed.system(i + 1, M).F
            r = y[i] - level - apply(M.C, fit.z[i, :, :n]) - apply(F, fit.free[i])
            variance = diagonal(sandwich(M.C, fit.P[i]) + M.R) + apply(F**2, fit.free_sigma[i] ** 2)
            scores[i] = r / np.sqrt(np.where(variance > 0, variance, np.inf))
        return scores

    def _leaps(self, used: Array) -> Array:
        """The jumps where the filter set samples aside and then leapt after them. A fast pace would hide those."""
        x, P, d, aside = (self._filtered[name] for name in ("x", "P", "disturbance", "outlier"))
        back, jumps, u = (aside[:-1] > 0) & used[1:], np.zeros((*used.shape[:2], 1)), self._series.u
        for i in np.flatnonzero(back.any((1, 2))).tolist():
            M, drive, _ = self._local(i + 2, None if u is None else u[i + 1])
            away = np.abs(apply(M.C, x[i + 1] - apply(M.A, x[i]) - apply(M.E, d[i]) - drive)) * back[i]
            leapt = away**2 > JUMP**2 * diagonal(sandwich(M.C, sandwich(M.A, P[i]) + M.Q) + M.R)
            jumps[i + 1, :, 0] = JUMP_MARGIN * (leapt * away / self._assumed.scales.channels).max(-1)
        return jumps

    def _converged(self, series: Series, jumps: Array | None) -> Smoothed:
        """Gauss and Newton's iteration. A run whose steps stop shrinking takes shorter ones."""
        assumed, n = self._assumed, self._model.n_states
        share, before = np.ones((series.runs or 1, 1)), np.inf
        for _ in range(_MOST_PASSES):
            fit = smooth_through(assumed, self._local, series, self._followed, jumps)
            if not self._model.nonlinear:
                return fit
            jumps, step = fit.jumps, np.concatenate([fit.start[None, :, :n], fit.z[..., :n]]) - self._x
            moves = np.abs(step[1:]) / (fit.sigma[..., :n] + _FINEST * assumed.sizes[:n])
            if (move := moves.max((0, 2))[:, None]).max() < _CONVERGED:
                return fit
            share, before = np.where(move < before, np.minimum(1.25 * share, 1.0), share / 2), move
            self._x = self._x + share * step
            if self._d is not None:
                start = assumed.named(fit.start[:, n:], fit.free[0])["disturbance"]
                d = self._acting(assumed.named(fit.z[..., n:], fit.free)["disturbance"], start)
                self._d = self._d + share * (d - self._d)
        row, run, _ = np.unravel_index(moves.argmax(), moves.shape)
        warnings.warn(
            f"the smoother has not converged in {_MOST_PASSES} linearisations: the last moved tick {row + 1}"
            f"{f' of run {run}' * bool(series.runs)} by {moves.max():.2g} sigmas. The model is far from linear within "
            "the estimate's error there, so do not trust it: give a better x0 and P0, or smooth a shorter stretch",
            stacklevel=6,
        )
        return fit

    def _acting(self, d: Array | None, start: Array | float) -> Any:
        """The disturbance in the step to each row."""
        if d is None or not self._assumed.leads:
            return d
        return np.concatenate([np.broadcast_to(start, d[:1].shape), d[:-1]])

    def _local(self, k: int, u: Array | None) -> tuple[Matrices, Array | float, Array | float]:
        model, M = self._model, self._model.at(k)
        if isinstance(model, NonlinearModel):
            before, now = of_row(self._x, k - 1), of_row(self._x, k)
            d = None if self._d is None else of_row(self._d, k - 1)
            predicted, A, E = model.dynamics.step_tangent(k, before, held(model.dynamics, u), d)
            expected, C, _ = model.dynamics.output_tangent(k, now, sampled(model.dynamics, u))
            drive = predicted - apply(A, before) - (0.0 if d is None else apply(E, d))
            return M._replace(A=A, C=C, E=M.E if d is None else E), drive, expected - apply(C, now)
        return M, *known_terms(M, model.operating_point, u)


def _spread(jumps: Array, used: Array) -> Array:
    """A jump may have come at any tick since the channels that show it were last used."""
    jumps = np.array(np.broadcast_to(jumps, (*used.shape[:2], 1)))
    last_used = latest(used, -1)
    for row, run, _ in np.argwhere(jumps[1:]):
        rows = slice(last_used[row, run, used[row + 1, run]].min(initial=row) + 1, row + 1)
        jumps[rows, run] = np.maximum(jumps[rows, run], jumps[row + 1, run])
    return jumps
