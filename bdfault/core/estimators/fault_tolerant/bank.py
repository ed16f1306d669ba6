"""The bank: a Kalman filter on ``[x; d]`` for each set of channels (a member) and each pace of ``d`` (a rung).

The lowest rung assumes no disturbance. The top rung lets ``d`` move so far in one tick that it is Kitanidis's filter
wherever that converges, and stays stable where it does not. Covariances ignore the data, so runs share them, unless
the model is nonlinear. They are kept as square roots, in which neither the top rung nor a wide prior costs the digits
of the rest.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bdfault.core.models.model import Matrices
from bdfault.core.models.scales import natural_scales
from bdfault.core.models.structure import noticeable
from bdfault.core.numerics.factors import above, root_of
from bdfault.core.numerics.linalg import Array, eye

CALM, TOP = 0, -1
ANY = 1e6  # sigmas that stand for "any size". What leaks through is one part in its square
_HORIZONS = (24, 5)  # ticks in which each middle rung follows a step in d that its sensors just notice
_MOST = 1e10  # sigmas of residual that count on a channel which is left out
_SETTLED = 1e-9  # the change in one tick below which a root stays as it is
_FLOOR = 1e-14  # sigmas of noise on a channel that is said to have none


class Sample(NamedTuple):
    """What one tick brings."""

    M: Matrices  # for a nonlinear model, A, C and E may have a first axis of runs
    y: Array  # zero where it was not measured
    Bu: Array
    measured: Array  # a column of flags

    @property
    def per_run(self) -> bool:
        return self.M.A.ndim > 2 or self.M.C.ndim > 2

    def of_runs(self, runs: Array) -> "Sample":
        M = Matrices(*(each[runs] if each.ndim > 2 else each for each in self.M)) if self.per_run else self.M
        return self._replace(M=M, y=self.y[:, runs], Bu=self.Bu[:, runs] if self.Bu.shape[-1] > 1 else self.Bu)


class Gains:
    """One tick of the covariances: what each filter does with a residual, and what it then knows."""

    def __init__(
        self, U: Array, before: Array, measured: Array, taken: Array, least: Array, which: Array | None
    ) -> None:
        """``U`` is the triangular factor for ``[y; x; d]``, and ``taken`` how d, f and left-out channels enter ``y``.

        Their first axis is over the distinct covariances, and ``which`` gives each run's.
        """
        m, self._which = len(measured), which
        self.size, root = U.shape[-1] - m, U[..., m:, m:].mT
        settled = np.abs(root - before) <= _SETTLED * np.linalg.norm(root, axis=-1, keepdims=True)
        self._root, self._U = np.where(settled.all((-2, -1), keepdims=True), before, root), U[..., :m, :]
        self._W = np.linalg.inv(U[..., :m, :m]).mT * measured.T
        maps = np.concatenate([U[..., :m, m:].mT, self._W.mT], axis=-2) @ self._W
        #: The gain ``K`` on top of the weight ``Ω = S⁻¹``.
        self.maps = self._for_runs(maps)
        self.precision = self._for_runs(maps[..., self.size :, :].diagonal(0, -2, -1))
        #: Below this precision a channel is all taken up by d, f or the prior, and nothing is left to test it against.
        self.least = least
        self.per_sigma = per_sigma(self.precision, least)
        #: The top members' degrees of freedom.
        self.dof = self._for_runs(measured.sum() - np.rint(((taken @ self._W[:, TOP].mT) ** 2).sum((-2, -1))))

    @cached_property
    def root(self) -> Array:
        return self._for_runs(self._root)

    @cached_property
    def P(self) -> Array:
        return self._for_runs(self._root @ self._root.mT)

    @cached_property
    def variance(self) -> Array:
        return self._for_runs((self._root**2).sum(-1))

    @cached_property
    def stakes(self) -> Array:
        """The most by which each top member's variance of a state exceeds member 0's."""
        return np.maximum((self.variance[TOP] / (self.variance[TOP, 0] + 1e-300)).max(1), 1.0)

    @cached_property
    def per_move(self) -> Array:
        """One over the sigma of the correction to each state, for all rungs but the top."""
        return self._for_runs(per_sigma((self._U[:, :TOP, :, :, -self.size :] ** 2).sum(-2), np.zeros(1)))

    @cached_property
    def wide_whitener(self) -> Array | None:
        """The top members' ``W`` with ``Ω = Wᵀ W``, if the prior is so wide that ``Ω`` itself has lost digits."""
        spread = (self._U[:, CALM, 0, :, : -self.size] ** 2).sum(-2) * (self._W[:, CALM, 0] ** 2).sum(-2)
        return self._for_runs(self._W[:, TOP]) if spread.max() > ANY else None

    def variance_along(self, C: Array) -> Array:
        """The variance of each top member's estimate of ``C x``."""
        return self._for_runs(((C[..., None, :, :] @ self._root[:, TOP, :, : C.shape[-1]]) ** 2).sum(-1))

    def _for_runs(self, array: Array) -> Array:
        last = array.transpose(*range(1, array.ndim), 0)
        return last if self._which is None else last.take(self._which, axis=-1)


