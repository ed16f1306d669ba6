"""``estimate()``: an estimator run over recorded arrays, with no diagram."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.estimators.base import SINGULAR_CURE, Estimate, Estimator, normalised_residual, weight_root
from bdfault.core.estimators.registry import make_estimator
from bdfault.core.models import names
from bdfault.core.models.model import Model
from bdfault.core.numerics.linalg import Array, sigmas_of
from bdfault.core.numerics.rows import first_not_finite
from bdfault.core.offline.leaping import Leap
from bdfault.core.offline.series import Series, checked_series
from bdfault.core.offline.stepping import step_through
from bdfault.core.offline.sweeping import Sweep
from bdfault.joining import shown

Roots = Sequence[tuple[slice, Array]]  # rows whose NIS needs a root of the weight, and that root


class Estimates:
    """What :func:`estimate` returns. Row ``i`` is tick ``i + 1``, after a leading axis of runs if ``y`` had one.

    Besides the attributes below, it has the filter's own outputs by name, such as ``disturbance`` or ``health``.
    An array that is the same for all runs is a read-only view of one copy.
    """

    def __init__(
        self, dt: float, columns: dict[str, Array], runs: int | None, roots: Roots = (), model: Model | None = None
    ) -> None:
        self._columns, self._runs, self._roots = columns, runs, roots
        #: The time of each row, in seconds.
        self.t: Array = dt * np.arange(1, len(columns["x"]) + 1)
        #: The estimate of the state.
        self.x = self._public("x")
        #: The covariance that the filter claims for it.
        self.P = self._public("P")
        #: The measurement minus its prediction, and 0 on a missing channel.
        self.residual = self._public("residual")
        #: The degrees of freedom of :attr:`nis`.
        self.dof = self._public("dof")
        #: The (pseudo-)inverse of the residual's covariance.
        self.weight = self._public("weight")
        #: The filter's own outputs, by name.
        self.extra = {name: self._public(name) for name in columns if name not in Estimate._fields}
        sizes = {"states": self.x.shape[-1], "outputs": self.residual.shape[-1]}
        self._names = {
            kind: getattr(model, kind, None) or names.defaults(kind, sizes.get(kind, 0)) for kind in names.LETTERS
        }
        #: The names of the states.
        self.states = self._names["states"]
        #: The names of the channels.
        self.channels = self._names["outputs"]
        #: The units of the states.
        self.units: tuple[str, ...] = ("",) * len(self.states) if model is None else model.units

    def plot(self, truth: ArrayLike | None = None, run: int = 0) -> Any:
        """A matplotlib figure of one run: each state with ± 2σ and any ``truth``, and each channel's score."""
        return shown("series").estimates_figure(self, truth, run)

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each run and time: each state by name, then ``sigma[NAME]`` and the rest."""
        frames, lead = shown("frames"), self.x.ndim - 1
        outputs = {name: getattr(self, name) for name in ("sigma", "residual", "score", "nis", "dof")} | self.extra
        columns = dict(zip(self.states, self.x.reshape(-1, len(self.states)).T, strict=True))
        for port, values in outputs.items():
            rows = values.reshape(self.x[..., 0].size, *values.shape[lead:])
            for name, column in frames.spread(port, rows, self._names.get(names.PORTS.get(port, ""), ())):
                columns[name + "_" * (name in columns)] = column
        return frames.over_time(self.t, columns, self._runs)

    @property
    def sigma(self) -> Array:
        """The standard deviation that the filter claims for each state."""
        return sigmas_of(self.P)

    @property
    def nis(self) -> Array:
        """The normalised residual squared: chi-square with ``dof`` degrees of freedom if the model is right."""
        return self._normalised[0]

    @property
    def score(self) -> Array:
        """Each channel's normalised residual: standard normal if the model is right."""
        return self._normalised[1]

    def __getattr__(self, name: str) -> Array:
        extra = vars(self).get("extra", {})
        if name not in extra:
            raise AttributeError(f"no output {name!r}; this estimator's own outputs are {list(extra)}")
        return extra[name]

    def __repr__(self) -> str:
        return (
            f"Estimates(x: {self.x.shape}, P, sigma, residual, nis, dof, score{''.join(', ' + n for n in self.extra)})"
        )

    @cached_property
    def _normalised(self) -> tuple[Array, Array]:
        residual, weight = self._columns["residual"], self._columns["weight"]
        nis, score = normalised_residual(residual, weight)
        for rows, W in self._roots:
            nis[rows], score[rows] = normalised_residual(residual[rows], weight[rows], W)
        return self._arrange(nis), self._arrange(score)

    def _public(self, name: str) -> Array:
        return self._arrange(self._columns[name])

    def _arrange(self, column: Array) -> Array:
        if self._runs is None:
            return column[:, 0]
        column = column.swapaxes(0, 1)
        return column if len(column) == self._runs else np.broadcast_to(column, (self._runs, *column.shape[1:]))


