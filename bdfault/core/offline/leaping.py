"""A short cut over many ticks: once its covariances are known, a linear filter is a linear map at each tick.

They are known if they have settled, or if the filter can compute them ahead. The maps are not derived again here. They
are read off the filter's own step, run once with unit vectors, for all the ticks, as its runs.
"""

import contextlib
from typing import Any

import numpy as np

from bdfault.core.estimators.base import Estimator, weight_root
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array, SingularError, diagonal

SETTLED = 1e-15  # the change in one step below which a covariance counts as constant
FORESEEN = 1e-12  # how closely the filter's own step must confirm the covariances that were computed ahead
_ROOT_JITTER = 16  # how much more than a settled covariance its root moves by rounding
SHORTEST_LEAP = 24
_AHEAD = 1 << 16  # ticks × states³ / 4 that are computed ahead at once
_TILE = 256
_BLOCK = 32768  # ticks × runs worked on at once, to stay in the processor's cache


def matrices_agree(template: Any, one: Any, other: Any, tolerance: float) -> bool:
    """Whether two states' matrices agree, each entry against its row and column so that units do not matter."""
    for a, b, single in zip(*map(tree.leaves, (one, other, template)), strict=True):
        if single.ndim == 2 and a is not b:
            scale = np.abs(b)
            if single.shape[0] == single.shape[1] and (b == b.mT).all():
                scale = np.maximum(scale, np.sqrt(diagonal(scale)[..., None] * diagonal(scale)[..., None, :]))
            elif single.shape[0] == single.shape[1] and not np.triu(b, 1).any():  # a root, whose rows have units
                scale = _ROOT_JITTER * np.maximum(scale, diagonal(scale)[..., None])
            if not (np.abs(a - b) <= tolerance * scale).all():
                return False
    return True


class Leap:
    """For each tick, the map from [the state's vectors; y; u] to the next vectors and to the outputs.

    The matrices in ``ahead`` are those before each tick, along a first axis, or those before every tick.
    """

    def __init__(self, estimator: Estimator, ahead: Any, ticks: int, valid: Array | None) -> None:
        self._template, self._valid = estimator.start(), valid
        widths = [len(leaf) for leaf in self._vectors(self._template)]
        self._splits, self._n, m = np.cumsum(widths)[:-1], sum(widths), estimator.n_channels
        size = self._n + m + estimator.model.n_inputs
        z, y, u = np.split(np.tile(np.eye(size), ticks).T, [self._n, self._n + m], axis=1)
        probed = ahead if ticks == 1 else tree.take(ahead, self._template, np.arange(ticks).repeat(size))
        after, out = estimator.step(self._with_vectors(probed, z), 1, y, u if u.size else None, valid)

        def maps(values: Array) -> Array:
            return np.ascontiguousarray(values.reshape(ticks, size, values.shape[-1]).mT)

        self._next = maps(np.hstack(self._vectors(after)))
        #: The outputs that depend on the data, as maps, and the values of those that do not.
        self.varying = {
            name: maps(value) for name, value in {"x": out.x, "residual": out.residual, **out.extra}.items()
        }
        self.fixed: dict[str, Any] = {"P": out.P, "weight": out.weight, "dof": out.dof}
        #: The root of the weight at every tick, if the NIS needs it.
        self.weight_root = weight_root(out)
        self._last, self.confirmed = after, True
        if ticks > 1:
            self.fixed |= {name: self.fixed[name][::size] for name in ("P", "weight")}
            then = tree.take(after, self._template, size * np.arange(ticks - 1))
            self.confirmed = matrices_agree(
                self._template, then, tree.take(ahead, self._template, np.arange(1, ticks)), FORESEEN
            )
            self._last = tree.map_leaves(
                lambda leaf, one: leaf[-1] if leaf.ndim > one.ndim else leaf, after, self._template
            )

    def over(self, state: Any, y: Array, u: Array | None, targets: dict[str, Array]) -> Any:
        """Fill a ``(ticks, runs, width)`` target for each varying output, and return the state after the last tick."""
        n, ticks, runs = self._n, len(y), y.shape[1] if y.ndim == 3 else 1
        y = y.reshape(ticks, runs, -1)
        m, length = y.shape[-1], min(max(_BLOCK // runs, 1), ticks)
        work = np.empty((length + 1, self._next.shape[-1], runs))  # each tick's [z; y; u], with the runs last
        work[0, :n] = np.hstack([np.broadcast_to(v, (runs, v.shape[-1])) for v in self._vectors(state)]).T
        rows, heads = list(work), list(work[1:, :n])
        advances = [one.dot for one in self._next] * (ticks // len(self._next))
        for start in range(0, ticks, length):
            span = slice(start, min(start + length, ticks))
            count = span.stop - start
            _transpose(y[span], work[:count, n : n + m])
            if self._valid is not None:
                work[:count, n + np.flatnonzero(~self._valid)] = 0.0
            if u is not None:
                work[:count, n + m :] = u[span].reshape(count, -1, u.shape[-1]).mT
            for advance, row, head in zip(advances[span], rows, heads, strict=False):
                advance(row, head)
            for name, target in targets.items():
                maps = self.varying[name]
                np.matmul(maps[span] if len(maps) > 1 else maps, work[:count], out=target[span].mT)
            work[0, :n] = work[count, :n]
        z = work[0, :n].T.copy(order="F")
        return self._with_vectors(self._last, z if runs > 1 else z[0])

    def _vectors(self, state: Any) -> list[Array]:
        pairs = zip(tree.leaves(state), tree.leaves(self._template), strict=True)
        return [leaf for leaf, one in pairs if one.ndim == 1]

    def _with_vectors(self, state: Any, z: Array) -> Any:
        parts = iter(np.split(z, self._splits, axis=-1))
        return tree.map_leaves(lambda leaf, one: next(parts) if one.ndim == 1 else leaf, state, self._template)


class Planner:
    """Finds the leaps that a linear filter on a constant model can take."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._template = estimator, estimator.start()
        self._reach = min(4 * _AHEAD // max(estimator.model.n_states, estimator.n_channels) ** 3, 512)

    def plan(self, before: Any, state: Any, valid: Array | None, room: int) -> tuple[Leap, int] | None:
        """A leap from ``state`` and its length, if there is one for up to ``room`` ticks with these valid channels."""
        if any(
            one.ndim == 2 < leaf.ndim for leaf, one in zip(tree.leaves(state), tree.leaves(self._template), strict=True)
        ):
            return None  # the runs have different covariances
        valid = valid if valid is None or valid.ndim == 1 else valid[0]
        if matrices_agree(self._template, before, state, SETTLED):
            return Leap(self._estimator, state, 1, valid), room
        if (count := min(room, self._reach)) >= SHORTEST_LEAP:
            with contextlib.suppress(SingularError, FloatingPointError, np.linalg.LinAlgError):
                if (ahead := self._estimator._ahead(state, valid, count)) is None:
                    return None
                if (leap := Leap(self._estimator, ahead, count, valid)).confirmed:
                    return leap, count
            self._reach //= 2  # this far ahead it is too inaccurate
        return None


def _transpose(source: Array, target: Array) -> None:
    """(ticks, runs, m) to (ticks, m, runs). Runs lie far apart in a user's array, so a few are read at a time."""
    for start in range(0, source.shape[1], _TILE):
        target[..., start : start + _TILE] = source[:, start : start + _TILE].mT
