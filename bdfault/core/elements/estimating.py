"""An estimator as the element of a block."""

from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step, diverging
from bdfault.core.estimators.base import Estimate, Estimator, normalised_residual, weight_root
from bdfault.core.numerics import arguments, tree
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise

COMMON_PORTS = ("estimate", "covariance", "residual", "nis", "dof", "score")
#: When a reset port acts, from whether it was positive at the last tick and is now.
_RESETS = {
    "rising": lambda was, now: now & ~was,
    "falling": lambda was, now: was & ~now,
    "either": lambda was, now: was != now,
    "level": lambda was, now: was | now,
    "level hold": lambda was, now: now,
}


class Estimating(Element):
    """Inputs: y, then u if the model has B or D, then the validity if there is one more, and last ``enable``."""

    def __init__(self, estimator: Estimator, *, heeds_validity: bool = True, enable: bool = False) -> None:
        self.estimator, self._heeds_validity, self._enable = estimator, heeds_validity, enable
        self.own_ports = tuple(name for name, value in estimator.first.extra.items() if value.size)

    def start(self) -> Any:
        return self.estimator.start()

    def first_outputs(self, noise: Noise) -> tuple[Array, ...]:
        return self._outputs(self.estimator.first)

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        y, *others = inputs
        u = others.pop(0) if self.estimator.model.n_inputs else None
        enabled = others.pop() > 0 if self._enable else None
        valid = others[0] > 0.5 if others and self._heeds_validity else None
        if enabled is not None and not enabled.all():
            valid = enabled & (np.ones(y.shape[-1], bool) if valid is None else valid)
        if valid is not None and valid.ndim > y.ndim:
            y = np.broadcast_to(y, valid.shape)
        state, out = diverging(lambda: self.estimator.step(state, k, y, u, valid), noise)
        return state, self._outputs(out)

    def _outputs(self, out: Estimate) -> tuple[Array, ...]:
        nis, score = normalised_residual(out.residual, out.weight, weight_root(out))
        dof = np.asarray(out.dof, dtype=float)
        own = (out.extra[name] for name in self.own_ports)
        return out.x, out.P, out.residual, nis[..., None], dof[..., None], score, *own


class Resetting(Estimating):
    """With one more input, which sends the estimator back to its start before it takes the tick's step."""

    def __init__(self, estimator: Estimator, trigger: Any, **options: bool) -> None:
        super().__init__(estimator, **options)
        self._acts = _RESETS[arguments.known_name("rising" if trigger is True else trigger, _RESETS, "kind of reset")]
        self._fresh = estimator.start()

    def start(self) -> Any:
        return self._fresh, np.zeros(1)

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        (state, was), now = state, inputs[-1] > 0
        state = tree.choose(self._acts(was > 0, now)[..., 0], self._fresh, state, self._fresh)
        y = inputs[0] if inputs[0].ndim >= now.ndim else np.broadcast_to(inputs[0], (len(now), len(inputs[0])))
        state, outputs = super().step(state, k, noise, y, *inputs[1:-1])
        return (state, 1.0 * now), outputs
