"""A model's matrices over intervals of any length.

Two steps in a row are one step, and any length is a sum of powers of two. So the model is discretised once for each
power, and the steps of all lengths are put together from those. That is exact, and takes a few dozen exponentials
however much the time stamps jitter. A discrete model crosses a gap in the same way.
"""

from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from bdfault.core.models.discretise import van_loan, zero_order_hold
from bdfault.core.models.matrices import Matrices
from bdfault.core.numerics import covariances
from bdfault.core.numerics.linalg import Array, symmetric

#: The matrices that depend on the length of a step.
STEPPED = ("A", "B", "E", "Q")

_JITTER = 0.2  # how far an interval may miss a whole number of a discrete model's steps, in steps
_DRIFT = 0.01  # and how far all of them together may, as a share
_BLOCK = 1 << 18  # numbers in the matrices that are prepared at once


class _Step(NamedTuple):
    """Each may be a stack."""

    A: Array
    held: Array  # [B E]
    Q: Array

    def then(self, later: "_Step") -> "_Step":
        return _Step(later.A @ self.A, later.A @ self.held + later.held, later.A @ self.Q @ later.A.mT + later.Q)


class Stepper:
    """Steps of any number of seconds, from the matrices of a step of ``dt``, or of ``dx/dt`` if ``dt`` is 0."""

    def __init__(self, base: Matrices, dt: float) -> None:
        self._base, self._dt = base, dt
        self._unit = _Step(base.A, np.hstack([base.B, base.E]), base.Q)
        self._power = cache(self._power_of_two)

    def snapped(self, seconds: Array, starts: Array | None = None) -> Array:
        """The intervals as this model can step them. ``starts`` are the times at which they begin, for the error."""
        if not self._dt:
            return seconds
        steps = seconds / self._dt
        counts = np.maximum(steps.round(), seconds > 0)
        misses = np.abs(steps - counts)
        if misses.max(initial=0) > _JITTER or abs(steps.sum() - counts.sum()) > _JITTER + _DRIFT * counts.sum():
            i = int(np.argmax(misses > _JITTER if misses.max() > _JITTER else misses))
            which = "asked for" if starts is None else f"after t = {starts[i]:.12g} s"
            raise ValueError(
                f"the model is discrete with dt = {self._dt:g} s, but the step {which} is {seconds[i]:.6g} s, which is "
                "no multiple of that. Check dt and --time-unit, or give a continuous model: a file with Qc and no dt, "
                "or Model.from_continuous with Qc and no later change to A, B, E or Q"
            )
        return counts * self._dt

    def reaches(self, seconds: Array, slack: float) -> bool:
        """Whether it can take these steps, to within a share of its own."""
        return not self._dt or bool((np.abs(seconds / self._dt - (seconds / self._dt).round()) <= slack).all())

    def step(self, seconds: float) -> Matrices:
        return self.steps(np.array([seconds]))[0]

    def steps(self, seconds: Array) -> list[Matrices]:
        """One for each interval. Equal intervals get the same object, by which estimators know them again."""
        distinct, which = np.unique(seconds, return_inverse=True)
        with np.errstate(over="ignore", invalid="ignore"):
            steps = self._composed((distinct / self._dt).round() if self._dt else distinct)
        if not all(np.isfinite(part).all() for part in steps):
            raise ValueError(
                f"the model is unstable, and overflows in a step of {distinct[-1]:g} s: check A and the unit of time"
            )
        noise = np.ascontiguousarray(symmetric(steps.Q))
        covariances.mend(noise)
        (_, B, C, D, _, F, _, R), each = self._base, zip(steps.A, steps.held, noise, strict=True)
        inputs = B.shape[1]
        made = [Matrices(A, held[:, :inputs], C, D, held[:, inputs:], F, Q, R) for A, held, Q in each]
        return [made[i] for i in which.tolist()]

    def on_demand(self, seconds: Array) -> Callable[[int], Matrices]:
        """``steps(seconds)`` as a function of the index, which holds only a few of them at a time."""
        size = max(_BLOCK // (self._base.A.size + 16), 1)
        block = lru_cache(maxsize=2)(lambda number: self.steps(seconds[number * size : (number + 1) * size]))
        return lambda i: block(i // size)[i % size]

    def _composed(self, lengths: Array) -> _Step:
        """A stack of steps. Lengths are seconds for a continuous model, and counts of steps for a discrete one."""
        if not self._dt and len(lengths) == 1 and lengths[0]:
            return _Step(*(part[None] for part in self._integrated(lengths[0])))
        still = _Step(np.eye(len(self._unit.A)), 0 * self._unit.held, 0 * self._unit.Q)
        steps, left = _Step(*(np.repeat(part[None], len(lengths), axis=0) for part in still)), lengths.copy()
        while left.any():
            exponent = int(np.frexp(left.max())[1]) - 1
            rows = np.flatnonzero(left >= 2.0**exponent)
            left[rows] -= 2.0**exponent
            longer = _Step(*(part[rows] for part in steps)).then(self._power(exponent))
            for part, new in zip(steps, longer, strict=True):
                part[rows] = new
        return steps

    def _power_of_two(self, exponent: int) -> _Step:
        if not self._dt:
            return self._integrated(2.0**exponent)
        return self._power(exponent - 1).then(self._power(exponent - 1)) if exponent else self._unit

    def _integrated(self, seconds: float) -> _Step:
        A, held, density = self._unit
        return _Step(*zero_order_hold(A, held, seconds), van_loan(A, density, seconds))


class Laid(NamedTuple):
    """The steps of a model that is laid over the rows of a log."""

    ends: Array
    lengths: Array  # zero where the filter starts again
    stepper: Stepper

    def uneven(self, dt: float) -> bool:
        return not np.allclose(self.lengths, dt, rtol=1e-9, atol=0)
