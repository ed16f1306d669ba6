"""The smoother: a square-root Kalman filter forwards, and its rotations undone backwards.

The filter writes the state as ``z = ẑ + L ξ``, where ``ξ`` is unit noise. One step rotates the last ``ξ`` and the new
noises into three independent parts: the innovation, the next ``ξ``, and a rest that no sample ever sees. So, given all
the data, the last ``ξ`` is a known shift plus a *link* times the next ``ξ`` and that rest. This gives the estimate of
Rauch, Tung and Striebel (1965). But no covariance is inverted or subtracted, and a link is part of a rotation, so it
cannot amplify an error: ``Q`` and ``P`` may be singular, and the prior wide.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dtrtri

from bdfault.core.estimators.base import Estimate, Estimator
from bdfault.core.models.matrices import Matrices
from bdfault.core.numerics.factors import above, beside, product, root_of, triangular
from bdfault.core.numerics.linalg import Array, apply, diagonal, eye, mul
from bdfault.core.numerics.rows import first_not_finite, latest
from bdfault.core.offline.estimate import _Columns
from bdfault.core.offline.leaping import SETTLED
from bdfault.core.offline.series import Series
from bdfault.core.offline.smoothing.assumptions import Plain, System, of_row
from bdfault.core.offline.stepping import step_through

ANY = 1e7  # the sigma, in natural sizes, of an input about which nothing is assumed. It matters only where none is seen
_WIDE = 1e6  # natural sizes, from which a root needs the slower factorisation that notices cancellation
_CANCELLED = 1e-14
JUMP = 8.0  # sigmas by which a sample and the filter must have left the smoother's prediction to show a jump
JUMP_MARGIN = 100.0  # of the noise that allows for a jump, over what the sensors show of it
_MOST_KEPT = 4096
_BLOCK = 1 << 16  # ticks × runs that are finished at once

#: For a tick and its input: the matrices, and what the state and the measurement have besides ``A x`` and ``C x``.
Local = Callable[[int, Array | None], tuple[Matrices, Array | float, Array | float]]


class Smoothed(NamedTuple):
    """Each is ``(ticks, runs, ...)``, but for the start, which is ``z`` at tick 0."""

    z: Array
    P: Array  # of x
    sigma: Array  # of z
    free: Array  # δ
    free_sigma: Array
    start: Array
    jumps: Array  # the sigma, in natural sizes, of the noise that was added to the state
    corrections: Array  # those of the forward pass to z, in their sigmas, if the assumptions vary
    widest: float  # the largest sigma of the forward pass, in natural sizes


class _Errors(NamedTuple):
    """One tick's errors, once ``δ`` has taken its part of the residual. The rows are ``[y; z; δ]``."""

    system: System
    C: Array  # with zeros for the missing channels
    by_state: Array  # as multiples of the last error of z
    by_noise: Array  # and of unit noises
    by_residual: Array | None  # what the residual leaves for testing, and its moves of z and δ. None without δ

    def tested(self, r: Array) -> Array:
        return r if self.by_residual is None else apply(self.by_residual[..., : r.shape[-1], :], r)


