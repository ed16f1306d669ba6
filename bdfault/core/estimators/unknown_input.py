"""What the unknown-input filters share: the conditions for their existence, and the estimate of the disturbance."""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.estimators.base import Estimate, Estimator, Whitened, report
from bdfault.core.estimators.beliefs import Belief, predict
from bdfault.core.estimators.gaussian import Gain, RootGain
from bdfault.core.models.model import Model
from bdfault.core.models.structure import describe_roots, invariant_zeros, not_decaying
from bdfault.core.models.view import View
from bdfault.core.numerics.factors import above, beside, condition, product, root_of, square
from bdfault.core.numerics.linalg import Array, apply, eye, mul, outer, whitener


class DivergenceWarning(UserWarning):
    """The filter exists, but its error will not die out."""


class UnknownInputEstimator(Estimator):
    """Base of the filters whose error does not depend on ``d`` or ``f``."""

    rejects_faults = True
    linear = True
    _passes = 4  # the prediction lacks d, so it may be far from where a nonlinear model should be linearised

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        view = self._view(1, None)
        view.require_rank_condition(1 if model.time_varying else None)
        if not model.time_varying and (zeros := not_decaying(invariant_zeros(view))).size:
            warnings.warn(
                f"{type(self).__name__} will not converge: (A, E, C) has the invariant zero {describe_roots(zeros)} "
                "on or outside the unit circle. Add a sensor, or use the 'augmented' estimator",
                DivergenceWarning,
                stacklevel=2,
            )

    def start(self) -> Any:
        return self._prior

    def start_extra(self) -> dict[str, Array]:
        return {"disturbance": np.zeros(self.model.n_disturbances)}

    def about(self, state: Any) -> tuple[Array, Array | None]:
        return state.x, np.zeros(self.model.n_disturbances)

    def _admit(self, view: View, k: int) -> None:
        if view.decoupling.blind:
            View(view.whole, reject_faults=True, first=self._first_view).require_rank_condition(k)

    def _step_alike(self, state: Any, k: int, y: Array, u: Array | None, valid: Array | None) -> tuple[Any, Estimate]:
        if self.model.time_varying and not self.model.nonlinear:
            self._view(k, None).require_rank_condition(k)
        return super()._step_alike(state, k, y, u, valid)


class InputStage(NamedTuple):
    """The weighted least-squares fit of ``d`` to a residual ``r = N d + noise``."""

    G: Array  # d = G r
    P_d: Array
    d: Array
    residual: Array  # r − N d, which no disturbance can move
    gain: Gain  # G again, with a root of that residual's weight


class DecoupledStep(NamedTuple):
    belief: Belief
    stage: InputStage
    link: Array  # V, by which the estimate of d moves the state; or from root_step, the root of [x; d]


class Absorption(NamedTuple):
    G: Array  # a left inverse of C E
    M: Array  # E G
    Z: Array  # I − M C, so that Z E = 0


@lru_cache(maxsize=256)
def absorption(view: View, as_published: bool = False) -> Absorption:
    """The print takes ``G = (C E)⁺``, which weighs channels by their units. The default weighs them by their noise."""
    G = view.left_inverse(view.rows) if as_published else view.best_inverse
    M, identity = view.decoupling.E @ G, eye(len(view.A))
    return Absorption(G, M, product(beside(identity, -M), above(identity, view.C)))


def decoupled_prior(state: Belief, view: View, Bu: Array | float) -> Belief:
    """The prediction that ignores ``d``. It has a root if it is wide, or if cancelling ``d`` will make it so."""
    prior = predict(state, view.A, Bu, view.decoupling.Q, view.sharpness, view.changing)
    if prior.rooted or not view.resolves_poorly:
        return prior
    return Belief.from_root(prior.x, beside(product(view.A, state.factor()), root_of(view.decoupling.Q)))


def input_stage(N: Array, W: Array, r: Array) -> InputStage:
    """``P_d = (Nᵀ S⁻¹ N)⁻¹`` and ``G = P_d Nᵀ S⁻¹``, from the whitener ``W`` of ``S``."""
    white = mul(W, N)
    root = whitener(mul(white.mT, white))
    G = mul(root.mT, mul(root, white.mT, W))
    d = apply(G, r)
    return InputStage(G, mul(root.mT, root), d, r - apply(N, d), Gain(G, W - mul(white, G)))


def root_step(prior: Belief, view: View, r: Array) -> DecoupledStep:
    """The best decoupled update in square roots, which the equal filters share.

    With ``e`` the prior's error, ``x⁻ + M r`` is off by ``Z e − M v``, and ``G r`` by ``−G (C e + v)``. Both are then
    corrected by the part of ``C e + v`` that the disturbance leaves free.
    """
    (G, M, Z), free, L, n = absorption(view), view.free, prior.factor(), len(view.A)
    noise = beside(product(view.C, L), view.R_root)
    errors = above(beside(product(Z, L), -product(M, view.R_root)), -product(G, noise))
    K, W, root = condition(product(free, noise), errors)
    M, G = M + mul(K[..., :n, :], free), G + mul(K[..., n:, :], free)
    d = apply(G, r)
    stage = InputStage(G, square(root[..., n:, :]), d, r - apply(view.decoupling.N, d), RootGain(G, mul(W, free)))
    return DecoupledStep(Belief.from_root(prior.x + apply(M, r), root[..., :n, :n]), stage, root)


def report_decoupled(view: View, belief: Belief, r: Array, gain: Gain, d: Array, dof: int | None = None) -> Estimate:
    """The outputs, for ``d`` in the view's basis. By default ``dof`` is what the disturbance leaves."""
    dof = view.n_free if dof is None else dof
    out = report(view, belief.x, belief.P, r, gain, dof, disturbance=apply(view.decoupling.basis, d))
    if dof > view.n_free or view.all_testable:
        return out
    # Where the disturbance takes up a channel whole, only rounding error is left of it.
    tested = out._replace(weight=out.weight * outer(view.testable, view.testable))
    return Whitened.of(tested, out.W * view.testable[..., None, :]) if isinstance(out, Whitened) else tested
