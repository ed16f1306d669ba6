"""The unscented Kalman filter (Julier and Uhlmann, 1997), with van der Merwe's scaled points and additive noise.

The points are ``x`` and ``x ± γ L``, where ``L`` is the Cholesky factor of ``P`` and ``γ² = α² (n + κ)``. Let ``G``
hold the halved differences of a function's values at opposite points, over ``γ``, and ``c`` their means less the
central value. The weighted sums of the textbook then come to::

    mean = f(x) + δ        covariance = G Gᵀ + Σ c cᵀ / γ² + (β − α²) δ δᵀ        δ = Σ c / γ²

and the covariance with the state is ``L Gᵀ``. So ``G`` is the linear part, as a root, and the rest is more noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bdfault.core.estimators import beliefs
from bdfault.core.estimators.base import Estimate, report
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.gaussian import Gain, RootGain
from bdfault.core.estimators.kalman import Kalman
from bdfault.core.estimators.linearising import held, sampled
from bdfault.core.models.functions import NotFiniteError
from bdfault.core.models.model import Model
from bdfault.core.models.nonlinear import NonlinearModel
from bdfault.core.models.scales import information, is_wide
from bdfault.core.numerics import arguments
from bdfault.core.numerics.factors import ROUNDING, beside, cholesky, condition, root_of, square, triangular
from bdfault.core.numerics.linalg import Array, apply, mul, outer, sandwich, whitener


class Transformed(NamedTuple):
    mean: Array
    G: Array
    noise: Array  # the covariance of what is not linear


class Ukf(Kalman):
    """The unscented Kalman filter, which follows a nonlinear model's curvature and needs no Jacobians."""

    def __init__(self, model: Model, *, alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0) -> None:
        super().__init__(model)
        n, alpha = model.n_states, arguments.positive(alpha, "alpha")
        self._gamma = alpha * np.sqrt(n + arguments.number(kappa, "kappa", -n, strict=True))
        self._excess = arguments.number(beta, "beta") - alpha**2
        if self._excess + self._gamma**2 / n < -1e-12:
            raise ValueError("with this beta and kappa a covariance could turn negative: make beta ≥ −alpha² kappa / n")

    def _step_linearised(
        self, model: NonlinearModel, state: Belief, k: int, y: Array, u: Array | None, valid: Array | None
    ) -> tuple[Belief, Estimate]:
        view, dynamics = self._view(k, valid), model.dynamics
        x, G, noise = self._transform(
            lambda x, u: dynamics.step(k, x, u), state.x, _lower(state), held(dynamics, u), state.rooted
        )
        prior = beliefs.spread(x, G, noise, view.Q, view.sharpness)

        L = _lower(prior)  # the points are drawn again, so that they carry Q too
        expected, Z, noise = self._transform(
            lambda x, u: dynamics.output(k, x, u), x, L, sampled(dynamics, u), prior.rooted
        )
        r = y - expected
        if valid is not None:
            r, Z, noise = apply(view.rows, r), mul(view.rows, Z), sandwich(view.rows, noise)
        R = noise + view.R
        gain: Gain
        if prior.rooted or is_wide(np.ones(x.shape[-1]), information(Z, view.R)):
            K, W, root = condition(beside(Z, root_of(R)), beside(L, np.zeros((L.shape[-1], len(view.R)))))
            belief, gain = Belief.from_root(x + apply(K, r), root), RootGain(K, W)
        else:
            W = whitener(square(Z) + R)
            seen = mul(L, mul(W, Z).mT)
            gain = Gain(mul(seen, W), W)
            belief = Belief.plain(x + apply(gain.K, r), prior.P - square(seen))
        return belief, report(view, belief.x, belief.P, r, gain, len(view.R))

    def _transform(
        self, function: Callable[..., Array], x: Array, L: Array, u: Array | None, wide: bool
    ) -> Transformed:
        n, runs = x.shape[-1], np.broadcast_shapes(x.shape[:-1], L.shape[:-2], () if u is None else u.shape[:-1])
        points = np.empty((*runs, 2 * n + 1, n), order="F")
        points[..., 0, :] = x
        reach = (self._gamma * L).mT
        np.add(x[..., None, :], reach, out=points[..., 1 : n + 1, :])
        np.subtract(x[..., None, :], reach, out=points[..., n + 1 :, :])
        try:
            values = function(
                points.reshape((-1, n), order="F"), np.tile(u.T, 2 * n + 1).T if u is not None and u.ndim > 1 else u
            )
        except NotFiniteError as error:
            raise NotFiniteError(f"{error}. This is a sigma point, which a smaller alpha or P0 brings nearer") from None
        values = values.reshape((*runs, 2 * n + 1, -1), order="F").mT
        middle, above, below = values[..., :1], values[..., 1 : n + 1], values[..., n + 1 :]
        bends, G = np.add(above, below, order="F"), np.subtract(above, below, order="F")
        bends -= 2 * middle
        if wide:  # its rounding is no curvature
            bends *= np.abs(bends) > 2 * ROUNDING * (np.abs(above) + np.abs(below))
        bends *= 0.5 / self._gamma
        G *= 0.5 / self._gamma
        shift, noise = bends.sum(-1) / self._gamma, square(bends)
        noise += outer(shift, self._excess * shift)
        return Transformed(middle[..., 0] + shift, G, noise)


def _lower(belief: Belief) -> Array:
    return triangular(belief.factor()) if belief.rooted else cholesky(belief.P)
