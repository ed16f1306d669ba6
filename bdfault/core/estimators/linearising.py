"""One step of a nonlinear model as a linear one, about an estimate.

With ``x⁻ = f(x̂, u, d̂)``, the step is ``A x + E d + drive`` and the measurement ``C x + level``, where the Jacobians and
offsets make both exact at the estimate. So any linear filter becomes its extended form.
"""

from typing import NamedTuple

import numpy as np

from bdfault.core.models.dynamics import Dynamics
from bdfault.core.models.local import local_view
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.operating_point import OperatingPoint
from bdfault.core.models.view import View
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array, apply


class About(NamedTuple):
    """Where to linearise. Without ``d`` it is taken as zero, and ``E`` stays that of the operating point."""

    x: Array
    d: Array | None = None


class Linearised(NamedTuple):
    A: Array
    C: Array
    E: Array
    drive: Array
    level: Array

    @classmethod
    def about(cls, dynamics: Dynamics, usual: Matrices, k: int, at: About, u: Array | None) -> "Linearised":
        predicted, A, E = dynamics.step_tangent(k, at.x, held(dynamics, u), at.d)
        drive = predicted - apply(A, at.x)
        if at.d is None:
            E = usual.E
        else:
            drive, E = drive - apply(E, at.d), _or_usual(E, usual.E)
        return cls(_or_usual(A, usual.A), usual.C, E, drive, drive).measured_at(dynamics, usual, k, predicted, u)

    def measured_at(self, dynamics: Dynamics, usual: Matrices, k: int, x: Array, u: Array | None) -> "Linearised":
        """With the measurement linearised about this state."""
        expected, C, _ = dynamics.output_tangent(k, x, sampled(dynamics, u))
        return self._replace(C=_or_usual(C, usual.C), level=expected - apply(C, x))

    def nearer(
        self, dynamics: Dynamics, usual: View, k: int, at: About, u: Array | None, result: About, enough: float
    ) -> "Linearised | None":
        """Linearised again about a step's result, in the runs where this one is wrong there; ``None`` if in none."""
        scales, d = usual.scales, None if at.d is None or dynamics.E is not None or not at.d.size else result.d
        sigma = np.maximum(np.sqrt(usual.whole.R.diagonal()), 1e-4 * scales.channels)
        errors = (dynamics.output(k, result.x, sampled(dynamics, u)) - apply(self.C, result.x) - self.level) / sigma
        wrong = (np.abs(errors) > enough).any(-1)
        if d is not None:  # among the system's inputs, it may enter in any way
            errors = dynamics.step(k, at.x, held(dynamics, u), d) - apply(self.A, at.x) - apply(self.E, d) - self.drive
            wrong |= (np.abs(errors) > enough * scales.states).any(-1)
        if not wrong.any():
            return None
        new = self if d is None else self.about(dynamics, usual.whole, k, About(at.x, d), u)
        return tree.choose(np.asarray(wrong), new.measured_at(dynamics, usual.whole, k, result.x, u), self, _ONE_RUN)

    def of_run(self, run: int) -> "Linearised":
        return tree.take(self, _ONE_RUN, run)

    def seen(self, usual: View, y: Array) -> tuple[View, Array, Array]:
        """What ``Estimator.update`` takes."""
        view = local_view(usual, self.A, self.C, self.E)
        return view, view.known(y - self.level, None)[0], self.drive


_ONE_RUN = Linearised(*(np.zeros((0,) * rank) for rank in (2, 2, 2, 1, 1)))


def known_terms(M: Matrices, point: OperatingPoint | None, u: Array | None) -> tuple[Array | float, Array | float]:
    """What the state and the measurement of a linear model have besides ``A x`` and ``C x``."""
    drive, level = (0.0, 0.0) if u is None else (apply(M.B, u), apply(M.D, u))
    return (drive, level) if point is None else (drive + point.drive(M), level + point.level(M))


def held(dynamics: Dynamics, u: Array | None) -> Array | None:
    """The input over the step. With ``feedthrough="current"``, ``u`` is that and then the input at the sample."""
    return None if u is None else u[..., : dynamics.n_inputs]


def sampled(dynamics: Dynamics, u: Array | None) -> Array | None:
    return None if u is None else u[..., -dynamics.n_inputs :]


def _or_usual(matrix: Array, usual: Array) -> Array:
    """A run that has diverged keeps its NaN in the offsets only, where it cannot upset a factorisation."""
    return matrix if np.isfinite(matrix.sum()) else np.where(np.isfinite(matrix), matrix, usual)