class Bank:
    """The filters' layout, which is fixed by the model's first tick, and their equations."""

    def __init__(self, first: Matrices, constants: range = range(0)) -> None:
        self.constants = np.array(constants, int)  #: the states that cannot jump
        (m, n), p, scales = first.C.shape, first.E.shape[1], natural_scales(first)
        self.n, self.size, self.sigma = n, n + p, scales.channels[:, None]
        self.left_out = np.eye(m + 1, m, -1, dtype=bool)
        self._natural, self._fault = np.r_[scales.states, scales.disturbances], ANY * scales.faults
        self._pace = np.zeros((len(_HORIZONS) + 2 if p else 1, m + 1, p))  # the sigma of d's step
        for member, out in enumerate(self.left_out if p else ()):
            seen = first._replace(R=first.R + np.diag(out * ANY * scales.channels**2))
            paces = [noticeable(seen, ticks)[:p] / ticks for ticks in _HORIZONS] + [ANY**2 * noticeable(seen, 1)[:p]]
            self._pace[1:, member] = np.sqrt(paces)
        self._noise: tuple[Matrices | None, Array, Array] = None, self.sigma, self.sigma
        self._settled: tuple[Matrices, bytes, Gains] | None = None

    def start(self, x0: Array, P0: Array) -> tuple[Array, Array]:
        """Every filter's state, and the root of its covariance."""
        x, root = (np.zeros((*self._pace.shape[:2], *shape, 1)) for shape in ([self.size], [self.size] * 2))
        x[..., : self.n, 0], root[..., : self.n, : self.n, 0] = x0, root_of(P0)
        return x, root

    def wide(self, sigmas: Array) -> Array:
        """For each run, the roots of a prior that allows for a jump which shows as so many sigmas."""
        free = np.concatenate([np.ones((*self._pace.shape[:2], self.n)), self._pace > 0], axis=-1)
        return ((free * self._natural)[..., None] * np.eye(self.size))[..., None] * sigmas

    def residual(self, x: Array, now: Sample) -> tuple[Array, Array]:
        """The prediction of some filters, and their residual."""
        A, C = self._matrices(now.M)
        x = through(A, x)
        x[..., : self.n, :] += now.Bu
        r = through(C, x)
        return x, np.subtract(now.y, r, out=r)

    def predict(self, x: Array, now: Sample, retired: Array) -> tuple[Array, Array]:
        """The same for all the members, where a channel that is left out may be off by any amount."""
        x, r = self.residual(x, now)
        most, own = _MOST * self.sigma, np.einsum("...ccr->...cr", r[..., 1:, :, :])
        own.clip(-most, most, out=own)
        return x, np.where(retired, r.clip(-most, most), r) if retired.any() else r

    def gains(self, root: Array, now: Sample, retired: Array) -> Gains:
        """The gains that follow ``root``, with the ``retired`` channels left out by every member."""
        root = np.moveaxis(root, -1, 0)
        if now.per_run:
            return self._step(np.broadcast_to(root, (retired.shape[1], *root.shape[1:])), now, retired.T, None)
        if len(root) > 1 or (retired != retired[:, :1]).any():
            # Runs with the same history have the same covariances, which are stepped once.
            root, known = np.broadcast_to(root, (retired.shape[1], *root.shape[1:])), dict[bytes, int]()
            rows = np.ascontiguousarray(np.hstack([root.reshape(len(root), -1), retired.T]))
            same = [known.setdefault(row.tobytes(), run) for run, row in enumerate(rows)]
            if len(known) > 1:
                firsts, which = np.unique(same, return_inverse=True)
                return self._step(root[firsts], now, retired.T[firsts], which)
        key = now.measured.tobytes() + retired[:, 0].tobytes() + root[0].tobytes()
        if self._settled is None or self._settled[0] is not now.M or self._settled[1] != key:
            self._settled = now.M, key, self._step(root[:1], now, retired.T[:1], None)
        return self._settled[2]

    def _step(self, root: Array, now: Sample, retired: Array, which: Array | None) -> Gains:
        """The array form of the Kalman filter: a QR factorisation of how each source of error enters ``[y; x; d]``."""
        m, A, C = len(now.y), *self._matrices(now.M)
        sources = np.empty((*root.shape[:-2], 2 * (self.size + m) + len(self._fault), m + self.size))
        sources[...] = self._noises(now)
        # To leave a channel out is to drown it in noise. Dropping it would let a state that rests on it overflow.
        drowned = self.left_out | retired[:, None] | ~now.measured.T
        np.einsum("...cc->...c", sources[..., :m, :m])[...] = self.sigma.T * np.where(drowned, ANY, _FLOOR)[:, None]
        first = m + self.size - self.n + len(self._fault)
        sources[..., first : first + self.size, :] = root.mT @ _for_filters(above(C @ A * now.measured, A).mT)
        taken = sources[:, TOP, :, :first, :m]
        if (np.abs(root).max(-1) > ANY * self._natural).any():
            # With the largest sources first, the rounding of each stays in proportion to it.
            sizes = np.abs(sources / np.r_[self.sigma[:, 0], self._natural]).max(-1, keepdims=True)
            sources = np.take_along_axis(sources, np.argsort(-sizes, axis=-2, kind="stable"), -2)
        U = np.asarray(np.linalg.qr(sources, mode="r"))
        U *= np.copysign(1.0, U.diagonal(0, -2, -1))[..., None]
        return Gains(U, root, now.measured, taken, 1 / (ANY * self.sigma**2), which)

    def _noises(self, now: Sample) -> Array:
        """The sources, a row each: room for each channel's own, d's step, f, room for the prior, w and v."""
        if self._noise[0] is not now.M or not np.array_equal(self._noise[1], now.measured):
            M, (A, C), (m, n) = now.M, self._matrices(now.M), now.M.C.shape[-2:]
            rows = np.cumsum([m, self.size - n, len(self._fault), self.size, n, m])
            sources = np.zeros(
                (*np.broadcast_shapes(A.shape[:-2], C.shape[:-2]), *self._pace.shape[:2], rows[-1], m + self.size)
            )
            _, pace, fault, _, w, v = np.split(sources, rows[:-1], axis=-2)
            pace[..., m:], w[..., m : m + n] = self._pace[..., None] * _for_filters(A[..., n:].mT), root_of(M.Q).T
            sources[..., :m] = sources[..., m:] @ _for_filters(C.mT)
            fault[..., :m], v[..., :m] = (M.F * self._fault).T, root_of(M.R).T
            sources[..., :m] *= now.measured.T
            self._noise = M, now.measured, sources
        return self._noise[2]

    def _matrices(self, M: Matrices) -> tuple[Array, Array]:
        """``A`` and ``C`` for the state ``[x; d]``."""
        A, C = np.zeros((*M.A.shape[:-2], self.size, self.size)), np.zeros((*M.C.shape[:-1], self.size))
        A[..., : self.n, : self.n], A[..., : self.n, self.n :], C[..., : self.n] = M.A, M.E, M.C
        A[..., self.n :, self.n :] = eye(self.size - self.n)
        return A, C


