"""The pseudo-Bayes filter that learns how often its channel is healthy (Volovyk, 2022)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.estimators import gaussian
from bdfault.core.estimators.base import Estimate, Estimator, report
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.pseudo_bayes import checked_scales, scaled_prediction, weigh
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply

_LEAST_MASS = 1e-300  # a grid point that reached zero could never come back


class AdaptiveState(NamedTuple):
    belief: Belief
    mass: Array  # the probability of each grid point


class AdaptiveBayes(Estimator):
    """Pseudo-Bayes that learns the probability q of a healthy sample as it goes."""

    takes_stacks = True

    def __init__(
        self, model: Model, *, scales: ArrayLike = (1.0, 25.0), grid: int | ArrayLike = 50, forgetting: float = 1.0
    ) -> None:
        super().__init__(model)
        self._scales = checked_scales(scales)
        if len(self._scales) != 2:
            raise ValueError(f"scales must be two values, healthy and anomalous, not {len(self._scales)}")
        self._forgetting = arguments.number(forgetting, "forgetting", 0, 1)
        if np.ndim(grid) == 0:  # the middles of equal cells, so that neither hypothesis is ever ruled out
            cells = arguments.whole(grid, "grid", 2, 100_000)
            self._q = (np.arange(cells) + 0.5) / cells
        else:
            self._q = arguments.real_array(grid, "grid").reshape(-1).copy()
            if self._q.size < 2 or (np.diff(self._q) <= 0).any() or self._q[0] < 0 or self._q[-1] > 1:
                raise ValueError("grid must be a number of points, or rising values of q from 0 to 1")
        self._widths = np.diff(np.r_[0.0, (self._q[1:] + self._q[:-1]) / 2, 1.0])
        self._chances = np.stack([self._q, 1 - self._q])

    def start(self) -> AdaptiveState:
        return AdaptiveState(self._prior, self._widths)

    def start_extra(self) -> dict[str, Array]:
        return self._named(apply(self._chances, self._widths), self._widths)

    def about(self, state: AdaptiveState) -> tuple[Array, Array | None]:
        return state.belief.x, None

    def update(self, state: AdaptiveState, view: View, y: Array, Bu: Array | float) -> tuple[AdaptiveState, Estimate]:
        prior = scaled_prediction(state.belief, view, Bu, self._scales)
        r = y - apply(view.C, prior.x)
        belief, posterior, log_likelihoods, gain = weigh(
            prior, view.C, view.R, r, self._scales, apply(self._chances, state.mass)
        )
        mass = state.mass if self._forgetting == 1 else self._widths * (state.mass / self._widths) ** self._forgetting
        mass = mass * apply(self._chances.T, gaussian.normalise(log_likelihoods))  # q L₁ + (1 − q) L₂
        mass = np.maximum(mass / mass.sum(-1, keepdims=True), _LEAST_MASS)
        return AdaptiveState(belief, mass), report(
            view, belief.x, belief.P, r, gain, len(view.R), **self._named(posterior, mass)
        )

    def _named(self, posterior: Array, mass: Array) -> dict[str, Array]:
        q = apply(self._q[None], mass)
        return {"fault_probability": posterior[..., 1:], "q": q, "density": mass / self._widths}
