"""Guidance, the pilot, and the end of the flight."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from bdsim.components import Clock
from numpy.typing import ArrayLike

from bdfault.blocks._base import BlockOptions, ElementBlock, Ports
from bdfault.blocks._roles import Judges, Margin, Role, Verdict
from bdfault.core.elements.element import Element
from bdfault.core.flight import piloting, touchdown
from bdfault.core.flight.aircraft import Airframe, Approach, flight, given_or_default
from bdfault.core.flight.touchdown import Limits
from bdfault.core.numerics.linalg import Array


class Flare_Guidance(ElementBlock):
    """Holds the glide path, then asks for an exponential flare, with the pitch that the flare needs.

    :input x: the estimated state
    :output reference: the wanted climb rate, pitch and pitch rate
    :param clock: the clock
    :param airframe: a ``bdfault.Airframe``; by default the standard one
    :param approach: a ``bdfault.Approach``; by default the standard one
    """

    nin = 1
    nout = 1
    inlabels = ("x",)
    outlabels = ("reference",)

    def __init__(
        self,
        clock: Clock,
        airframe: Airframe | None = None,
        approach: Approach | None = None,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        super().__init__(clock, flight(airframe, approach), **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        return {"x": 4}

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return piloting.Guidance(self.dt, **settings)


class Pilot(ElementBlock):
    """A pilot: an LQR on climb rate, pitch and pitch rate, behind a reaction delay, a lag and the elevator's stops.

    :input x: the estimated state
    :input reference: the guidance
    :output elevator: in radians
    :param clock: the clock
    :param airframe: the ``bdfault.Airframe`` that the pilot has in mind; by default the standard one
    :param weights: the LQR's weights on the three errors, defaults to [1, 0, 300]
    :param effort: its weight on the elevator, defaults to 10
    :param delay: the reaction time in seconds, rounded to ticks, defaults to 0.2
    :param lag: the time constant of the arm in seconds, defaults to 0.1
    :param limit: the elevator's travel either way, in radians, defaults to 0.35
    """

    nin = 2
    nout = 1
    inlabels = ("x", "reference")
    outlabels = ("elevator",)
    per_run = ("lag",)

    def __init__(
        self,
        clock: Clock,
        airframe: Airframe | None = None,
        weights: ArrayLike = (1.0, 0.0, 300.0),
        effort: float = 10.0,
        delay: float = 0.2,
        lag: float = 0.1,
        limit: float = 0.35,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        settings = {"weights": weights, "effort": effort, "delay": delay, "lag": lag, "limit": limit}
        super().__init__(clock, {"airframe": given_or_default(airframe, Airframe, "airframe")} | settings, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        return {"x": 4, "reference": 3}

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return piloting.Pilot(self.dt, **settings)


class Touchdown(ElementBlock):
    """Finds the touchdown between two ticks, and stops the run. Its outputs are 0 until then.

    :input x: the true state
    :output landed: 1 once the wheels have touched
    :output distance: where, in metres past the threshold
    :output sink: how hard, in m/s, positive downward
    :output time: when, in seconds
    :param clock: the clock
    :param airframe: a ``bdfault.Airframe``; by default the standard one
    :param approach: a ``bdfault.Approach``; by default the standard one
    :param limits: the ``bdfault.Limits`` by which a campaign judges the landing
    :param stop: whether the touchdown ends the run, defaults to True
    """

    nin = 1
    nout = 4
    inlabels = ("x",)
    outlabels = ("landed", "distance", "sink", "time")
    timing = "instant"

    def __init__(
        self,
        clock: Clock,
        airframe: Airframe | None = None,
        approach: Approach | None = None,
        limits: Limits | None = None,
        stop: bool = True,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        settings = {"limits": given_or_default(limits, Limits, "limits"), "stop": stop}
        super().__init__(clock, flight(airframe, approach) | settings, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        return {"x": 4}

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return touchdown.Touchdown(self.dt, settings["airframe"].speed, settings["approach"])

    def ending_port(self) -> int | None:
        return 0 if self.settings["stop"] else None

    def roles(self) -> list[Role]:
        speed, limits = self.settings["airframe"].speed, self.settings["limits"]
        track = {"speed": speed, "start": float(self.settings["approach"].distance(speed, np.zeros(())))}
        record = {"landing": dataclasses.asdict(limits) | track}
        margins = (
            Margin(("short",), "distance", limits.short, above=False, unit="m"),
            Margin(("long", "never"), "distance", limits.long, above=True, unit="m"),
            Margin(("hard",), "sink", limits.hard, above=True, unit="m/s"),
        )
        return [Judges(("landed", "distance", "sink"), self._verdict, record, margins)]

    def _verdict(self, landed: Array, distance: Array, sink: Array) -> Verdict:
        figures = {"distance": np.where(landed, distance, np.nan), "sink": np.where(landed, sink, np.nan)}
        return Verdict({"landed": landed}, figures, self.settings["limits"].verdicts(landed > 0, distance, sink))
