"""What an estimator sees of the model at one tick: the channels that were measured, and what they can resolve."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from bdfault.core.models.model import Matrices
from bdfault.core.numerics.linalg import Array, apply, sandwich

# A disturbance that no measured channel sees gets this many times the variance to which all channels resolve it.
HIDDEN_VARIANCE = 1e6
_RANK_TOLERANCE = 1e-10


class RankConditionError(ValueError):
    """The measurements cannot tell every disturbance apart, so no filter can be free of it."""


class Decoupling(NamedTuple):
    """The disturbance, split into the part that the measured channels see and the rest."""

    E: Array  # (n, seen): the directions that are seen, so that N = C E has full column rank
    N: Array
    Q: Array  # process noise, with the hidden part of the disturbance as wide noise
    basis: Array  # (p, seen): from the seen part to the model's d
    unresolved: Array  # (p, p): the covariance of the rest of d
    blind: bool  # whether some direction is hidden


class View:
    """The matrices of one step, with ``C``, ``R`` and ``F`` cut down to the measured channels.

    With ``reject_faults`` the measurement is also projected on the left null space of ``F``, so no fault is left in it.
    """

    def __init__(self, matrices: Matrices, valid: Array | None = None, *, reject_faults: bool = False) -> None:
        m = len(matrices.C)
        self.whole, self._reject_faults = matrices, reject_faults
        self.A, self.E, self.Q = matrices.A, matrices.E, matrices.Q
        self.C, self.R, self.F = matrices.C, matrices.R, matrices.F
        self.channels = np.arange(m) if valid is None else np.flatnonzero(valid)
        self._feeds_through = bool(matrices.D.size) and bool(matrices.D.any())
        self._rows: Array | None = None if len(self.channels) == m else np.eye(m)[self.channels]
        if reject_faults and self.F.size:
            rows = np.eye(m)[self.channels]
            self._rows = null_space(_unit_columns(rows @ self.F).T).T @ rows if len(rows) else rows
        if self._rows is not None:
            self.C, self.R, self.F = self._rows @ self.C, sandwich(self._rows, self.R), self._rows @ self.F

    def known(self, y: Array, u: Array | None) -> tuple[Array, Array | float]:
        """The measurement in this view with ``D u`` taken off, and the drive ``B u``."""
        if u is not None and self._feeds_through:
            y = y - apply(self.whole.D, u)
        return y if self._rows is None else apply(self._rows, y), 0.0 if u is None else apply(self.whole.B, u)

    def spread(self, r: Array) -> Array:
        """A vector over this view's channels as one over all the model's, zero where nothing was measured."""
        return r if self._rows is None else apply(self._rows.T, r)

    def spread_matrix(self, weight: Array) -> Array:
        return weight if self._rows is None else sandwich(self._rows.T, weight)

    @cached_property
    def ranks(self) -> tuple[int, int]:
        """``rank(C E)`` and ``rank(E)``."""
        seen, hidden, _ = self._directions
        return seen.shape[1], seen.shape[1] + hidden.shape[1]

    def require_rank_condition(self, k: int | None = None) -> None:
        seen, needed = self.ranks
        if seen < needed:
            where = " once the fault directions F are taken out of y" if self.whole.F.size else ""
            raise RankConditionError(
                f"the rank condition rank(C E) = rank(E) fails{'' if k is None else f' at tick {k}'}{where}: "
                f"rank(C E) is {seen} and rank(E) is {needed}. Measure the states that the disturbance enters, "
                "drop columns of E, or use the 'augmented' estimator, which does not need this condition"
            )

    @cached_property
    def decoupling(self) -> Decoupling:
        seen, hidden, idle = self._directions
        E, Q, unresolved = self.E @ seen, self.Q, idle @ idle.T
        if hidden.size:
            full = View(self.whole, reject_faults=self._reject_faults)
            resolution = sandwich(np.linalg.pinv(full.C @ self.E), sandwich(full.C, self.Q) + full.R)
            wide = HIDDEN_VARIANCE * sandwich(hidden @ np.linalg.pinv(hidden), resolution)
            Q, unresolved = Q + sandwich(self.E, wide), unresolved + wide
        return Decoupling(E, self.C @ E, Q, seen, unresolved, bool(hidden.size))

    @cached_property
    def _directions(self) -> tuple[Array, Array, Array]:
        """Bases for the parts of ``d`` that are seen, that move the state unseen, and that do nothing."""
        scale = 1.0 / _lengths(self.E)
        active, idle = _row_and_null_space(self.E * scale)
        # Each row is measured against the terms that it sums, so that cancellation does not pass for a signal.
        rows = self.whole.C if self._rows is None else np.abs(self._rows) @ np.abs(self.whole.C)
        size = _lengths((np.abs(rows) @ np.abs(self.E * scale)).T)
        floor = 1e-4 * _lengths(rows.T)
        seen, hidden = _row_and_null_space(self.C @ (self.E * scale) @ active / np.maximum(size, floor)[:, None])
        return scale[:, None] * (active @ seen), scale[:, None] * (active @ hidden), scale[:, None] * idle


def _lengths(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _unit_columns(matrix: Array) -> Array:
    return matrix / _lengths(matrix)


def _row_and_null_space(matrix: Array) -> tuple[Array, Array]:
    _, values, Vt = np.linalg.svd(matrix)
    rank = int((values > _RANK_TOLERANCE).sum())
    return Vt[:rank].T, Vt[rank:].T
