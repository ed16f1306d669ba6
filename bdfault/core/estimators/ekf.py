"""The extended Kalman filter."""

from bdfault.core.estimators.kalman import Kalman
from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments


class Ekf(Kalman):
    """The extended Kalman filter: Kalman's, on a model that is linearised about the estimate at each tick."""

    _enough = 1e-9

    def __init__(self, model: Model, *, iterations: int = 1) -> None:
        super().__init__(model)
        self._passes = arguments.whole(iterations, "iterations", 1, 100)
