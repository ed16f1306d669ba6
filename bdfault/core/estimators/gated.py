"""A Kalman filter that drops measurements which fall outside a gate."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bdfault.core.estimators.base import Estimate, Estimator, report
from bdfault.core.estimators.beliefs import Belief, fuse, gain, predict
from bdfault.core.estimators.gaussian import only
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply

_WIDENING = 0.15  # the share by which a locked-out channel's predicted variance grows at each sample


class GatedState(NamedTuple):
    belief: Belief
    refusals: Array  # each channel's rejected samples in a row


class Gated(Estimator):
    """A Kalman filter that drops each channel's sample when it is too far from the prediction."""

    takes_stacks = True

    def __init__(self, model: Model, *, probability: float = 0.999, patience: int = 40) -> None:
        super().__init__(model)
        self._gate = chdtri(1, 1 - arguments.number(probability, "probability", 0, 1, strict=True))
        self._patience = arguments.whole(patience, "patience", 1)

    def start(self) -> GatedState:
        return GatedState(self._prior, np.zeros(self.model.n_outputs))

    def start_extra(self) -> dict[str, Array]:
        return {"rejected": np.zeros(self.model.n_outputs)}

    def about(self, state: GatedState) -> tuple[Array, Array | None]:
        return state.belief.x, None

    def update(self, state: GatedState, view: View, y: Array, Bu: Array | float) -> tuple[GatedState, Estimate]:
        C, R = view.C, view.R
        # After a long lock-out the estimate may be what is wrong. Doubt it more at each sample: other sensors, if there
        # are any, hold it in place, and if there are none the gate opens.
        locked = (state.refusals[..., view.channels] >= self._patience).any(-1)
        prior = predict(state.belief, view.A, Bu, view.Q, view.sharpness, view.changing)
        if locked.any():
            prior = prior.widened(np.where(locked, 1 + _WIDENING, 1.0))
        r = y - apply(C, prior.x)
        passed = r * r <= self._gate * (prior.variances(C) + R.diagonal())
        if passed.all():
            belief, ungated = fuse(prior, C, R, r)
        else:
            belief, _ = fuse(prior, *only(passed, C, R), r * passed)
            ungated = gain(prior, C, R)
        rejected = view.spread(1.0 - passed)
        refusals = (state.refusals + rejected) * (1 - view.spread(1.0 * passed))
        return GatedState(belief, refusals), report(view, belief.x, belief.P, r, ungated, len(R), rejected=rejected)