def estimate(
    method: str | type[Estimator], model: Model, y: ArrayLike, u: ArrayLike | None = None, **options: Any
) -> Estimates:
    """Run an estimator over measurements.

    :param method: a name from :data:`ESTIMATORS`, or an estimator's class
    :param model: the :class:`Model` that the estimator assumes
    :param y: the measurements, as ``(ticks, m)`` or ``(runs, ticks, m)``. ``y[i]`` is for tick ``i + 1``. Mark a
        missing sample with NaN, a mask, ``None`` or ``pd.NA``
    :param u: the inputs, for each run or for all. ``u[i]`` is held during the step before ``y[i]``. If the model has
        ``feedthrough="current"``, ``u`` needs one more row, for the last tick
    :param options: the estimator's own options
    :return: an :class:`Estimates`
    """
    estimator = make_estimator(method, model, **options)
    return filtered_by(estimator, checked_series(estimator, y, u, options))


def filtered_by(estimator: Estimator, series: Series) -> Estimates:
    recorder = _Columns(estimator.first, len(series.y), series.runs or 1)
    step_through(estimator, series, recorder.put, recorder.places)
    columns = recorder.arrays
    if not np.isfinite(columns["x"][-1]).all():
        tick = first_not_finite(columns["x"]) + 1
        raise ValueError(
            f"the estimate is not finite from tick {tick} on. Either it diverged (see bdfault.check), "
            f"or {SINGULAR_CURE}"
        )
    return Estimates(estimator.model.dt, columns, series.runs, recorder.roots, estimator.model)


class _Columns:
    """Each output over time, as ``(ticks, runs, ...)``. An output takes one run's room until runs differ in it."""

    def __init__(self, first: Estimate, ticks: int, runs: int) -> None:
        self._runs = runs
        self.roots: list[tuple[slice, Array]] = []
        self.arrays = {
            name: np.empty((ticks, 1, *np.shape(value)), dtype=int if name == "dof" else float)
            for name, value in named_outputs(first).items()
        }
        # These two always differ between runs. One allocation is much cheaper for the system to hand out than two.
        both = np.empty((ticks, len(first.x) + len(first.residual), runs)).mT
        self.arrays["x"], self.arrays["residual"] = np.split(both, [len(first.x)], axis=-1)

    def room(self, name: str, filled: int) -> Array:
        """The column with room for every run, and its first ticks kept."""
        column = self.arrays[name]
        if column.shape[1] != self._runs:
            shape = (len(column), *column.shape[2:], self._runs)
            wide = np.moveaxis(np.empty(shape, dtype=column.dtype), -1, 1)
            wide[:filled] = column[:filled]
            column = self.arrays[name] = wide
        return column

    def put(self, i: int, state: Any, out: Estimate) -> None:
        for name, value in named_outputs(out).items():
            column = self.arrays[name]
            if self._runs > 1 and np.ndim(value) == column.ndim - 1:
                column = self.room(name, i)
            column[i] = value
        if (W := weight_root(out)) is not None:
            self.roots.append((slice(i, i + 1), W))

    def places(self, span: slice, leap: Leap | Sweep) -> dict[str, Array]:
        """Keep the outputs of a leap that ignore the data, and say where the others go."""
        for name, value in leap.fixed.items():
            self.arrays[name][span] = value[:, None] if np.ndim(value) == 3 else value
        if leap.weight_root is not None:
            self.roots.append((span, leap.weight_root))
        return {name: self.room(name, span.start)[span] for name in leap.varying}


def named_outputs(out: Estimate) -> dict[str, Any]:
    return {"x": out.x, "P": out.P, "residual": out.residual, "weight": out.weight, "dof": out.dof, **out.extra}
