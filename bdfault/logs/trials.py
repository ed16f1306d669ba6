"""Kalman filters that try many settings of the noise at once, with a gate that no fault can pull them through."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from bdfault.core.estimators import beliefs
from bdfault.core.estimators.base import Estimate, Estimator
from bdfault.core.estimators.gaussian import only
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, diagonal, eye, outer
from bdfault.logs.start import WIDE

GATE = float(chdtri(1, 1e-6))  # on the square of a normalised residual
PATIENCE = 6  # a channel's samples in a row beyond the gate, after which a gated filter lets go of what it believed


class _State(NamedTuple):
    row: int
    belief: beliefs.Belief
    refusals: Array  # each channel's samples in a row beyond the gate


class Filters(Estimator):
    """Kalman filters from wide priors, each with its own factors on the sigmas. Their residuals come out whitened."""

    def __init__(self, model: Model, Q: Array, R: Array, resolved: Array, breaks: Any, gated: bool) -> None:
        super().__init__(model)
        self._Q, self._R, self._resolved, self._breaks, self._gated = outer(Q, Q), outer(R, R), resolved, breaks, gated
        self._sharper = 1 / min((R**2).min(), 1.0)
        self._wide = WIDE * np.maximum((R**2).max(), 1.0) * resolved

    def start(self) -> _State:
        return _State(0, beliefs.Belief.plain(self.model.x0, 0 * self._wide), np.zeros(self._R.shape[:2]))

    def update(self, state: _State, view: View, y: Array, Bu: Array | float) -> tuple[_State, Estimate]:
        row, belief, refusals = state
        Q = view.Q + self._wide + 0 * self._Q if not row or row in self._breaks else self._Q * view.Q
        sharpness = view.sharpness * self._sharper
        prior = beliefs.predict(belief, view.A, Bu, Q, sharpness)
        if not y.size:
            return _State(row + 1, prior, refusals), Estimate(prior.x, prior.P, y, eye(0), 0)
        C, channels, r = view.C, view.channels, y - apply(view.C, prior.x)
        R = view.R * (self._R if len(C) == self._R.shape[-1] else self._R[:, channels[:, None], channels])
        if not self._gated:
            belief, white, log_variance = _whitened(prior, C, R, r)
            return _State(row + 1, belief, refusals), _outputs(belief, white, log_variance=log_variance)
        variance = prior.variances(C) + diagonal(R)
        z = r / np.sqrt(variance)
        passed, refusals = z * z <= GATE, refusals.copy()
        refusals[:, channels] = (refusals[:, channels] + 1) * ~passed
        if passed.all():
            belief, white, log_variance = _whitened(prior, C, R, r)
        else:  # a refused sample costs as much as one on the gate
            belief, white, log_variance = _whitened(prior, *only(passed, C, R), r * passed)
            white = np.where(passed, white, np.sqrt(GATE))
            log_variance = np.where(passed, log_variance, np.log(variance))
            if (lost := (refusals >= PATIENCE).any(-1)).any():
                miss = np.where(lost, (r * r / view.R.diagonal().clip(1e-300)).max(-1), 0.0)
                belief = beliefs.predict(belief, eye(len(view.A)), 0.0, miss[:, None, None] * self._resolved, sharpness)
                refusals[lost] = 0
        return _State(row + 1, belief, refusals), _outputs(belief, white, z=z, log_variance=log_variance)


def _whitened(prior: beliefs.Belief, C: Array, R: Array, r: Array) -> tuple[beliefs.Belief, Array, Array]:
    """The update, and each channel's residual in sigmas and its log variance, given the channels before it."""
    belief, gain = beliefs.fuse(prior, C, R, r)
    return belief, apply(gain.W, r), -2 * np.log(diagonal(gain.W))


def _outputs(belief: beliefs.Belief, white: Array, **extra: Array) -> Estimate:
    return Estimate(belief.x, belief.P, white, eye(0), white.shape[-1], extra)
