"""Volovyk's decoupled observer, in O'Reilly's form."""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.absorption import absorption, second_use
from bdfault.core.estimators.base import Estimate, report
from bdfault.core.estimators.unknown_input import UnknownInputEstimator
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, mul, sandwich, symmetric


class ObserverState(NamedTuple):
    """The gain ``W₁ = A₁ K`` needs the next step's ``A₁``, so its two products are kept without that factor."""

    x: Array
    P: Array
    Kr: Array
    KWt: Array


class Observer(UnknownInputEstimator):
    """A decoupled observer that uses the newest measurement only to cancel the disturbance."""

    def __init__(self, model: Model, *, as_published: bool = False) -> None:
        super().__init__(model)
        self._as_published = bool(as_published)

    def start(self) -> ObserverState:
        x0, P0 = self.model.x0, self.model.P0
        return ObserverState(x0, P0, np.zeros_like(x0), np.zeros_like(P0))  # there is no y[0], so W₁ = 0

    def update(self, state: ObserverState, view: View, y: Array, Bu: Array | float) -> tuple[ObserverState, Estimate]:
        M, Z, solve, _ = absorption(view)
        drift = apply(view.A, state.x + state.Kr) + Bu
        z = apply(Z, drift)  # A₁ x + Z B u + W₁ (y − C x), with A₁ = Z A
        x = z + apply(M, y)
        P = symmetric(sandwich(Z @ view.A, state.P - state.KWt) + sandwich(Z, view.decoupling.Q) + sandwich(M, view.R))
        r = y - apply(view.C, x)
        K, W, weight, dof = second_use(P, view, self._as_published)
        d = apply(solve, y - apply(view.C, drift))
        return ObserverState(x, P, apply(K, r), mul(K, W.mT)), report(view, x, P, r, weight, dof, disturbance=d)
