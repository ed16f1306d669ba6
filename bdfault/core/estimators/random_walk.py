"""What the augmented and two-stage filters share: ``d`` and ``f`` as one random walk ``b = [d; f]``."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.beliefs import Belief, begin, fuse, predict
from bdfault.core.estimators.gaussian import Gain
from bdfault.core.models import scales
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.model import Model
from bdfault.core.models.structure import noticeable
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments
from bdfault.core.numerics.factors import above, beside
from bdfault.core.numerics.linalg import Array, apply, eye, mul

# Unless told otherwise, the walk covers in this many ticks the step that the sensors notice in as many.
_HORIZON = 16
_WIDE_PRIOR = 1e6 * _HORIZON  # times the variance of one step


class Walk(NamedTuple):
    """How a random walk ``b`` joins the model at one tick."""

    E: Array  # into the state
    F: Array  # into the measurement
    Qb: Array
    Qxb: Array
    sharpness: Array  # of [x; b]
    changing: bool


def joint_matrices(view: View | Matrices, E: Array, F: Array, Qb: Array, Qxb: Array) -> tuple[Array, Array, Array]:
    """``A``, ``C`` and ``Q`` for ``[x; b]``."""
    n, size = E.shape[-2], sum(E.shape[-2:])
    A = above(beside(view.A, E), eye(size)[n:])
    return A, beside(view.C, F), above(beside(view.Q, Qxb), beside(Qxb.T, Qb))


def joint_step(state: Belief, view: View, y: Array, Bu: Array | float, walk: Walk) -> tuple[Belief, Array, Gain]:
    """The Kalman filter's step on ``[x; b]``, with its residual and gain."""
    A, C, Q = joint_matrices(view, walk.E, walk.F, walk.Qb, walk.Qxb)
    prior = predict(state, A, with_zeros(Bu, A.shape[-1]), Q, walk.sharpness, walk.changing)
    r = y - apply(C, prior.x)
    belief, gain = fuse(prior, C, view.R, r)
    return belief, r, gain


def default_walk(model: Model) -> Array:
    """For each ``d`` and then each ``f``, the variance of its step unless told otherwise."""
    return noticeable(model.at(1), _HORIZON) / _HORIZON


class WalkSharpness:
    """How finely the sensors can resolve ``[x; b]``, for a walk like this one at the model's first tick."""

    def __init__(self, model: Model, first: View, E: Array, F: Array, Qb: Array, Qxb: Array) -> None:
        self._first = scales.sharpness(*joint_matrices(first, E, F, Qb, Qxb), first.R)
        self._changing = first.changing or (model.time_varying and not self._first.all())

    def at(self, view: View, E: Array, F: Array) -> tuple[Array, bool]:
        """A :class:`Walk`'s ``sharpness`` and ``changing``."""
        if not self._changing:
            return self._first, False
        now = np.concatenate([view.sharpness, scales.information(mul(view.C, E) + F, view.R)])
        return np.maximum(self._first, now), True


class RandomWalkEstimator(Estimator):
    """Base of the filters that carry the disturbance and the sensor faults as states."""

    linear = True

    def __init__(
        self,
        model: Model,
        *,
        Qd: ArrayLike | None = None,
        Pd0: ArrayLike | None = None,
        Qxd: ArrayLike | None = None,
        Qf: ArrayLike | None = None,
        Pf0: ArrayLike | None = None,
    ) -> None:
        super().__init__(model)
        n, p, q = model.n_states, model.n_disturbances, model.n_faults
        for name, value in {"Qd": Qd, "Pd0": Pd0, "Qxd": Qxd, "Qf": Qf, "Pf0": Pf0}.items():
            if value is not None and not (q if "f" in name else p):
                raise ValueError(f"{name} is given, but the model has no {'F' if 'f' in name else 'E'}: add it")
        d, f = np.split(default_walk(model), [p])

        def given(value: ArrayLike | None, name: str, default: Array) -> Array:
            return np.diag(default) if value is None else arguments.covariance(value, name, len(default))

        self._Qb = block_diag(given(Qd, "Qd", d), given(Qf, "Qf", f))
        self._Pb0 = block_diag(given(Pd0, "Pd0", d * _WIDE_PRIOR), given(Pf0, "Pf0", f * _WIDE_PRIOR))
        self._Qxb = np.zeros((n, p + q))
        if Qxd is not None and np.any(arguments.real_array(Qxd, "Qxd")):
            self._Qxb[:, :p] = arguments.matrix(Qxd, "Qxd", n, p, "one row a state and one column a disturbance")
            joint = np.block([[model.at(1).Q, self._Qxb], [self._Qxb.T, self._Qb]])
            arguments.covariance(joint, "[[Q, Qxd], [Qxd.T, Qd]]", n + p + q)
        first = self._first_view
        self._sharpness = WalkSharpness(model, first, *entries(first), self._Qb, self._Qxb)

    def start_extra(self) -> dict[str, Array]:
        return self._named(np.zeros(len(self._Qb)))

    @cached_property
    def _joint_prior(self) -> Belief:
        x0, P0 = np.r_[self.model.x0, np.zeros(len(self._Qb))], block_diag(self.model.P0, self._Pb0)
        return begin(x0, P0, self._walk(self._first_view).sharpness)

    def _walk(self, view: View) -> Walk:
        E, F = entries(view)
        return Walk(E, F, self._Qb, self._Qxb, *self._sharpness.at(view, E, F))

    def _named(self, b: Array) -> dict[str, Array]:
        p = self.model.n_disturbances
        return {"disturbance": b[..., :p], "fault": b[..., p:]}


def entries(view: View | Matrices) -> tuple[Array, Array]:
    """How ``b`` enters the state and the measurement: ``[E 0]`` and ``[0 F]``."""
    (n, p), (m, q) = view.E.shape[-2:], view.F.shape
    return beside(view.E, np.zeros((n, q))), np.hstack([np.zeros((m, p)), view.F])


def with_zeros(Bu: Array | float, size: int) -> Array | float:
    """The drive of a state that was lengthened to ``size``."""
    if isinstance(Bu, float):
        return Bu
    longer = np.zeros((*Bu.shape[:-1], size), order="F")
    longer[..., : Bu.shape[-1]] = Bu
    return longer
