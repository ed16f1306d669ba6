"""Random numbers that are a function of (seed, run, stream name, tick) alone, unless a search steers them."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np

from bdfault.core.numerics.linalg import Array, sigmas_of

# Numbers are drawn in tiles of this many ticks and runs, each from a generator of its own. A batch pays little for
# seeding, and a lone run little for its neighbours. Changing either size changes every simulated run.
_TICKS = 32
_RUNS = 64


class Stream(NamedTuple):
    """What tells one sequence of random vectors from all others."""

    key: str
    uniform: bool  # or else normal
    size: int

    def history(self, runs: Array, ticks: int) -> Iterator[Array]:
        """The numbers of these runs at each tick from 0."""
        noise = Noise((), "", runs)
        noise._key = self.key
        return ((noise.uniform if self.uniform else noise.normal)(k, self.size) for k in range(ticks))


#: Takes a stream, a tick and the runs, and gives their numbers, or ``None`` to leave them as they are.
Steering = Callable[[Stream, int, Array], Array | None]
_steering: ContextVar[Steering | None] = ContextVar("steering", default=None)


@contextlib.contextmanager
def steered(steering: Steering) -> Iterator[None]:
    """Within this block and this thread, every stream asks ``steering`` first, on either engine."""
    token = _steering.set(steering)
    try:
        yield
    finally:
        _steering.reset(token)


class Noise:
    """One named stream, for one run (an integer) or for many (an array of run numbers)."""

    def __init__(self, seeds: tuple[int, ...], name: str, runs: int | Array = 0) -> None:
        self._key = repr((*map(int, seeds), name))
        self._runs = np.asarray(runs)
        self._tiles: dict[tuple[str, int], tuple[int, Array, Array | slice]] = {}

    def normal(self, k: int, size: int) -> Array:
        """Standard normal numbers, ``(size,)`` or ``(runs, size)``. The same call gives the same numbers."""
        return self._draw("standard_normal", k, size)

    def uniform(self, k: int, size: int) -> Array:
        """Numbers uniform on [0, 1), independent of ``normal``."""
        return self._draw("random", k, size)

    def keep(self, kept: Array) -> None:
        """Go on with the runs at these positions only."""
        self._runs = self._runs[kept]
        for kind, (span, tile, columns) in self._tiles.items():
            self._tiles[kind] = span, tile, np.arange(tile.shape[-1])[columns][kept]

    def _draw(self, method: str, k: int, size: int) -> Array:
        steering = _steering.get()
        if steering and (given := steering(Stream(self._key, method == "random", size), k, self._runs)) is not None:
            return given
        span, row = divmod(k, _TICKS)
        held = self._tiles.get((method, size))
        if held is None or held[0] != span:
            held = self._tiles[method, size] = span, *self._fill(method, span, size)
        _, tile, columns = held
        numbers = tile[row][:, columns] if isinstance(columns, slice) else tile[row].take(columns, axis=1)
        return numbers.T if self._runs.ndim else numbers[:, 0]

    def _fill(self, method: str, span: int, size: int) -> tuple[Array, Array | slice]:
        runs = self._runs.reshape(-1)
        groups, place = np.unique(runs // _RUNS, return_inverse=True)
        tile = np.empty((_TICKS, size, len(groups), _RUNS))
        for i, group in enumerate(groups):
            generator = np.random.Generator(np.random.SFC64(hashed(f"{self._key} {method} {span} {group}")))
            tile[:, :, i] = getattr(generator, method)((_TICKS, size, _RUNS))
        columns = place * _RUNS + runs % _RUNS
        in_a_row = (np.diff(columns) == 1).all()
        return tile.reshape(_TICKS, size, -1), slice(columns[0], columns[-1] + 1) if in_a_row else columns


def hashed(key: str) -> int:
    """A seed for a key, which is the same in every process."""
    return int.from_bytes(hashlib.blake2b(key.encode(), digest_size=16).digest(), "little")


def colouring(covariance: Array) -> Array:
    """The symmetric root ``G`` with ``G Gᵀ = covariance``, taken on correlations so that units do not matter."""
    sigma = sigmas_of(covariance)
    safe = np.where(sigma > 0, sigma, 1.0)
    values, vectors = np.linalg.eigh(covariance / safe / safe[:, None])
    return sigma[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
