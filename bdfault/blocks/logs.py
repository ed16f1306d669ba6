"""Recorded signals."""

from collections.abc import Sequence
from typing import Any, Unpack

from bdsim.components import Clock

from bdfault.blocks._base import BlockOptions, ElementBlock
from bdfault.core.elements.element import Element
from bdfault.logs.log import Log
from bdfault.logs.playback import Playback


class Log_Source(ElementBlock):
    """A recorded log in the place of a plant and its sensors. Each row arrives at its nearest tick.

    Wire ``valid`` to an estimator made with ``validity=True``, and each sample is fused once. After the log's end
    nothing is valid.

    :output y: each channel's latest sample
    :output valid: 1 where a sample has just arrived, else 0
    :output u: the input held since the last tick, if the log has inputs
    :param clock: the clock, which should be no slower than the fastest channel
    :param log: the log, from ``bdfault.read_log``
    :param offset: the log's time at tick 0; by default one tick before its first row, as no filter updates at tick 0
    """

    nin = 0
    nout = 2
    outlabels = ("y", "valid")
    timing = "instant"

    def __init__(self, clock: Clock, log: Log, offset: float | None = None, **blockargs: Unpack[BlockOptions]) -> None:
        super().__init__(clock, {"log": log, "offset": offset}, **blockargs)

    def outputs(self, element: Any) -> Sequence[str]:
        return ("y", "valid") if element.u is None else ("y", "valid", "u")

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return Playback(self.dt, **settings)
