"""Detectors on any estimator's residual."""

from collections.abc import Sequence
from typing import Any, Unpack

from bdsim.components import Clock

from bdfault.blocks._base import BlockOptions, ElementBlock, Ports
from bdfault.blocks._channels import Channels, ChoosingBlock
from bdfault.blocks._roles import Alarms, Passes, Role
from bdfault.core.elements import detectors
from bdfault.core.elements.element import Element


class Chi_Square_Detector(ElementBlock):
    """Alarms while the NIS, summed over a window, is too large for chance.

    :input nis: an estimator's ``nis``
    :input dof: its ``dof``
    :output alarm: 1 or 0
    :output statistic: the sum
    :output threshold: the bound for the degrees of freedom in the window
    :param clock: the estimator's clock
    :param window: the number of ticks, defaults to 20
    :param false_alarm: the share of ticks with an alarm when all is well, defaults to 1e-4
    """

    nin = 2
    nout = 3
    inlabels = ("nis", "dof")
    outlabels = ("alarm", "statistic", "threshold")

    def __init__(
        self, clock: Clock, window: int = 20, false_alarm: float = 1e-4, **blockargs: Unpack[BlockOptions]
    ) -> None:
        super().__init__(clock, {"window": window, "false_alarm": false_alarm}, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        return {"nis": 1, "dof": 1}

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return detectors.ChiSquare(**settings)

    def roles(self) -> list[Role]:
        return [Alarms("alarm")]


class Cusum_Detector(ChoosingBlock):
    """Page's CUSUM on each channel's score, for small lasting shifts. It starts again after each alarm.

    :input score: an estimator's ``score``
    :output alarm: 1 on the tick that a sum passes the threshold, else 0
    :output statistic: each channel's sum
    :output threshold: the threshold
    :param clock: the estimator's clock
    :param shift: the shift, in sigmas, that it is quickest to find, defaults to 1
    :param false_alarm: the share of ticks with an alarm when all is well and every channel is measured,
        defaults to 1e-4
    :param channels: the channels to test, by name or number; by default all
    """

    nin = 1
    nout = 3
    inlabels = ("score",)
    outlabels = ("alarm", "statistic", "threshold")

    def __init__(
        self,
        clock: Clock,
        shift: float = 1.0,
        false_alarm: float = 1e-4,
        channels: Channels = None,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        super().__init__(clock, {"shift": shift, "false_alarm": false_alarm, "channels": channels}, **blockargs)

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return detectors.Cusum(widths[0], settings["shift"], settings["false_alarm"], self.chosen(settings, widths))

    def roles(self) -> list[Role]:
        return [Alarms("alarm")]


class Isolator(ChoosingBlock):
    """Names the channel whose scores over a window are furthest from zero, if they are too far for chance.

    :input score: an estimator's ``score``
    :output channel: the faulty channel's index, or -1 for none
    :output isolated: 1 for that channel and 0 for the others
    :output statistic: each channel's sum of squared scores, as a share of its threshold
    :param clock: the estimator's clock
    :param window: the number of ticks, defaults to 20
    :param false_alarm: the share of ticks on which a channel is named when all is well, defaults to 1e-4
    :param channels: the channels to test, by name or number; by default all
    """

    nin = 1
    nout = 3
    inlabels = ("score",)
    outlabels = ("channel", "isolated", "statistic")

    def __init__(
        self,
        clock: Clock,
        window: int = 20,
        false_alarm: float = 1e-4,
        channels: Channels = None,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        super().__init__(clock, {"window": window, "false_alarm": false_alarm, "channels": channels}, **blockargs)

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return detectors.Isolator(widths[0], settings["window"], settings["false_alarm"], self.chosen(settings, widths))

    def roles(self) -> list[Role]:
        return [Alarms("isolated", blames=True), Passes(("isolated", "statistic"))]