class _Forward(Estimator):
    """Its state is ``(ẑ, L)``. It reports ``L`` in the place of ``P``, and the link in that of the weight."""

    def __init__(self, assumed: Plain, local: Local, followed: Array | None, jumps: Array | None) -> None:
        self.model, self._assumed, self._local = assumed.model, assumed, local
        self._followed, self._jumps = followed, jumps
        self._constant = not (assumed.varies or self.model.time_varying or self.model.nonlinear)
        self.linear = self._constant and followed is None  # type: ignore[misc]
        self.widest = 0.0
        self._kept: dict[bytes, _Errors] = {}
        self._sizes, self._all = assumed.sizes[:, None], np.ones(self.model.n_outputs, bool)
        n, p = len(assumed.z0), assumed.system(1, self.model.at(1)).E.shape[-1]
        self._lift, self._no_jump = eye(n)[:, : self.model.n_states], np.zeros(1)
        extra = {"jump": self._no_jump, "corrections": np.zeros(n * assumed.varies)}
        vars(self)["first"] = Estimate(*self.start(), np.zeros(n + p), np.zeros((n + p, 2 * n + p)), 0, extra)

    def start(self) -> tuple[Array, Array]:
        return self._assumed.z0, root_of(self._assumed.P0)

    def step(
        self, state: Any, k: int, y: Array, u: Array | None = None, valid: Array | None = None
    ) -> tuple[Any, Estimate]:
        (z, L), (M, drive, level) = state, self._local(k, u)
        if valid is not None and valid.ndim > 1 and (valid == valid[0]).all():
            valid = valid[0]
        errors = self._errors(k, M, self._all if valid is None else valid)
        z = apply(errors.system.A, z)
        if not isinstance(drive, float):
            z = z + apply(self._lift, drive)
        r = y - level - self._assumed.noise_mean(M) - apply(errors.system.C, z)
        r = r if valid is None else np.where(valid, r, 0.0)

        jump = self._no_jump if self._jumps is None else of_row(self._jumps, k - 1)
        lower, whitener = self._rotated(errors, L, jump)
        (m, n), by_residual = errors.C.shape[-2:], errors.by_residual
        tested, jumped = errors.tested(r), np.zeros(1, bool)
        if self._followed is not None and (gross := np.abs(apply(whitener, tested)) > JUMP).any():
            away = apply(errors.C[..., : len(M.Q)], of_row(self._followed, k - 1) - z[..., : len(M.Q)])
            jumped = (gross & (np.abs(apply(whitener, errors.tested(away))) > JUMP)).max(-1, keepdims=True)
            size = JUMP_MARGIN * np.abs(away / self._assumed.scales.channels).max(-1, keepdims=True)
            jump = np.maximum(jump, jumped * size)
            lower, whitener = self._rotated(errors, L, jump)

        moves = apply(lower[..., m:, :m], apply(whitener, tested))
        if by_residual is not None:
            moves[..., :-n] += apply(by_residual[..., m:, :], r)
        z, L = z + moves[..., :n], lower[..., m : m + n, m : m + n]
        extra = {} if self.linear else {"jump": jump}
        if self._assumed.varies:
            usual = np.linalg.norm(lower[..., m : m + n, :m], axis=-1)
            extra["corrections"] = np.where(jumped, JUMP, moves[..., :n] / np.where(usual > 0, usual, np.inf))
        return (z, L), Estimate(z, L, moves[..., n:], lower[..., m + n :, m:], 0, extra)

    def _errors(self, k: int, M: Matrices, valid: Array) -> _Errors:
        if not self._constant or valid.ndim > 1:
            return _errors_of(self._assumed.system(k, M), valid, self._assumed)
        if (key := valid.tobytes()) not in self._kept:
            if len(self._kept) > _MOST_KEPT:
                self._kept.clear()
            self._kept[key] = _errors_of(self._assumed.system(k, M), valid, self._assumed)
        return self._kept[key]

    def _rotated(self, errors: _Errors, L: Array, jump: Array) -> tuple[Array, Array]:
        """The triangular root of ``[y; z; δ; the last ξ]``, and the whitener of ``y``."""
        (m, n), noise = errors.C.shape[-2:], errors.by_noise
        if jump is not self._no_jump and jump.any():
            p = noise.shape[-2] - m - n
            kicks = above(errors.C, eye(n), np.zeros((p, n)))
            if errors.by_residual is not None:
                kicks = kicks * (np.arange(m + n + p) >= m)[:, None] + mul(_signed(errors.by_residual, m), errors.C)
            noise = beside(
                noise, mul(kicks, np.delete(self._lift * self._sizes, list(self.model._constants), 1)) * jump[..., None]
            )
        width = np.abs(L / self._sizes).max()
        carried = mul(errors.by_state, L) if width < _WIDE else product(errors.by_state, L, _CANCELLED)
        rows, sources = noise.shape[-2] + n, noise.shape[-1] + n
        runs = carried.shape[:-2] or noise.shape[:-2]
        whole = np.zeros((*runs, rows, max(rows, sources)))
        whole[..., :-n, :n], whole[..., :-n, n:sources], whole[..., -n:, :n] = carried, noise, eye(n)
        width = max(width, np.abs(whole[..., m : m + n, :] / self._sizes).max())
        lower, self.widest = _lower(whole) if width < _WIDE else triangular(whole), max(self.widest, width)
        top = lower[..., :m, :m]
        if runs:
            return lower, np.linalg.inv(np.where((diagonal(top) > 0).min(-1)[:, None, None], top, np.nan).mT).mT
        inverse, singular = dtrtri(top, 1)
        return lower, inverse * np.nan if singular else inverse


