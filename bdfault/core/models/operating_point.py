"""The point about which a model is linear."""

from typing import Any, NamedTuple

import numpy as np

from bdfault.core.models.matrices import Matrices
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply


class OperatingPoint(NamedTuple):
    """An equilibrium, from which a linear model's matrices count the state, the input and the measurement."""

    x: Array
    u: Array
    y: Array

    def drive(self, M: Matrices) -> Array:
        """What the state equation needs besides ``A x + B u``."""
        return self.x - apply(M.A, self.x) - apply(M.B, self.u)

    def level(self, M: Matrices) -> Array:
        """What the measurement needs besides ``C x + D u``."""
        return self.y - apply(M.C, self.x) - apply(M.D, self.u)


def parts(given: Any) -> list[Any]:
    """``x``, ``u`` and ``y`` from a tuple or from ``control.find_operating_point``, with ``None`` for any missing."""
    if hasattr(given, "states") and hasattr(given, "inputs"):
        if given.states is None or not getattr(given.result, "success", True):
            raise ValueError("operating_point comes from a search that failed: give find_operating_point another start")
        return [given.states, given.inputs, given.outputs]
    if not isinstance(given, tuple) or len(given) not in (2, 3):
        raise ValueError(
            f"operating_point must come from control.find_operating_point, or be a tuple (x, u, y), not {given!r:.60}"
        )
    return [*given, None][:3]


def inputs_at(u: Any, count: int) -> Array:
    return np.zeros(count) if u is None or not count else arguments.vector(u, "the operating point's u", count)


def checked(given: Any, M: Matrices) -> OperatingPoint:
    (x, u, y), (m, n) = parts(given), M.C.shape
    if y is None:
        raise ValueError("a linear model cannot know the output at its operating point: give (x, u, y)")
    x, y = arguments.vector(x, "the operating point's x", n), arguments.vector(y, "the operating point's y", m)
    return OperatingPoint(x, inputs_at(u, M.B.shape[1]), y)
