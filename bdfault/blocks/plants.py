"""Plants, and what drives them."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

from bdsim.components import Clock
from numpy.typing import ArrayLike

from bdfault.blocks._base import BlockOptions, ElementBlock, Ports
from bdfault.blocks._modelled import ModelledBlock
from bdfault.blocks._roles import Disturbs, Moves, Role
from bdfault.blocks._unwired import zero_if_unwired
from bdfault.core.elements import actuator, plant
from bdfault.core.elements.element import Element
from bdfault.core.models.model import Model


class Plant(ModelledBlock):
    """The model's state equation. At a tick it shows what a continuous plant would show.

    It has feedthrough, so a loop on the true state needs an IDEAL block. Each parameter of a nonlinear model is a
    parameter of the block too, so a campaign can draw ``plant:m``.

    :input u: the input held since the last tick, if the model has B
    :input d: the disturbance held since the last tick, if the model has E, or the present one if it has H. It
        is zero if it is not wired
    :output x: the state
    :param clock: a clock with the model's period
    :param model: the model
    :param x0: the true initial state, or a function of a nonlinear model's ``params`` that gives it, such as a trim; by
        default the model's
    :param noise: whether to add the process noise, defaults to True
    :param seed: the seed of that noise, defaults to 0
    :param params: other values or distributions for some of a nonlinear model's parameters, by name
    """

    nin = 2
    nout = 1
    inlabels = ("u", "d")
    outlabels = ("x",)
    timing = "instant"
    per_run = ("x0", *plant.Plant.VARIED)

    def __init__(
        self,
        clock: Clock,
        model: Model,
        x0: ArrayLike | Callable[[Mapping[str, Any]], Any] | None = None,
        noise: bool = True,
        seed: int = 0,
        params: Mapping[str, Any] | None = None,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        super().__init__(clock, {"model": model, "x0": x0, "noise": noise, "seed": seed}, params, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        model = self.model_on_clock(settings)
        ports = {"u": (model.B, model.n_inputs), "d": (model.E, model.n_disturbances)}
        return {port: width for port, (matrix, width) in ports.items() if matrix is not None}

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        model, params = settings["model"], self.changed_params(settings)
        if measured := [name for name in params if name in model.measured_params]:
            warnings.warn(
                f"the measurement depends on {measured[0]!r} too, but SENSOR keeps its own value for it, whatever the "
                "plant's is: set it there as well, or let the output function read only states and inputs",
                stacklevel=2,
            )
        element = plant.Plant(model, settings["x0"], settings["noise"], params, plant.varied(settings))
        return element if model.H is None else plant.HoldingPlant(element, model.n_disturbances)

    def takes_sample_zero(self) -> bool:
        return self.takes_present_d

    def check(self) -> None:
        zero_if_unwired(self, "d", self.settings["model"].n_disturbances)
        super().check()

    def roles(self) -> list[Role]:
        return [Moves(self.settings["model"].n_states)]


class Disturbance(ElementBlock):
    """A disturbance that holds ``d[k]`` from tick ``k`` on: a step, a pulse, or any function of time.

    :output d: ``size`` within the window, and zero outside it
    :param clock: the clock
    :param size: a value for each column of E, or a function of the time in seconds that gives them
    :param onset: when it starts, in seconds, defaults to 0
    :param duration: how long it lasts, in seconds; by default for ever
    """

    nin = 0
    nout = 1
    outlabels = ("d",)
    timing = "held"
    looks_ahead = True  # for a block whose model has H, it shows d[k] at tick k already
    per_run = ("size", "onset", "duration")

    def __init__(
        self,
        clock: Clock,
        size: ArrayLike | Callable[[float], ArrayLike],
        onset: float = 0.0,
        duration: float | None = None,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        super().__init__(clock, {"size": size, "onset": onset, "duration": duration}, **blockargs)

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return plant.Disturbance(self.dt, **settings)

    def roles(self) -> list[Role]:
        return [Disturbs("d")]


class Actuator(ElementBlock):
    """An actuator with a first-order lag, a rate limit and end stops, for each channel or for all.

    :input command: the position asked for
    :output position: the position, held over each interval
    :param clock: the clock
    :param lag: the time constant in seconds, defaults to 0
    :param rate: the greatest speed, in units per second; by default none
    :param low: the lower stop; by default none
    :param high: the upper stop; by default none
    :param x0: the initial position, defaults to 0
    """

    nin = 1
    nout = 1
    inlabels = ("command",)
    outlabels = ("position",)
    per_run = ("lag", "rate", "low", "high")

    def __init__(
        self,
        clock: Clock,
        lag: ArrayLike = 0.0,
        rate: ArrayLike | None = None,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        x0: ArrayLike = 0.0,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        super().__init__(clock, {"lag": lag, "rate": rate, "low": low, "high": high, "x0": x0}, **blockargs)

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return actuator.Actuator(self.dt, widths[0], **settings)