def smooth_through(
    assumed: Plain, local: Local, series: Series, followed: Array | None = None, jumps: Array | None = None
) -> Smoothed:
    """Both passes. With the filter's own estimates in ``followed``, the state may jump where they do."""
    forward = _Forward(assumed, local, followed, jumps)
    kept = _Columns(forward.first, len(series.y), series.runs or 1)
    kept.arrays["jump"][...] = 0.0
    step_through(forward, series, kept.put, kept.places)
    z, L, shifts, links = (kept.arrays[name] for name in ("x", "P", "residual", "weight"))
    if not np.isfinite(z[-1]).all():
        tick = first_not_finite(z) + 1
        raise ValueError(
            f"the smoother is not finite from tick {tick} on: either an unstable state goes unmeasured for too long, "
            "or a channel without noise measures what is known exactly, and needs a small variance in R"
        )
    n, x = z.shape[-1], slice(assumed.model.n_states)
    p = shifts.shape[-1] - n
    means, roots = _means_back(shifts[..., p:], links[..., p:, :n]), _roots_back(links[..., p:, :])
    P = np.empty((*L.shape[:2], x.stop, x.stop))
    sigma, free, free_sigma = np.empty(L.shape[:-1]), np.array(shifts[..., :p]), np.empty((*links.shape[:2], p))
    for first in range(0, len(z), length := max(_BLOCK // z.shape[1], 1)):
        rows = slice(first, first + length)
        mean, root, link = means[1:][rows], roots[rows], links[rows, :, :p]
        z[rows] += (L[rows] @ mean).reshape(z[rows].shape, order="C") if L.shape[1] > 1 else (L[rows] @ mean)[:, 0].mT
        free[rows] += (link[..., :n] @ mean)[..., 0] if L.shape[1] > 1 else (link[..., :n] @ mean)[:, 0].mT
        error = L[rows] @ root
        P[rows], sigma[rows] = error[..., x, :] @ error[..., x, :].mT, np.linalg.norm(error, axis=-1)
        free_sigma[rows] = np.linalg.norm(beside(link[..., :n] @ root, link[..., n:]), axis=-1)
    z0, L0 = forward.start()
    start = z0 + (L0 @ means[0]).mT.reshape(-1, n)
    jumps, corrections = kept.arrays["jump"], kept.arrays["corrections"]
    return Smoothed(z, P, sigma, free, free_sigma, start, jumps, corrections, forward.widest)


def _means_back(shifts: Array, links: Array) -> Array:
    """The mean of ``ξ`` from tick 0 on, as columns. Runs that share their links stand side by side."""
    shared = links.shape[1] == 1
    columns = shifts.mT[:, None] if shared else shifts[..., None]
    means = np.zeros((len(shifts) + 1, *columns.shape[1:]))
    means[:-1] = columns
    rows, times = (means[::-1, 0], np.dot) if shared else (means[::-1], np.matmul)
    for link, later, now in zip(links[::-1, 0] if shared else links[::-1], rows, rows[1:], strict=False):
        now += times(link, later)
    return means


def _roots_back(links: Array) -> Array:
    """The root of the covariance of ``ξ`` from tick 1 on. Once it has settled it holds for as long as the link does."""
    ticks, n = len(links), links.shape[-2]
    same = np.r_[False, (links[1:] == links[:-1]).all((1, 2, 3))]
    since = latest(~same, 0)
    roots, i = np.empty((*links.shape[:-1], n)), ticks - 1
    roots[i] = root = eye(n)
    while i:
        link = of_row(links, i)
        later, root = root, _lower(np.concatenate([link[..., :n] @ root, link[..., n:]], axis=-1))
        settled = same[i] and (np.abs(root - later) <= SETTLED * np.abs(root).max(-1, keepdims=True)).all()
        first = max(since[i] - 1, 0) if settled else i - 1
        roots[first:i], i = root, first
    return roots


def _errors_of(system: System, valid: Array, assumed: Plain) -> _Errors:
    """A missing channel becomes one that measures a noise of its own, and nothing else."""
    A, C, W, V, E, F = system
    (m, n), p, seen, sigma = C.shape[-2:], E.shape[-1], valid[..., None], assumed.scales.channels
    C, V = C * seen, V * seen if valid.all() else beside(V * seen, np.diag(sigma) * ~seen)
    z = beside(A, W, np.zeros((n, V.shape[-1])))
    y = beside(product(C, A), mul(C, W), V)
    if not p:
        rows = above(y, z)
        return _Errors(system, C, rows[..., :n], rows[..., n:], None)
    by_residual, by_prior = _taken_up(product(C, E, _CANCELLED) + F * seen, system, assumed)
    kept = above(np.zeros((m, z.shape[-1])), z, np.zeros((p, z.shape[-1])))
    rows = product(beside(eye(m + n + p), _signed(by_residual, m)), above(kept, y), _CANCELLED)
    return _Errors(system, C, rows[..., :n], beside(rows[..., n:], by_prior), by_residual)


def _taken_up(N: Array, system: System, assumed: Plain) -> tuple[Array, Array]:
    """How ``[y; z; δ]`` follow from a residual ``N δ + e``, and from the noise of the wide prior on ``δ``.

    Along each singular direction, in natural sizes, the residual is ``s δ + e`` and the prior ``0 = δ / ANY + noise``.
    A rotation of the two leaves one that gives ``δ`` and one that is free of it, with no huge number in either.
    """
    (m, p), sigma = N.shape[-2:], assumed.scales.channels
    entries = above(system.E / assumed.sizes[:, None], system.F / sigma[:, None])
    reach = np.abs(entries).max(-2)[..., None]
    sizes, both = 1 / np.where(reach > 0, reach, 1.0), max(m, p)
    U, values, Vt = np.linalg.svd(N / sigma[:, None] * sizes.mT)
    s = np.zeros((*values.shape[:-1], both, 1))
    s[..., : min(m, p), 0] = values * (values > 100 * _CANCELLED)
    length, along = np.hypot(s, 1 / ANY), mul(eye(both)[:, :m], U.mT / sigma)
    cos, sin = s / length, 1 / (ANY * length)

    def rows(tested: Array, taken: Array) -> Array:
        free = mul(sizes * Vt.mT, (taken / length)[..., :p, :])
        return above(tested[..., :m, :], product(system.E, free, _CANCELLED), free)

    return rows(sin * along, cos * along), rows(cos * eye(both), sin * eye(both))


def _signed(by_residual: Array, m: int) -> Array:
    """The same for the errors. What a residual's error adds to an estimate, it takes from truth less estimate."""
    return np.concatenate([by_residual[..., :m, :], -by_residual[..., m:, :]], axis=-2)


def _lower(rows: Array) -> Array:
    """The lower triangular root of ``rows rowsᵀ`` with no negative pivot, by Householder's reflections."""
    n = rows.shape[-2]
    upper = dgeqrf(rows.T)[0][:n] * _triangle(n) if rows.ndim == 2 else np.asarray(np.linalg.qr(rows.mT, "r"))
    return upper.mT * np.copysign(1.0, diagonal(upper))[..., None, :]


@cache
def _triangle(n: int) -> Array:
    return np.tri(n).T