def per_sigma(precision: Array, least: Array) -> Array:
    """What turns ``Ω r`` into standard normal scores, or into zero for a channel that cannot be tested."""
    return 1 / np.sqrt(np.where(precision > least, precision, np.inf))


def through(matrix: Array, vectors: Array) -> Array:
    """One of the model's matrices, which may have a first axis of runs, times vectors that have theirs last."""
    return matrix @ vectors if matrix.ndim == 2 else times(np.moveaxis(matrix, 0, -1), vectors)


def _for_filters(matrix: Array) -> Array:
    return matrix if matrix.ndim == 2 else matrix[:, None, None]


def times(matrix: Array, vector: Array) -> Array:
    if matrix.shape[-1] == 1:
        return matrix[..., 0] @ vector
    return np.einsum("...abr,...br->...ar", matrix, vector)


def of_member(array: Array, member: Array, axis: int = 0) -> Array:
    """Each run's own member of an array that has the members along this axis."""
    array, usual = array.swapaxes(0, axis), member[len(member) // 2]
    others = np.flatnonzero(member != usual)
    if not len(others):
        return array[usual]
    picked = np.empty((*array.shape[1:-1], len(member)), array.dtype)
    picked[...] = array[usual]
    picked.T[others] = array.T[others * (array.shape[-1] > 1), ..., member[others]]
    return picked


def put(whole: tuple[Array, ...], runs: Array, part: tuple[Array, ...]) -> None:
    """Write the arrays of some runs into those of all."""
    for leaf, values in zip(whole, part, strict=True):
        leaf[..., runs] = values
