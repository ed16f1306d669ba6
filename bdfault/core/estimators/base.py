"""The step interface that every estimator follows."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bdfault.core.estimators.beliefs import Belief, begin
from bdfault.core.estimators.gaussian import Gain, RootGain
from bdfault.core.estimators.linearising import About, Linearised
from bdfault.core.models import extras
from bdfault.core.models.local import OneByOne
from bdfault.core.models.model import Model, require_model
from bdfault.core.models.nonlinear import NonlinearModel
from bdfault.core.models.view import View
from bdfault.core.numerics import tree
from bdfault.core.numerics.factors import above, product, root_of, square
from bdfault.core.numerics.linalg import Array, SingularError, apply, diagonal, dot

SINGULAR_CURE = (
    "the residual's covariance C P Cᵀ + R is singular: a channel without noise measures something that is already "
    "known exactly. Give that channel a small variance in R, or add process noise in Q"
)
_MOST_VIEWS = 4096
_MOST_KEPT = 1e7  # numbers in all the views that are kept, roughly
# A model's first view, and its views with and without F, which all its estimators share.
_VIEWS: WeakKeyDictionary[Model, tuple[View, dict[Any, View], dict[Any, View]]] = WeakKeyDictionary()
_NOTHING: Mapping[str, Array] = MappingProxyType({})


class Estimate(NamedTuple):
    """What one step reports. Each array may have a leading axis of runs."""

    x: Array
    P: Array
    residual: Array  # the part of y that was not foreseen; zero on a missing channel
    weight: Array  # the (pseudo-)inverse of the residual's covariance
    dof: Array | int  # the rank of that weight
    extra: Mapping[str, Array] = _NOTHING  # what only this filter knows, by port name


class Whitened(Estimate):
    """An estimate from a wide belief, whose NIS and score need a root of the weight: ``weight = Wᵀ W``."""

    W: Array

    @classmethod
    def of(cls, out: Estimate, W: Array) -> "Whitened":
        whitened = cls(*out)
        whitened.W = W
        return whitened

    def _replace(self, /, **changes: Any) -> Any:
        out = Estimate(*self)._replace(**changes)
        return out if "weight" in changes else Whitened.of(out, self.W)


def weight_root(out: Estimate) -> Array | None:
    """The root to give to :func:`normalised_residual`, if this estimate needs one."""
    return out.W if isinstance(out, Whitened) else None


def combine(outs: Sequence[Estimate], join: Callable[[list[Any], Any], Any], first: Estimate) -> Estimate:
    """``join(trees, template)`` for estimates, which keeps the roots of their weights."""
    out = join([Estimate(*one)._replace(extra=dict(one.extra)) for one in outs], first)
    if not any(isinstance(one, Whitened) for one in outs):
        return out
    roots = [one.W if isinstance(one, Whitened) else root_of(one.weight).mT for one in outs]
    return Whitened.of(out, join(roots, first.weight))


def normalised_residual(residual: Array, weight: Array, W: Array | None = None) -> tuple[Array, Array]:
    """The NIS, and each channel's score: its best estimate of a fault, in sigmas (Baarda's w-test).

    ``W`` is a root of the weight, which keeps the digits of a residual that is huge in some direction.
    """
    if W is None:
        weighted = apply(weight, residual)
        nis = dot(residual, weighted)
    else:
        white = apply(W, residual)
        nis, weighted = dot(white, white), apply(W.mT, white)
    precision = diagonal(weight)
    return nis, weighted / np.sqrt(np.where(precision > 0, precision, np.inf))


class Estimator:
    """Base of all estimators. A subclass defines :meth:`start` and :meth:`update`.

    An estimator keeps no state of its own: :meth:`step` takes a state and returns the next. The state is arrays in
    tuples or named tuples. Every array may gain a leading axis of runs, and what lacks it is shared by all runs.

    One that also defines :meth:`about` runs on a nonlinear model, which is linearised for it at each tick.
    """

    #: Whether the sensor-fault directions ``F`` are projected out of the measurement before ``update`` sees it.
    rejects_faults: ClassVar[bool] = False
    #: Whether the state's matrices ignore the data, and its vectors and the outputs are linear in the data.
    linear: ClassVar[bool] = False
    #: Whether ``update`` takes a view whose ``A``, ``C`` and ``E`` have an axis of runs. If not, the runs of a
    #: nonlinear model are stepped one by one.
    takes_stacks: ClassVar[bool] = False
    _passes = 1  # of a nonlinear model's update, each linearised about the result of the last
    _enough = 0.02  # the sigmas of linearisation error at a run's result, below which it needs no further pass

    def __init__(self, model: Model) -> None:
        self.model = require_model(model)
        if unheeded := extras.used(model):
            raise ValueError(
                f"this would ignore the model's {' and '.join(unheeded)}: give that model to estimate(), replay() or "
                "an estimator block, as their first, or else leave that out"
            )
        if model not in _VIEWS:
            _VIEWS[model] = View.first_of(model), {}, {}
        self._first_view, *kept = _VIEWS[model]
        self._views: dict[bytes | None, View] = {} if model.time_varying else kept[self.rejects_faults]
        if model.nonlinear and type(self).about is Estimator.about and type(self) is not Estimator:
            raise ValueError(
                f"{type(self).__name__} cannot run on a nonlinear model, since it does not say where to linearise: "
                "define its method about(state), or give it model.linearised()"
            )

    def start(self) -> Any:
        """The state at tick 0."""
        raise NotImplementedError(f"{type(self).__name__} must define start()")

    def start_extra(self) -> dict[str, Array]:
        """The outputs that only this filter has, at tick 0. Their names become ports."""
        return {}

    def update(self, state: Any, view: View, y: Array, Bu: Array | float) -> tuple[Any, Estimate]:
        """Predict and correct. ``view`` and ``y`` hold the measured channels only, which may be none."""
        raise NotImplementedError(f"{type(self).__name__} must define update()")

    def about(self, state: Any) -> tuple[Array, Array | None]:
        """The estimate of ``x`` in this state, and that of ``d`` if ``update`` uses ``view.E``, or else ``None``."""
        raise NotImplementedError(f"{type(self).__name__} must define about()")

    @cached_property
    def first(self) -> Estimate:
        """The outputs at tick 0, before any measurement."""
        m = self.model.n_outputs
        return Estimate(self.model.x0, self.model.P0, np.zeros(m), np.zeros((m, m)), 0, self.start_extra())

    @property
    def n_channels(self) -> int:
        """The width of ``y``."""
        return self.model.n_outputs

    def step(
        self, state: Any, k: int, y: Array, u: Array | None = None, valid: Array | None = None
    ) -> tuple[Any, Estimate]:
        """Go from tick ``k − 1`` to ``k``, given ``y[k]``, the input held before it, and which channels are valid."""
        try:
            if valid is None or valid.all():
                return self._step_alike(state, k, y, u, None)
            y = np.where(valid, y, 0.0)
            if valid.ndim == 1 or (valid == valid[0]).all():
                return self._step_alike(state, k, y, u, valid if valid.ndim == 1 else valid[0])
            return self._step_in_groups(state, k, y, u, valid)
        except SingularError:
            raise SingularError(f"at tick {k} {SINGULAR_CURE}") from None

    def _ahead(self, state: Any, valid: Array | None, count: int) -> Any:
        """A state whose matrices are stacks of those before each of the next ticks, if a linear filter can tell."""
        return None

    def _view(self, k: int, valid: Array | None) -> View:
        key, matrices = None if valid is None else valid.tobytes(), self.model.at(k)
        view = self._views.get(key)
        if view is None or view.whole is not matrices:
            if len(self._views) > min(_MOST_VIEWS, _MOST_KEPT / sum(matrices.C.shape) ** 2):
                self._views.clear()
            before, view = view, View(matrices, valid, reject_faults=self.rejects_faults, first=self._first_view)
            self._views[key] = view if before is None else view.following(before)
        return view

    @cached_property
    def _prior(self) -> Belief:
        """The model's ``x0`` and ``P0``."""
        return begin(self.model.x0, self.model.P0, self._first_view.sharpness)

    def _step_alike(self, state: Any, k: int, y: Array, u: Array | None, valid: Array | None) -> tuple[Any, Estimate]:
        """The step for runs that all have the same channels."""
        if isinstance(self.model, NonlinearModel):
            return self._step_linearised(self.model, state, k, y, u, valid)
        return self.update(state, *self._known(self._view(k, valid), y, u))

    def _known(self, view: View, y: Array, u: Array | None) -> tuple[View, Array, Array | float]:
        """What ``update`` takes, for a linear model."""
        if (point := self.model.operating_point) is None:
            return view, *view.known(y, u)
        measured, Bu = view.known(y - point.level(view.whole), u)
        return view, measured, Bu + point.drive(view.whole)

    def _step_linearised(
        self, model: NonlinearModel, state: Any, k: int, y: Array, u: Array | None, valid: Array | None
    ) -> tuple[Any, Estimate]:
        usual, dynamics, at = self._view(k, valid), model.dynamics, About(*self.about(state))
        step = Linearised.about(dynamics, usual.whole, k, at, u)
        after, out = self._update_each(state, k, step, usual, y)
        for _ in range(self._passes - 1):
            if (
                better := step.nearer(
                    dynamics, usual, k, at, u, About(out.x, out.extra.get("disturbance")), self._enough
                )
            ) is None:
                break
            step = better
            after, out = self._update_each(state, k, step, usual, y)
        return after, out

    def _update_each(self, state: Any, k: int, step: Linearised, usual: View, y: Array) -> tuple[Any, Estimate]:
        if step.A.ndim == step.C.ndim == step.E.ndim == 2:
            view, measured, drive = step.seen(usual, y)
            self._admit(view, k)
            return self.update(state, view, measured, drive)
        if self.takes_stacks:
            with contextlib.suppress(OneByOne):
                return self.update(state, *step.seen(usual, y))
        runs, template = np.arange(len(step.C)), self._template[0]
        parts = [
            self._update_each(tree.take(state, template, run), k, step.of_run(run), usual, y[run] if y.ndim > 1 else y)
            for run in runs.tolist()
        ]
        return self._merged(parts, list(runs[:, None]))

    def _admit(self, view: View, k: int) -> None:
        """Raise if the filter does not exist for one run's linearisation."""

    def _step_in_groups(self, state: Any, k: int, y: Array, u: Array | None, valid: Array) -> tuple[Any, Estimate]:
        template = self._template
        groups, parts = group_rows(valid), []
        for runs in groups:
            u_part = u if u is None or u.ndim == 1 else tree.pick(u, runs)
            part = self._step_alike(tree.take(state, template[0], runs), k, tree.pick(y, runs), u_part, valid[runs[0]])
            parts.append(part)
        return self._merged(parts, groups)

    def _merged(self, parts: list[tuple[Any, Estimate]], groups: list[Array]) -> tuple[Any, Estimate]:
        template, (states, outs) = self._template, zip(*parts, strict=True)
        out = combine(outs, lambda trees, one: tree.merge(trees, groups, one), template[1])
        return tree.merge(states, groups, template[0]), out

    @cached_property
    def _template(self) -> tuple[Any, Estimate]:
        return self.start(), self.first


def group_rows(flags: Array) -> list[Array]:
    """The row numbers of a boolean matrix, grouped by equal rows."""
    order = np.lexsort(flags.T)
    ordered = flags[order]
    return np.split(order, np.flatnonzero((ordered[1:] != ordered[:-1]).any(-1)) + 1)


def report(
    view: View, x: Array, P: Array, r: Array, weight: Array | Gain, dof: Array | int, **extra: Array
) -> Estimate:
    """An :class:`Estimate` from a residual and its weight, or the gain that has it, over the view's channels only."""
    if isinstance(weight, RootGain):
        W, m = product(weight.W, view.rows), len(view.whole.R)
        W = above(W, np.zeros((m - W.shape[-2], m)))
        return Whitened.of(Estimate(x, P, view.spread(r), square(W.mT), dof, extra), W)
    matrix = weight.weight if isinstance(weight, Gain) else weight
    return Estimate(x, P, view.spread(r), view.spread_matrix(matrix), dof, extra)
