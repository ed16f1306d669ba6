"""Guidance, the pilot, and the end of the flight."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from bdsim.components import Clock
from numpy.typing import ArrayLike

from bdfault.blocks._base import BlockOptions, ElementBlock, Ports
from bdfault.blocks._judge import JudgeBlock
from bdfault.blocks._roles import Role
from bdfault.core.elements.element import Element
from bdfault.core.flight import piloting, touchdown
from bdfault.core.flight.aircraft import Airframe, Approach, flight, given_or_default
from bdfault.core.flight.touchdown import LATERAL, Limits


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


class Touchdown(JudgeBlock):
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

    def roles(self) -> list[Role]:
        speed = self.settings["airframe"].speed
        start = float(self.settings["approach"].distance(speed, np.zeros(())))
        return [self.judges({}, {"speed": speed, "start": start})]


class Touchdown_6DOF(JudgeBlock):
    """TOUCHDOWN for an aircraft that also moves sideways. It judges all six risks of ``bdfault.Limits``.

    :input wheels: the main wheels' height over the runway (m), its rate (m/s), their distance past the threshold (m)
        and to the right of the centre line (m), the bank (rad), and the angle from the heading to the track (rad)
    :output landed: 1 once the wheels have touched
    :output distance: where, in metres past the threshold
    :output sink: how hard, in m/s, positive downward
    :output time: when, in seconds
    :output offset: how far to the right of the centre line, in metres
    :output bank: in degrees
    :output sideslip: of the wheels, in degrees
    :output track: the wheels' distance, offset and height at every tick, which a report draws
    :param clock: the clock
    :param limits: the ``bdfault.Limits`` by which a campaign judges the landing
    :param stop: whether the touchdown ends the run, defaults to True
    """

    nin = 1
    nout = 8
    inlabels = ("wheels",)
    outlabels = ("landed", "distance", "sink", "time", "offset", "bank", "sideslip", "track")

    def __init__(
        self, clock: Clock, limits: Limits | None = None, stop: bool = True, **blockargs: Unpack[BlockOptions]
    ) -> None:
        super().__init__(clock, {"limits": given_or_default(limits, Limits, "limits"), "stop": stop}, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        return {"wheels": 6}

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return touchdown.Touchdown6DOF(self.dt)

    def roles(self) -> list[Role]:
        return [dataclasses.replace(self.judges(LATERAL, {}), traced=("track",))]
