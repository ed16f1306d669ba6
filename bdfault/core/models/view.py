"""What an estimator sees of the model at one tick: the channels that were measured, and what they can resolve."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bdfault.core.models.model import Matrices, Model
from bdfault.core.models.scales import Scales, information, is_wide, natural_scales, sharpness
from bdfault.core.numerics.factors import (
    Elimination,
    beside,
    condition,
    eliminate,
    over,
    product,
    root_of,
    sound_whitener,
)
from bdfault.core.numerics.linalg import Array, SingularError, apply, diagonal, eye, mul, sandwich, whitener

# A disturbance that no measured channel sees gets this many times the variance to which all channels resolve it.
HIDDEN_VARIANCE = 1e6
_RANK_TOLERANCE = 1e-10
_SMALLEST_ROW = 1e-4  # in natural units; a smaller row is not scaled up, or rounding error could gain a rank
_CANCELLED = 1e-13  # the share of its terms below which a sum counts as zero
_PLAIN = 1e-6  # the share of its size above which a direction is plainly seen
_STRUCTURE = ("_regular", "_directions", "_N", "_elimination", "testable", "all_testable")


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


class Regular(NamedTuple):
    """The usual case, which needs no decisions about ranks: the channels plainly see every column of ``E``."""

    N: Array  # C E
    inverse: Array  # the left inverse of N that weighs the rows by their sizes
    sizes: Array


class View:
    """The matrices of one step, with ``C``, ``R`` and ``F`` cut down to the measured channels.

    With ``reject_faults`` the measurement is also projected on the left null space of ``F``, so no fault is left in it.
    ``first`` is a view of the same model's first tick, from which this one takes what is slow to compute.
    """

    def __init__(
        self,
        matrices: Matrices,
        valid: Array | None = None,
        *,
        reject_faults: bool = False,
        first: "View | None" = None,
    ) -> None:
        m = len(matrices.C)
        self.whole, self._reject_faults, self._first = matrices, reject_faults, first
        #: Whether later ticks may measure what ``sharpness`` does not foresee.
        self.changing: bool = first is not None and first.changing
        self.A, self.E, self.Q = matrices.A, matrices.E, matrices.Q
        self.C, self.R, self.F = matrices.C, matrices.R, matrices.F
        self.channels = np.arange(m) if valid is None else np.flatnonzero(valid)
        self._feeds_through = bool(matrices.D.size) and bool(np.count_nonzero(matrices.D))
        self._rows: Array | None = None
        if reject_faults and self.F.size:
            sigma = self.scales.channels
            self._rows = rows = eliminate(self.F[self.channels], sigma[self.channels]).null @ eye(m)[self.channels]
            W = whitener(sandwich(rows, np.diag(sigma**2)))
            self._back = (W @ rows * sigma**2).T @ W  # the smallest y, in natural units, that the rows turn into r
            self.C, self.R = product(rows, self.C, _CANCELLED), sandwich(rows, self.R)
            self.F = np.zeros((len(rows), self.F.shape[1]))
        elif len(self.channels) < m:
            self._rows = rows = eye(m)[self.channels]
            self.C, self.R, self.F, self._back = rows @ self.C, sandwich(rows, self.R), rows @ self.F, rows.T

    @classmethod
    def first_of(cls, model: Model) -> "View":
        """The view of a model's first tick, with all its channels."""
        view = cls(model.at(1))
        if model.nonlinear:
            view.changing = True
        elif model.time_varying:
            view.changing = any(map(callable, (model.C, model.R, model.F))) or not view.sharpness.all()
        return view

    def following(self, before: "View") -> "View":
        """This view, with what still holds of the work done for the same channels at an earlier tick."""
        same = all(getattr(before.whole, name) is getattr(self.whole, name) for name in "CEF")
        if same and "scales" in vars(before) and before.scales is self.scales:
            vars(self).update({name: vars(before)[name] for name in _STRUCTURE if name in vars(before)})
        return self

    @property
    def rows(self) -> Array:
        """The matrix that turns a vector over all the model's channels into one over this view's."""
        return eye(len(self.R)) if self._rows is None else self._rows

    def known(self, y: Array, u: Array | None) -> tuple[Array, Array | float]:
        """The measurement in this view with ``D u`` taken off, and the drive ``B u``."""
        if u is not None and self._feeds_through:
            y = y - apply(self.whole.D, u)
        return y if self._rows is None else apply(self._rows, y), 0.0 if u is None else apply(self.whole.B, u)

    def spread(self, r: Array) -> Array:
        """A vector over this view's channels as one over all the model's, zero where nothing was measured."""
        return r if self._rows is None else apply(self._back, r)

    def spread_matrix(self, weight: Array) -> Array:
        return weight if self._rows is None else sandwich(self._rows.T, weight)

    @cached_property
    def scales(self) -> Scales:
        """The natural units of the whole model: those of the first tick, while like sensors and the same links hold."""
        if (first := self._first) is not None:
            changed = [
                (name, old, new)
                for name, old, new in zip("ABCDEFQR", first.whole, self.whole, strict=True)
                if old is not new
            ]
            if all(_alike(name, old, new) for name, old, new in changed if name in "ACEFR"):
                return first.scales
        return natural_scales(self.whole)

    @property
    def sharpness(self) -> Array:
        """How finely all the channels can resolve each state: see :func:`scales.sharpness`."""
        first = self._first
        if first is not None and first.whole.C is self.whole.C and first.whole.R is self.whole.R:
            return first._sharpness
        return self._sharpness

    @cached_property
    def _sharpness(self) -> Array:
        A, _, C, _, _, _, Q, R = self.whole
        if self._first is None:
            return sharpness(A, C, Q, R)
        return np.maximum(self._first.sharpness, information(C, R))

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
        Q, unresolved = self.Q, idle @ idle.T
        if hidden.size:
            full = View(self.whole, reject_faults=self._reject_faults, first=self._first)
            error = full._directions[0] @ full.best_inverse @ full.noise_root
            along = hidden.T / self._disturbance_scales**2 @ error  # the bases are orthonormal in natural units
            wide = HIDDEN_VARIANCE * sandwich(hidden, along @ along.T)
            Q, unresolved = Q + sandwich(self.E, wide), unresolved + wide
        return Decoupling(mul(self.E, seen), self._N, Q, seen, unresolved, bool(hidden.size))

    @property
    def free(self) -> Array:
        """Independent rows that span what the disturbance leaves of the measurement: ``free @ N = 0``."""
        return self._elimination.null

    @property
    def n_free(self) -> int:
        return len(self.R) - self.decoupling.N.shape[-1]

    @cached_property
    def testable(self) -> Array:
        """For each of the model's channels, whether ``d`` and ``f`` leave anything of it."""
        if self._regular is not None and ((plain := self._shares_left > _PLAIN) == self.rows.any(0)).all():
            return plain
        return np.count_nonzero(product(self.free, self.rows, _CANCELLED), axis=0) > 0

    @cached_property
    def all_testable(self) -> bool:
        """Whether that is so for every channel that was measured."""
        return bool(self.testable[..., self.channels].all())

    @cached_property
    def noise_root(self) -> Array:
        """A root of ``C Q Cᵀ + R``, the residual's covariance one step after the state was known."""
        return beside(product(self.C, root_of(self.Q)), self.R_root)

    @cached_property
    def R_root(self) -> Array:
        return product(self.rows, root_of(self.whole.R))

    @cached_property
    def noise(self) -> Array:
        """``C Q Cᵀ + R`` itself."""
        return sandwich(self.C, self.Q) + self.R

    @cached_property
    def best_inverse(self) -> Array:
        """The left inverse of ``N`` that weighs the channels by that noise."""
        if is_wide(self.Q.diagonal(), self.sharpness):
            return self.left_inverse(self.noise_root)
        _, inverse, free = self._elimination
        return inverse - over(inverse @ self.noise @ free.T, sandwich(free, self.noise)) @ free

    @cached_property
    def resolves_poorly(self) -> bool:
        """Whether cancelling ``d`` makes a belief wide."""
        M = (
            self.decoupling.E @ self._elimination.inverse
            if self._regular is None
            else mul(self.E, self._regular.inverse)
        )
        return is_wide(diagonal(sandwich(M, self.noise)), self.sharpness)

    def left_inverse(self, noise: Array) -> Array:
        """The least-squares inverse of ``N``, for errors that have this root. If that leaves a choice, any inverse."""
        _, inverse, free = self._elimination
        try:
            return inverse - condition(product(free, noise), product(inverse, noise))[0] @ free
        except SingularError:
            return inverse

    @cached_property
    def _regular(self) -> Regular | None:
        """A short cut for the views that last one tick only."""
        if self._first is None or self._first.whole is self.whole or not (self.E.size and self.C.size):
            return None
        scales, rows, E = self.scales, np.abs(self.rows), np.abs(self.E)
        N, sizes = product(self.C, self.E), rows.dot(scales.channels)[:, None]
        white, terms = N / sizes, mul(rows, np.abs(self.whole.C), E) / sizes
        least = _PLAIN * np.maximum(terms.max(-2), (E / scales.states[:, None]).max(-2))
        W = sound_whitener(mul(white.mT, white), 1 / _PLAIN) if (np.abs(white).max(-2) > least).all() else None
        return None if W is None else Regular(N, mul(W.mT, W, white.mT) / sizes.T, sizes)

    @property
    def _shares_left(self) -> Array:
        """How much of each of the model's channels a regular disturbance leaves."""
        assert self._regular is not None
        (N, inverse, sizes), taken = self._regular, self.rows * self.scales.channels
        return np.abs((taken - mul(N, mul(inverse, taken))) / sizes).max(-2)

    @cached_property
    def _N(self) -> Array:
        if self._regular is not None:
            return self._regular.N
        return product(product(self.C, self.E), self._directions[0])

    @cached_property
    def _elimination(self) -> Elimination:
        found = eliminate(self._N, np.abs(self.rows) @ self.scales.channels)
        if len(found.columns) < self._N.shape[1]:
            raise RankConditionError("the columns of C E are too nearly alike to be told apart: drop one from E")
        return found

    @cached_property
    def _disturbance_scales(self) -> Array:
        """For this tick's ``E``, whatever its size was at the first."""
        reach = (np.abs(self.E) / self.scales.states[:, None]).max(0)
        return 1 / np.where(reach > 0, reach, 1.0)

    @cached_property
    def _directions(self) -> tuple[Array, Array, Array]:
        """Bases for the parts of ``d`` that are seen, that move the state unseen, and that do nothing."""
        if self._regular is not None or not self.E.size:
            whole = eye(self.E.shape[-1])
            return whole, whole[:, :0], whole[:, :0]
        states, d = self.scales.states, self._disturbance_scales
        E = self.E * d / states[:, None]
        active, idle = _row_and_null_space(E / np.maximum(_row_lengths(E), _SMALLEST_ROW))
        # Each row is measured against the terms that it sums, so that cancellation does not pass for a signal.
        terms = np.abs(self.rows) @ np.abs(self.whole.C) * states
        size = np.maximum(_row_lengths(terms @ np.abs(E)), _SMALLEST_ROW * _row_lengths(terms))
        seen, hidden = _row_and_null_space(self.C * states @ E @ active / np.where(size > 0, size, 1.0))
        return d[:, None] * (active @ seen), d[:, None] * (active @ hidden), d[:, None] * idle


def _alike(name: str, old: Array, new: Array) -> bool:
    """Whether a changed matrix has the same zeros, and if it describes the sensors, about the same sizes."""
    if name in "AE":
        return bool(((old == 0) == (new == 0)).all())
    old, new = (old.diagonal(), new.diagonal()) if name == "R" else (np.abs(old), np.abs(new))
    return bool((np.abs(new - old) <= 0.5 * old).all())


def _row_lengths(matrix: Array) -> Array:
    return np.sqrt((matrix * matrix).sum(1, keepdims=True))


def _row_and_null_space(matrix: Array) -> tuple[Array, Array]:
    _, values, Vt = np.linalg.svd(matrix)
    rank = int((values > _RANK_TOLERANCE).sum())
    Vt = eye(rank) if rank == len(Vt) else np.where(np.abs(Vt) < 1e-15, 0.0, Vt)
    return Vt[:rank].T, Vt[rank:].T
