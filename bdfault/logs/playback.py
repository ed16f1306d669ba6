"""A log played back on a clock, as the element of a block."""

import warnings
from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise
from bdfault.logs.log import filled, require_log


class Playback(Element):
    """Each row arrives at its nearest tick. Outputs: the latest samples, which of them are new, and any inputs."""

    def __init__(self, dt: float, log: Any, offset: Any) -> None:
        log = require_log(log)
        zero = log.t[0] - dt if offset is None else arguments.number(offset, "offset")
        self._ticks = np.floor((log.t - zero) / dt + 0.5 + 1e-6)
        if self._ticks[-1] < 0:
            raise ValueError(
                f"offset is {zero:.12g} s, but the log ends at {log.t[-1]:.12g} s: it is on the log's clock"
            )
        measured = ~np.isnan(log.y)
        self._y, self.u = filled(log.y), log.u
        self._counts = np.vstack([np.zeros_like(measured[0]), measured]).cumsum(0)  # samples before each row
        if lost := sum(int((np.diff(self._ticks[rows & (self._ticks >= 0)]) == 0).sum()) for rows in measured.T):
            warnings.warn(
                f"{lost:,} samples of the log share a tick of {dt:g} s with a later one, which replaces them: use a "
                "faster clock, or bdfault.replay",
                stacklevel=1,
            )

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        before, through = np.searchsorted(self._ticks, (k, k + 1))
        outputs = self._y[max(through - 1, 0)], 1.0 * (self._counts[through] > self._counts[before])
        return state, outputs if self.u is None else (*outputs, self.u[max(before - 1, 0)])
