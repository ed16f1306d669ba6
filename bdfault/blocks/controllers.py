"""Controllers."""

from collections.abc import Sequence
from typing import Any, Unpack

from bdsim.components import Clock
from numpy.typing import ArrayLike

from bdfault.blocks._base import BlockOptions, ElementBlock, Ports
from bdfault.blocks._timing import drives_a_plant, timing_upstream
from bdfault.core.elements import controller
from bdfault.core.elements.element import Element


class Controller(ElementBlock):
    """Any python-control system as a controller: ``u[k]`` follows from ``e[k]``, and is held until the next tick.

    A continuous system is sampled exactly, with its input held over each step.

    :input e: the system's inputs, as one vector
    :output u: its outputs
    :param clock: the clock, which must have the period of a discrete system
    :param system: from ``control.tf``, ``ss``, ``nlsys`` or ``interconnect``; or a gain; or a dict with ``num`` and
        ``den``, or with ``A``, ``B``, ``C`` and ``D``, and with ``dt`` if it is discrete
    :param x0: the initial state; by default zero
    :param latch: True where the input comes from a sensor or a plant with no estimator between. The block then breaks
        the loop, and takes ``e[0]`` as zero, defaults to False
    """

    nin = 1
    nout = 1
    inlabels = ("e",)
    outlabels = ("u",)
    remembers_start = True

    def __init__(
        self,
        clock: Clock,
        system: Any,
        x0: ArrayLike | None = None,
        latch: bool = False,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        self.latched = bool(latch)
        super().__init__(clock, {"system": system, "x0": x0, "latch": latch}, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        return {"e": self._controller(settings).width}

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return self._controller(settings)

    def configure(self) -> None:
        super().configure()
        fed = timing_upstream(self.sources[0])
        if self.latched and fed == "held":
            raise ValueError("its input is already held, as an estimate is, so it would act a tick late: drop latch")
        if not self.latched and fed == "instant" and drives_a_plant(self):
            raise ValueError("it reads a measurement and drives a plant, so it must hold its output: give latch=True")

    def _controller(self, settings: dict[str, Any]) -> controller.Controller:
        if bool(settings["latch"]) != self.latched:
            raise ValueError("latch decides the block's place in the loop: give it to a new block")
        return controller.Controller(self.dt, settings["system"], settings["x0"], self.latched)
