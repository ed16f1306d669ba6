"""The true state, sampled and held."""

import numpy as np

from bdfault.core.estimators.base import Estimate, Estimator
from bdfault.core.models.extras import EXTRAS
from bdfault.core.models.model import Model, require_model
from bdfault.core.numerics.linalg import Array


class Ideal(Estimator):
    """The true state, sampled and held: the yardstick. Its input is x, not y."""

    def __init__(self, model: Model) -> None:
        super().__init__(require_model(model)._with(**dict.fromkeys(EXTRAS)))

    @property
    def n_channels(self) -> int:
        return self.model.n_states

    def start(self) -> Array:
        return self.model.x0

    def about(self, state: Array) -> tuple[Array, Array | None]:
        return state, None

    def step(
        self, state: Array, k: int, y: Array, u: Array | None = None, valid: Array | None = None
    ) -> tuple[Array, Estimate]:
        x = y if valid is None else np.where(valid, y, state)
        return x, self.first._replace(x=x, P=np.zeros_like(self.model.P0))
