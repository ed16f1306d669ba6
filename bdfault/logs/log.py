"""A log in memory."""

import copy
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.rows import latest
from bdfault.logs.formats.table import MOST_ROWS, position, too_many_rows
from bdfault.logs.injection import inject

MOST_CHANNELS = 100


class Log:
    """Measurements and inputs at recorded times. :func:`read_log` makes one from files.

    ``t`` is ``(rows,)`` in seconds, and never falls. ``y`` is ``(rows, channels)``, with NaN wherever a row brings no
    new sample. ``u`` is ``(rows, inputs)``, and each row of it holds from its own time until the next.
    """

    #: The date at ``t = 0``, if the files gave dates.
    origin: datetime | None = None
    #: What was decided in reading it, as sentences.
    notes: tuple[str, ...] = ()

    def __init__(
        self, t: ArrayLike, y: ArrayLike, u: ArrayLike | None = None, *, channels: Sequence[str] | None = None
    ) -> None:
        self.t = arguments.real_array(t, "t").copy()
        if self.t.ndim != 1 or not self.t.size:
            raise ValueError(f"t has shape {self.t.shape}, but needs one time for each row")
        if len(self.t) > MOST_ROWS:
            raise too_many_rows("the log")
        if (back := np.flatnonzero(np.diff(self.t) < 0)).size:
            raise ValueError(f"time runs backward at t[{back[0] + 1}]: sort the rows")
        self.y = self._columns(arguments.real_array(y, "y", finite=False), "y")
        self.u = None if u is None else self._columns(arguments.real_array(u, "u"), "u")
        if np.isinf(self.y).any():
            raise ValueError("y contains infinity: use NaN for a sample that is missing")
        width = self.y.shape[1]
        names = [f"y{i}" for i in range(width)] if channels is None else channels
        self.channels = (names,) if isinstance(names, str) else tuple(map(str, names))
        if len(self.channels) != width or len(set(self.channels)) != width:
            raise ValueError(f"channels must be {width} different names, one for each column of y")
        for name, column in zip(self.channels, self.y.T, strict=True):
            if np.isnan(column).all():
                raise ValueError(f"{name!r} has no numbers at all: leave it out, or choose another column")
        #: Where :meth:`with_fault` has a fault on, in the shape of ``y``.
        self.injected = np.zeros(self.y.shape, bool)

    def with_fault(
        self,
        kind: str,
        channel: str | int | None = None,
        *,
        onset: float | None = None,
        duration: float | None = None,
        seed: int = 0,
        **sizes: Any,
    ) -> Self:
        """A copy with a fault on one channel, such as ``log.with_fault("bias", "baro", onset=12, size=30)``.

        ``onset`` is on the log's own clock, and ``sizes`` are those of the fault's block.
        """
        i, faulty = self._index(channel), copy.copy(self)
        faulty.y, faulty.injected = self.y.copy(), self.injected.copy()
        stream = f"{kind} {self.channels[i]}"
        faulty.y[:, i], on = inject(kind, self.t, self.y[:, i], onset, duration, seed, stream, sizes)
        faulty.injected[:, i] |= on
        return faulty

    def _without(self, samples: Array) -> Self:
        """A copy in which these samples are missing, even if that leaves a channel none."""
        other = copy.copy(self)
        other.y = np.where(samples, np.nan, self.y)
        return other

    def _rows(self, rows: Array) -> Self:
        other = copy.copy(self)
        other.t, other.y, other.injected = self.t[rows], self.y[rows], self.injected[rows]
        other.u = None if self.u is None else self.u[rows]
        return other

    def __len__(self) -> int:
        return len(self.t)

    def __repr__(self) -> str:
        return f"Log({len(self):,} rows from {self.t[0]:g} to {self.t[-1]:g} s: {', '.join(self.channels)})"

    def _columns(self, array: Array, name: str) -> Array:
        table = array[:, None] if array.ndim == 1 else array
        if table.ndim != 2 or len(table) != len(self.t) or not 1 <= table.shape[1] <= MOST_CHANNELS:
            raise ValueError(
                f"{name} has shape {array.shape}, but needs {len(self.t)} rows like t, and 1 to {MOST_CHANNELS} columns"
            )
        return table.copy()

    def _index(self, channel: str | int | None) -> int:
        if channel is None and len(self.channels) > 1:
            raise ValueError(f"say which channel has the fault: {', '.join(self.channels)}")
        if not isinstance(channel, str):
            return arguments.whole(channel or 0, "channel", 0, len(self.channels) - 1)
        place = position(channel, self.channels, "the log", numbered=False)
        return self.channels.index(arguments.known_name(channel, self.channels, "channel")) if place is None else place


def require_log(log: Any) -> Log:
    if not isinstance(log, Log):
        raise ValueError(f"log must come from bdfault.read_log or bdfault.Log, not be a {type(log).__name__}")
    return log


def filled(values: Array) -> Array:
    """Columns with each NaN replaced by the number before it, or at the top by the first."""
    known = ~np.isnan(values)
    return np.take_along_axis(values, latest(known, known.argmax(0)), axis=0)


def inputs_for(model: Model, log: Log) -> Array | None:
    """The log's inputs as ``estimate()`` takes them. The first row's is taken to have held before it too."""
    if log.u is None:
        return None
    return np.vstack([log.u[:1], log.u if model.feedthrough == "current" else log.u[:-1]])
