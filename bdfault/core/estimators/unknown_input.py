"""What the unknown-input filters share: the conditions for their existence, and the estimate of the disturbance."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.estimators.base import Estimate, Estimator
from bdfault.core.models.model import Model
from bdfault.core.models.structure import describe_roots, invariant_zeros, not_decaying
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, diagonal, mul, whitener


class DivergenceWarning(UserWarning):
    """The filter exists, but its error will not die out."""


class UnknownInputEstimator(Estimator):
    """Base of the filters whose error does not depend on ``d`` or ``f``."""

    rejects_faults = True
    linear = True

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

    def start_extra(self) -> dict[str, Array]:
        return {"disturbance": np.zeros(self.model.n_disturbances)}

    def _step_alike(self, state: Any, k: int, y: Array, u: Array | None, valid: Array | None) -> tuple[Any, Estimate]:
        if self.model.time_varying:
            self._view(k, None).require_rank_condition(k)
        return super()._step_alike(state, k, y, u, valid)


class InputStage(NamedTuple):
    """The weighted least-squares fit of ``d`` to a residual ``r = N d + noise``."""

    G: Array  # d = G r
    P_d: Array
    d: Array
    residual: Array  # r − N d, which no disturbance can move
    weight: Array


def input_stage(N: Array, W: Array, r: Array) -> InputStage:
    """``P_d = (Nᵀ S⁻¹ N)⁻¹`` and ``G = P_d Nᵀ S⁻¹``, from the whitener ``W`` of ``S``."""
    white = mul(W, N)
    root = whitener(mul(white.mT, white))
    taken = mul(root, white.mT, W)
    G = mul(root.mT, taken)
    d = apply(G, r)
    left = W - mul(white, G)
    # Where the disturbance takes up a channel whole, only rounding error is left of it.
    weight = mul(left.mT, left)
    alive = diagonal(weight) > 1e-20 * (W * W).sum(-2)
    return InputStage(G, mul(root.mT, root), d, r - apply(N, d), weight * alive[..., None] * alive[..., None, :])


def free_dof(view: View) -> int:
    """The degrees of freedom that the disturbance leaves in the residual."""
    channels, seen = view.decoupling.N.shape
    return channels - seen
