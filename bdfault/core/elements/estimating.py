"""An estimator as the element of a block."""

from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step, diverging
from bdfault.core.estimators.base import Estimate, Estimator, normalised_residual, weight_root
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise

COMMON_PORTS = ("estimate", "covariance", "residual", "nis", "dof", "score")


class Estimating(Element):
    """Inputs: y, then u if the model has B or D, then the validity if there is one more."""

    def __init__(self, estimator: Estimator, *, heeds_validity: bool = True) -> None:
        self.estimator, self._heeds_validity = estimator, heeds_validity
        self.own_ports = tuple(name for name, value in estimator.first.extra.items() if value.size)

    def start(self) -> Any:
        return self.estimator.start()

    def first_outputs(self, noise: Noise) -> tuple[Array, ...]:
        return self._outputs(self.estimator.first)

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        y, *others = inputs
        u = others.pop(0) if self.estimator.model.n_inputs else None
        valid = others[0] > 0.5 if others and self._heeds_validity else None
        state, out = diverging(lambda: self.estimator.step(state, k, y, u, valid), noise)
        return state, self._outputs(out)

    def _outputs(self, out: Estimate) -> tuple[Array, ...]:
        nis, score = normalised_residual(out.residual, out.weight, weight_root(out))
        dof = np.asarray(out.dof, dtype=float)
        own = (out.extra[name] for name in self.own_ports)
        return out.x, out.P, out.residual, nis[..., None], dof[..., None], score, *own
