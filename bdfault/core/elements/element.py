"""The pure step behind every block."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from bdfault.core.models.dynamics import nan_allowed
from bdfault.core.models.functions import NotFiniteError
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise

_Result = TypeVar("_Result")

Step = tuple[Any, tuple[Array, ...]]


class Element:
    """State and inputs in, new state and outputs out.

    Inputs and outputs are vectors (a scalar is a vector of one) or matrices, each with an optional leading axis of
    runs. An element changes neither itself nor its arguments.
    """

    def start(self) -> Any:
        """The state before the first step: arrays in tuples, for one run."""
        return ()

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        """The outputs of tick ``k``, and the state to take to the next."""
        raise NotImplementedError

    def first_outputs(self, noise: Noise) -> tuple[Array, ...]:
        """The outputs of tick 0, for an element whose block has no feedthrough."""
        raise NotImplementedError


def diverging(compute: Callable[[], _Result], noise: Noise) -> _Result:
    """What a nonlinear model gives. Where that is not finite, a lone run raises, and a run of a batch turns to NaN."""
    try:
        return compute()
    except NotFiniteError:
        if noise.uniform(0, 1).ndim == 1:
            raise
    with nan_allowed():
        return compute()


def shifted_in(history: Array, newest: Array, depth: int) -> Array:
    """The last ``depth`` rows of a ``(..., rows, width)`` history, newest first, after one more."""
    runs = np.broadcast_shapes(history.shape[:-2], newest.shape[:-1])
    rows = np.empty((*runs, depth, newest.shape[-1]), order="F")
    rows[..., :1, :] = newest[..., None, :]
    rows[..., 1:, :] = history[..., : depth - 1, :]
    return rows


def flag(condition: Array) -> Array:
    """Whether the condition holds on any channel, as a signal of one float."""
    return np.asarray(condition.any(-1, keepdims=True), dtype=float)
