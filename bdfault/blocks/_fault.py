"""What all fault blocks share."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from bdsim.components import Clock

from bdfault.blocks._base import BlockOptions, Ports
from bdfault.blocks._channels import Channels, ChoosingBlock
from bdfault.blocks._roles import Passes, Role, Strikes
from bdfault.core.elements.element import Element
from bdfault.core.elements.faults import Effect, Fault
from bdfault.core.elements.trigger import Trigger
from bdfault.core.numerics import arguments

_WHEN = {"onset": 0.0, "duration": None, "period": None, "duty": 0.5, "above": None, "below": None, "latch": False}
_WHERE = {"channels": None, "trigger_channel": 0}


class FaultOptions(BlockOptions, total=False):
    channels: Channels
    onset: float
    duration: float | None
    period: float | None
    duty: float
    above: float | None
    below: float | None
    trigger_channel: int | str
    latch: bool


class FaultBlock(ChoosingBlock):
    """A fault on some channels of a signal, with no delay. It is on while all the conditions given hold.

    The size of a fault is one value for each chosen channel, or one for all.

    :input signal: the healthy signal
    :input trigger: the signal that ``above`` and ``below`` look at, if either is given
    :output out: the signal with the fault
    :output active: 1 on a tick when the fault strikes, else 0
    :param clock: the clock
    :param channels: the faulty channel or channels, by name or number; by default all
    :param onset: when the fault starts, in seconds, defaults to 0
    :param duration: how long it lasts, in seconds; by default for ever
    :param period: for an intermittent fault, the seconds after which it comes again
    :param duty: the share of each period for which it is on, defaults to 0.5
    :param above: be on only while the trigger is over this value
    :param below: be on only while the trigger is under this value
    :param trigger_channel: the channel of the trigger to look at, by name or number, defaults to 0
    :param latch: stay on once the trigger has fired, defaults to False
    """

    _blockclass = "sampled"
    nin = 1
    nout = 2
    inlabels = ("signal",)
    outlabels: tuple[str, ...] = ("out", "active")
    per_run: ClassVar[tuple[str, ...]] = ("onset", "duration", "above", "below")
    choosers: ClassVar[dict[str, int]] = {"channels": 0, "trigger_channel": 1}

    effect: ClassVar[type[Effect]]
    element_kind: ClassVar[type[Fault]] = Fault
    #: Whether a detector should find it. Outliers and lost samples are to be ridden out instead.
    lasting: ClassVar[bool] = True
    #: Whether it holds a value, and so is a fault even while the true signal stays there too.
    freezes: ClassVar[bool] = False
    element: Fault

    def __init__(self, clock: Clock, own: dict[str, Any], options: Any) -> None:
        blockargs = {name: options.pop(name) for name in BlockOptions.__annotations__ if name in options}
        for name in options:
            arguments.known_name(name, [*own, *_WHERE, *_WHEN], f"option of {type(self).__name__.upper()}")
        super().__init__(clock, own | self.option_defaults() | options, **blockargs)

    @classmethod
    def option_defaults(cls) -> dict[str, Any]:
        """The defaults of the keywords that the constructor does not name."""
        return _WHERE | _WHEN

    def inputs(self, settings: dict[str, Any]) -> Ports:
        triggered = settings["above"] is not None or settings["below"] is not None
        return dict.fromkeys(["signal", "trigger"] if triggered else ["signal"])

    def guess_widths(self, settings: dict[str, Any]) -> list[int]:
        if settings["channels"] is not None:
            width = self.least_width(settings["channels"])
        elif isinstance(errors := settings.get("errors"), np.ndarray):
            width = errors.shape[1] if errors.ndim == 2 else 1
        else:
            width = super().guess_widths(settings)[0]
        watched = self.least_width(settings["trigger_channel"], "trigger_channel")
        return [watched if port == "trigger" else width for port in self.inputs(settings)]

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        channels, watched = self.chosen(settings, widths), None
        if "trigger" in self.inputs(settings):
            watched, *others = self.chosen(settings, widths, "trigger_channel").tolist()
            if others:
                raise ValueError(f"trigger_channel is {settings['trigger_channel']}, but must be one channel")
        own = {name: value for name, value in settings.items() if name not in (*_WHERE, *_WHEN, "seed", "validity")}
        trigger = Trigger(self.dt, **{name: settings[name] for name in _WHEN})
        return self.element_kind(self.effect(self.dt, len(channels), **own), trigger, channels, watched)

    def roles(self) -> list[Role]:
        return [Strikes("active", lambda: self.element.channels, self.lasting, self.freezes), Passes()]
