"""A nonlinear aircraft from JSBSim, in the place of the linear one."""

from typing import Any, Unpack

import numpy as np
from bdsim.block import SampledBlock
from bdsim.components import Clock

from bdfault.blocks import _bdsim
from bdfault.blocks._base import BlockOptions, require_clock
from bdfault.blocks._roles import Moves, Role
from bdfault.blocks._unwired import zero_if_unwired
from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe
from bdfault.blocks.jsbsim_bridge.flight import Flight
from bdfault.core.elements.plant import ModelNoise
from bdfault.core.flight.aircraft import Approach, flight, given_or_default
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise


class JSBSim_Aircraft(SampledBlock):
    """One of JSBSim's aircraft, starting trimmed on the glide path, with the ports and the timing of AIRCRAFT.

    JSBSim cannot take a step back, so it flies each interval once, when the interval's tick has come. Until then the
    output is the linear model's forecast of that tick. It needs the ``jsbsim`` extra, and bdsim's engine.

    :input u: the elevator, in radians from the trim, positive for nose up
    :input d: disturbances in vertical acceleration (m/s²) and pitch acceleration (rad/s²); zero if it is not wired
    :output x: height of the wheels (m), climb rate (m/s), pitch (rad) and pitch rate (rad/s)
    :param clock: the clock
    :param airframe: a ``bdfault.JSBSimAirframe``; by default the c172p at 70 kt
    :param approach: a ``bdfault.Approach``; by default the airframe's usual one
    :param noise: whether to add the process noise in climb rate and pitch rate, defaults to True
    :param seed: the seed of that noise, defaults to 0
    """

    nin = 2
    nout = 1
    inlabels = ("u", "d")
    outlabels = ("x",)
    timing = "instant"
    _blockclass = "sampled"

    def __init__(
        self,
        clock: Clock,
        airframe: JSBSimAirframe | None = None,
        approach: Approach | None = None,
        noise: bool = True,
        seed: int = 0,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        self.dt = require_clock(clock)
        self.airframe, self.approach = flight(given_or_default(airframe, JSBSimAirframe, "airframe"), approach).values()
        self.noise, self.seed, self._selected = bool(noise), _checked_seed(seed), (0, 0)
        self._model = self.airframe.model(self.dt, self.approach)
        Flight(self.dt, self.airframe, self.approach)  # an approach that it cannot fly is refused now, not in a run
        self._run: _Run | None = None
        # The state vector is the number of ticks so far, and the aircraft's state at the last of them.
        super().__init__(clock, x0=np.r_[0.0, self._model.x0], feedthrough=True, **blockargs)
        self.add_param("noise", when="setup")
        self.add_param("seed", when="setup", validate=_checked_seed)
        for name in ("airframe", "approach"):
            self.add_param(name, when="never")

    def select_run(self, seed: int, run: int) -> None:
        """Choose the noise of the next run, and let go of the last run's aircraft."""
        self._selected, self._run = (seed, run), None

    def check(self) -> None:
        zero_if_unwired(self, "d", 2)
        _bdsim.adopt_clocks(self)
        super().check()

    def reset(self) -> None:
        self._run = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_run": None}  # JSBSim's objects cannot be copied

    def roles(self) -> list[Role]:
        return [Moves(4)]

    def output(self, t: float, inputs: list[Any], x: Array) -> list[Any]:
        return [self._at_end_of_interval(t, inputs, x)]

    def next(self, t: float, inputs: list[Any], x: Array) -> Array:
        return np.r_[x[0] + 1, self._at_end_of_interval(t, inputs, x)]

    def _at_end_of_interval(self, t: float, inputs: list[Any], x: Array) -> Array:
        u, d = (np.asarray(value, dtype=float).reshape(-1) for value in inputs)
        for port, value, wanted in zip(self.inlabels, (u, d), (1, 2), strict=True):
            if value.size != wanted:
                raise ValueError(f"input {port!r} has {value.size} values, but needs {wanted}: check the wiring")
        k, before = int(x[0]) + 1, x[1:]
        if t <= 0:
            return np.array(before)
        if t < k * self.dt - _bdsim.SIMULTANEOUS:
            linear = self._model.at(k)
            return linear.A @ before + linear.B @ u + linear.E @ d
        if self._run is None:
            self._run = _Run(self)
        return self._run.state_at(k, u, d)


class _Run:
    """The flight of one run, which answers any number of questions about a tick with one step."""

    def __init__(self, block: JSBSim_Aircraft) -> None:
        seed, run = block._selected
        self._flight, self._dt = Flight(block.dt, block.airframe, block.approach), block.dt
        self._w = ModelNoise(block._model, "Q") if block.noise else None
        self._stream = Noise((seed, block.seed), str(block.name), run)
        self._tick, self._state = 0, self._flight.state()

    def state_at(self, k: int, u: Array, d: Array) -> Array:
        if k == self._tick + 1:
            if self._w is not None:
                d = d + self._w(k, self._stream)[[1, 3]] / self._dt
            self._tick, self._state = k, self._flight.advance(u[0], d)
        elif k != self._tick:
            raise ValueError(f"JSBSim is at tick {self._tick} and cannot go to tick {k}: run the diagram from t = 0")
        return self._state.copy()


def _checked_seed(seed: Any) -> int:
    return arguments.whole(seed, "seed")
