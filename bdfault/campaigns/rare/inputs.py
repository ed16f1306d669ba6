"""A run's noise and drawn parameters as one row of standard normal numbers."""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtr, ndtri

from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Steering, Stream

_EDGE = 2.0**-53  # keeps a uniform number off 0 and 1


class Layout:
    """Where each stream's first ticks lie in a row. Whatever it leaves out is the ordinary noise of the run."""

    def __init__(self, ticks: Mapping[Stream, int]) -> None:
        self.ticks = dict(ticks)
        self.channels = [count for stream, count in ticks.items() for _ in range(stream.size)]
        sizes = [stream.size * count for stream, count in ticks.items()]
        self._starts = dict(zip(ticks, np.cumsum([0, *sizes]).tolist(), strict=False))

    def ordinary(self, runs: Array) -> Array:
        """The rows that give these runs their ordinary noise, to single precision."""
        inputs = np.empty((len(runs), sum(self.channels)), np.float32)
        for stream, ticks in self.ticks.items():
            for k, numbers in enumerate(stream.history(runs, ticks)):
                inputs[:, self._columns(stream, k)] = ndtri(numbers.clip(_EDGE)) if stream.uniform else numbers
        return inputs

    def steering(self, first: int, inputs: Array) -> Steering:
        """Gives a row each to the runs from ``first`` on."""

        def steer(stream: Stream, k: int, runs: Array) -> Array | None:
            if not (k < self.ticks.get(stream, 0) and first <= runs.flat[0] < first + len(inputs)):
                return None
            columns = inputs[:, self._columns(stream, k)]
            return as_drawn(stream, columns if runs.shape == (len(inputs),) else columns[runs - first])

        return steer

    def _columns(self, stream: Stream, k: int) -> slice:
        start, ticks = self._starts[stream], self.ticks[stream]
        return slice(start + k, start + stream.size * ticks, ticks)


def as_drawn(stream: Stream, normal: Array) -> Array:
    """Standard normal numbers in the stream's own distribution."""
    numbers = np.asfortranarray(normal, float)
    return ndtr(numbers).clip(_EDGE, 1 - _EDGE) if stream.uniform else numbers
