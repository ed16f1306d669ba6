"""The aircraft, and the air that it flies in."""

import functools
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from bdsim.block import ContinuousBlock
from bdsim.components import Clock
from numpy.typing import ArrayLike

from bdfault.blocks import _bdsim
from bdfault.blocks._base import BlockOptions, ElementBlock, Ports, require_clock
from bdfault.blocks._roles import Moves, Role
from bdfault.blocks._unwired import zero_if_unwired
from bdfault.core.elements import plant
from bdfault.core.elements.element import Element
from bdfault.core.flight import turbulence
from bdfault.core.flight.aircraft import Airframe, Approach, ContinuousMotion, flight
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise


class Aircraft(ElementBlock):
    """The aircraft as a discrete plant, starting on the glide path.

    :input u: the elevator, in radians
    :input d: disturbances in vertical acceleration (m/s²) and pitch acceleration (rad/s²); zero if not wired
    :output x: height (m), climb rate (m/s), pitch (rad) and pitch rate (rad/s)
    :param clock: the clock
    :param airframe: a ``bdfault.Airframe``; by default the standard one
    :param approach: a ``bdfault.Approach``; by default the standard one
    :param x0: the initial state; by default on the glide path
    :param noise: whether to add the process noise, defaults to True
    :param seed: the seed of that noise, defaults to 0
    """

    nin = 2
    nout = 1
    inlabels = ("u", "d")
    outlabels = ("x",)
    timing = "instant"
    per_run = ("x0", *plant.Plant.VARIED)
    element: plant.Plant

    def __init__(
        self,
        clock: Clock,
        airframe: Airframe | None = None,
        approach: Approach | None = None,
        x0: ArrayLike | None = None,
        noise: bool = True,
        seed: int = 0,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        super().__init__(clock, flight(airframe, approach) | {"x0": x0, "noise": noise, "seed": seed}, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        return {"u": 1, "d": 2}

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        model = settings["airframe"].model(self.dt, settings["approach"])
        return plant.Plant(model, settings["x0"], settings["noise"], varied=plant.varied(settings))

    def numbers(self) -> dict[str, Any]:
        """As for PLANT."""
        return self.element.numbers() | {name: self.settings[name] for name in ("noise", "seed")}

    def check(self) -> None:
        zero_if_unwired(self, "d", 2)
        super().check()

    def roles(self) -> list[Role]:
        return [Moves(4)]


class Continuous_Aircraft(ContinuousBlock):
    """The aircraft on bdsim's ODE solver. Under the same name and seed it meets the same noise as AIRCRAFT.

    :input u: the elevator, in radians
    :input d: disturbances in vertical acceleration (m/s²) and pitch acceleration (rad/s²); zero if not wired
    :output x: height (m), climb rate (m/s), pitch (rad) and pitch rate (rad/s)
    :param clock: the clock over whose intervals the process noise is held
    :param airframe: a ``bdfault.Airframe``; by default the standard one
    :param approach: a ``bdfault.Approach``; by default the standard one
    :param x0: the initial state; by default on the glide path
    :param noise: whether to add the process noise, defaults to True
    :param seed: the seed of that noise, defaults to 0
    """

    nin = 2
    nout = 1
    inlabels = ("u", "d")
    outlabels = ("x",)

    def __init__(
        self,
        clock: Clock,
        airframe: Airframe | None = None,
        approach: Approach | None = None,
        x0: ArrayLike | None = None,
        noise: bool = True,
        seed: int = 0,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        self._ticker, self.dt = clock, require_clock(clock)
        self.motion = ContinuousMotion(self.dt, **flight(airframe, approach))
        self.airframe, self.approach = flight(airframe, approach).values()
        self.noise, self.seed, self._selected = bool(noise), arguments.whole(seed, "seed"), (0, 0)
        super().__init__(x0=self.motion.model.x0 if x0 is None else arguments.vector(x0, "x0", 4), **blockargs)
        self.add_param("x0", when="setup", validate=functools.partial(arguments.vector, name="x0", size=4))
        self.add_param("noise", when="setup")
        self.add_param("seed", when="setup", validate=functools.partial(arguments.whole, name="seed"))
        for name in ("airframe", "approach"):
            self.add_param(name, when="never")

    def select_run(self, seed: int, run: int) -> None:
        self._selected = seed, run

    def check(self) -> None:
        zero_if_unwired(self, "d", 2)
        super().check()

    def roles(self) -> list[Role]:
        return [Moves(4)]

    def start(self, simstate: Any) -> None:
        for port, (wanted, value) in enumerate(zip((1, 2), self.inport_values, strict=True)):
            if np.size(value) != wanted:
                raise ValueError(
                    f"input {self.inlabels[port]!r} has shape {np.shape(value)}, but needs {wanted} values"
                )
        self._simstate, (seed, run) = simstate, self._selected
        self._stream = Noise((seed, self.seed), str(self.name), run)
        # Inside a SUBSYSTEM this block's clock is a copy that nothing ticks.
        self._ticker = next((c for c in simstate.clock_states if c.T == self._ticker.T), self._ticker)

    def output(self, t: float, inputs: list[Any], x: Array) -> list[Any]:
        return [np.array(x)]

    def deriv(self, t: float, inputs: list[Any], x: Array) -> Array:
        rate = self.motion.rate(x, np.reshape(inputs[0], -1), np.reshape(inputs[1], -1))
        if self.noise and self._running:
            rate += self.motion.forcing(_bdsim.ticks_done(self._simstate, self._ticker) + 1, self._stream)
        return rate


class Dryden(ElementBlock):
    """Dryden's vertical gusts at low altitude (MIL-F-8785C), with the height as their scale length.

    :input x: the state, whose first entry is the height in metres
    :output d: the upward gust in m/s, times ``entry``
    :param clock: the clock
    :param wind: the wind at 20 ft in m/s, a tenth of which is the gusts' sigma; light turbulence is 15 kt,
        defaults to 7.7
    :param speed: the airspeed in m/s, defaults to 75
    :param entry: the disturbance from a gust of 1 m/s, such as ``Airframe().gust_entry()``, defaults to 1
    :param seed: the seed of the gusts, defaults to 0
    """

    nin = 1
    nout = 1
    inlabels = ("x",)
    outlabels = ("d",)
    latched = True
    timing = "held"
    per_run = ("wind",)

    def __init__(
        self,
        clock: Clock,
        wind: float = 7.7,
        speed: float = 75.0,
        entry: ArrayLike = 1.0,
        seed: int = 0,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        super().__init__(clock, {"wind": wind, "speed": speed, "entry": entry, "seed": seed}, **blockargs)

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return turbulence.Dryden(self.dt, settings["speed"], settings["wind"], settings["entry"])
