"""Sensors and their channels."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from bdsim.components import Clock
from numpy.typing import ArrayLike

from bdfault.blocks._base import BlockOptions, ElementBlock, Ports
from bdfault.blocks._channels import Channels, ChoosingBlock
from bdfault.blocks._modelled import ModelledBlock
from bdfault.blocks._roles import Measures, Passes, Role
from bdfault.blocks._timing import require_one_timing_of_d
from bdfault.blocks._unwired import zero_if_unwired
from bdfault.core.elements import plant, sensor
from bdfault.core.elements.element import Element
from bdfault.core.models.model import Model


class Sensor(ModelledBlock):
    """The model's measurement equation, with no delay. A nonlinear model's parameters are the block's too.

    It does not wrap the model's ``angles``. For its ``delays``, add a SENSOR_CHANNEL with that latency.

    :input x: the true state
    :input u: the input held since the last tick, if the model has D
    :input d: the present disturbance, if the model has H; zero if it is not wired
    :output y: the measurement
    :param clock: a clock with the model's period
    :param model: the model
    :param noise: whether to add the measurement noise, defaults to True
    :param seed: the seed of that noise, defaults to 0
    """

    nin = 1
    nout = 1
    inlabels = ("x",)
    outlabels = ("y",)
    timing = "instant"
    per_run = sensor.Sensor.VARIED

    def __init__(
        self, clock: Clock, model: Model, noise: bool = True, seed: int = 0, **blockargs: Unpack[BlockOptions]
    ) -> None:
        super().__init__(clock, {"model": model, "noise": noise, "seed": seed}, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        model = self.model_on_clock(settings)
        ports = {"u": (model.D, model.n_inputs), "d": (model.H, model.n_disturbances)}
        more = {port: width for port, (matrix, width) in ports.items() if matrix is not None}
        return {"x": model.n_states, **more}

    def check(self) -> None:
        zero_if_unwired(self, "d", self.settings["model"].n_disturbances)
        super().check()

    def configure(self) -> None:
        super().configure()
        if self.takes_present_d:
            require_one_timing_of_d(self)

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return sensor.Sensor(
            settings["model"], settings["noise"], self.changed_params(settings), plant.varied(settings)
        )

    def roles(self) -> list[Role]:
        model = self.settings["model"]
        if model.nonlinear:
            return [Measures(model.sees)]
        varies = not isinstance(model.C, np.ndarray)
        return [Measures(np.ones((model.n_outputs, model.n_states), bool) if varies else model.C != 0)]


class Noise(ElementBlock):
    """Adds white Gaussian noise to any signal, with no delay. A campaign never scores it as a fault.

    :input signal: the clean signal
    :output out: the signal with the noise
    :param clock: the clock, at each tick of which there is a new sample
    :param sigma: the standard deviation, for each channel or for all
    :param seed: the seed of the noise, defaults to 0
    """

    nin = 1
    nout = 1
    inlabels = ("signal",)
    outlabels = ("out",)
    per_run = ("sigma",)

    def __init__(self, clock: Clock, sigma: ArrayLike, seed: int = 0, **blockargs: Unpack[BlockOptions]) -> None:
        super().__init__(clock, {"sigma": sigma, "seed": seed}, **blockargs)

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return sensor.WhiteNoise(widths[0], settings["sigma"])

    def roles(self) -> list[Role]:
        return [Passes()]


class Sensor_Channel(ChoosingBlock):
    """Each channel's own rate, latency, quantisation and range. Every setting is for each chosen channel or for all.

    Wire ``valid`` to an estimator made with ``validity=True``, and each sample is fused once, when it arrives. Give
    the estimator's model the latency as its ``delays``, or it takes a late sample as current.

    :input signal: the measurement at every tick
    :input valid_in: which channels are valid so far, with ``validity``
    :output out: each channel's latest sample
    :output valid: 1 where a sample within range has just arrived, else 0
    :param clock: the clock
    :param period: seconds between samples, a multiple of the clock's; by default every tick
    :param latency: seconds until a sample arrives, a multiple of the clock's period, defaults to 0
    :param resolution: the step of the quantiser, where 0 is none, defaults to 0
    :param low: the lower end of the range; by default none
    :param high: the upper end of the range; by default none
    :param validity: whether there is a ``valid_in`` port, defaults to False
    :param channels: the channels, by name or number; by default all. The others pass unchanged
    """

    nin = 1
    nout = 2
    inlabels = ("signal",)
    outlabels = ("out", "valid")
    per_run = ("resolution", "low", "high")

    def __init__(
        self,
        clock: Clock,
        period: ArrayLike | None = None,
        latency: ArrayLike = 0.0,
        resolution: ArrayLike = 0.0,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        validity: bool = False,
        channels: Channels = None,
        **blockargs: Unpack[BlockOptions],
    ) -> None:
        settings = {"period": period, "latency": latency, "resolution": resolution, "low": low, "high": high}
        super().__init__(clock, settings | {"validity": validity, "channels": channels}, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        return dict.fromkeys(["signal", "valid_in"] if settings["validity"] else ["signal"])

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        sensor.require_matching_validity(widths[0], widths[-1])
        own = {name: value for name, value in settings.items() if name not in ("validity", "channels")}
        if settings["channels"] is not None:
            own = sensor.on_some_channels(self.dt, widths[0], self.chosen(settings, widths), own)
        return sensor.Channel(self.dt, widths[0], **own)

    def roles(self) -> list[Role]:
        return [Passes()]
