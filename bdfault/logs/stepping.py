"""A model's matrices over each of a log's intervals.

Two steps in a row are one step, and any length is a sum of powers of two. So the model is discretised once for each
power, and the steps of all lengths are put together from those. That is exact, and takes a few dozen exponentials
however much the time stamps jitter. A discrete model crosses a gap in the same way.
"""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.models.discretise import van_loan, zero_order_hold
from bdfault.core.models.model import Matrices, Model
from bdfault.core.numerics.linalg import Array, symmetric
from bdfault.logs import stamps

_JITTER = 0.2  # how far an interval may miss a whole number of a discrete model's steps, in steps
_DRIFT = 0.01  # and how far all of them together may, as a share
_BLOCK = 1 << 18  # numbers in the matrices that are prepared at once
_VARYING = ("A", "B", "E", "Q")


class _Step(NamedTuple):
    """Each may be a stack."""

    A: Array
    held: Array  # [B E]
    Q: Array

    def then(self, later: "_Step") -> "_Step":
        return _Step(later.A @ self.A, later.A @ self.held + later.held, later.A @ self.Q @ later.A.mT + later.Q)


class Stepper:
    """Steps of any *length*: seconds for a continuous model, and a count of its own steps for a discrete one."""

    def __init__(self, model: Model, continuous: bool) -> None:
        self._model, self._continuous, self._base = model, continuous, model.at(1)
        self._power = cache(self._power_of_two)

    def lengths(self, t: Array) -> Array:
        """The length of each interval between these times."""
        seconds, dt = stamps.intervals(t), self._model.dt
        if self._continuous:
            even = seconds.size and np.ptp(seconds) <= 2 * stamps.resolution(t) < 1e-3 * seconds[0]
            return np.full_like(seconds, stamps.typical(seconds)) if even else seconds
        counts = np.maximum(np.round(seconds / dt), seconds > 0)
        misses = np.abs(seconds / dt - counts)
        if misses.max(initial=0) > _JITTER or abs(seconds.sum() / dt - counts.sum()) > _JITTER + _DRIFT * counts.sum():
            i = int(np.argmax(misses > _JITTER if misses.max() > _JITTER else misses))
            raise ValueError(
                f"the model is discrete with dt = {dt:g} s, but the step after t = {t[i]:.12g} s is "
                f"{seconds[i]:.6g} s, which is no multiple of that. Give a continuous model (Qc, and no dt), or check "
                "dt and --time-unit"
            )
        return counts

    def matrices(self, lengths: Array) -> list[Matrices]:
        """One for each length. Equal lengths get the same object, by which estimators know them again."""
        distinct, which = np.unique(lengths, return_inverse=True)
        n, inputs = self._base.B.shape
        still = _Step(np.eye(n), np.zeros((n, inputs + self._base.E.shape[1])), np.zeros((n, n)))
        steps, left = _Step(*(np.repeat(part[None], len(distinct), axis=0) for part in still)), distinct.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            while left.any():
                exponent = int(np.frexp(left.max())[1]) - 1
                rows = np.flatnonzero(left >= 2.0**exponent)
                left[rows] -= 2.0**exponent
                longer = _Step(*(part[rows] for part in steps)).then(self._power(exponent))
                for part, new in zip(steps, longer, strict=True):
                    part[rows] = new
        if not all(np.isfinite(part).all() for part in steps):
            raise ValueError(
                f"the model is unstable, and overflows in a step of {self._seconds(distinct[-1]):g} s: check A and "
                "--time-unit"
            )
        _, _, C, D, _, F, _, R = self._base
        each = zip(steps.A, steps.held, np.ascontiguousarray(symmetric(steps.Q)), strict=True)
        made = [Matrices(A, held[:, :inputs], C, D, held[:, inputs:], F, Q, R) for A, held, Q in each]
        return [made[i] for i in which.tolist()]

    def model(self, length: float, **start: Array) -> Model:
        """The model whose every step has this length."""
        step = self.matrices(np.array([length]))[0]
        changes = {name: getattr(step, name) for name in _VARYING if getattr(self._model, name) is not None}
        return self._model.replace(**changes, **start, dt=self._seconds(length))

    def model_over(self, lengths: Array, special: Mapping[int, Matrices], **start: Array) -> Model:
        """The model whose tick ``i + 1`` is row ``i`` of a log with these intervals, but for some ``special`` rows.

        The step to the first row is a typical one, since estimators take their default tuning from it.
        """
        usual = stamps.typical(lengths)
        even = self.model(usual, **start)
        if (lengths == usual).all() and not special:
            return even
        lengths, size = np.r_[usual, lengths], max(_BLOCK // (self._model.n_states**2 + 16), 1)
        block = lru_cache(maxsize=2)(lambda number: self.matrices(lengths[number * size : (number + 1) * size]))
        return _Uneven(even, lambda k: special.get(k - 1) or block((k - 1) // size)[(k - 1) % size])

    def _seconds(self, length: float) -> float:
        return length if self._continuous else length * self._model.dt

    def _power_of_two(self, exponent: int) -> _Step:
        A, held, Q = self._base.A, np.hstack([self._base.B, self._base.E]), self._base.Q
        if self._continuous:
            return _Step(*zero_order_hold(A, held, 2.0**exponent), van_loan(A, Q, 2.0**exponent))
        return self._power(exponent - 1).then(self._power(exponent - 1)) if exponent else _Step(A, held, Q)


class _Uneven(Model):
    """A time-varying model whose matrices are known to be sound, and so are not checked again at every tick."""

    _serve: Callable[[int], Matrices]

    def __init__(self, even: Model, serve: Callable[[int], Matrices]) -> None:
        def function(name: str) -> Callable[[int], Array]:
            return lambda k: getattr(serve(k), name)

        varying: dict[str, Any] = {name: function(name) for name in _VARYING if getattr(even, name) is not None}
        super().__init__(**even._arguments() | varying)
        vars(self)["_serve"] = serve

    def at(self, k: int) -> Matrices:
        return self._serve(max(k, 1))

    def replace(self, **changes: Any) -> Any:
        return Model(**self._arguments()).replace(**changes)
