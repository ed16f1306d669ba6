"""Volovyk's decoupled observer.

O'Reilly's form is ``x[k+1] = A₁ x + Z B u + W₁ (y[k] − C x) + M y[k+1]``, with ``A₁ = Z A`` and ``W₁ = A₁ K``. That is
the absorbing filter's prediction from ``x + K (y[k] − C x)``. So the observer keeps that filter's state, and reports
the estimate from before its correction.
"""

from bdfault.core.estimators.absorption import AbsorbingEstimator
from bdfault.core.estimators.base import Estimate
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.unknown_input import report_decoupled
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, symmetric


class Observer(AbsorbingEstimator):
    """A decoupled observer that uses the newest measurement only to cancel the disturbance."""

    def update(self, state: Belief, view: View, y: Array, Bu: Array | float) -> tuple[Belief, Estimate]:
        belief, corrected, r, gain, d, _ = self._use_twice(state, view, y, Bu)
        return corrected, report_decoupled(view, belief._replace(P=symmetric(belief.P)), r, gain, d, self._dof(view))
