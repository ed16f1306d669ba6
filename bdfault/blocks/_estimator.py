"""What all estimator blocks share."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Unpack

import numpy as np
from bdsim.block import Block
from bdsim.components import Clock

from bdfault.blocks import _bdsim
from bdfault.blocks._base import BlockOptions, ElementBlock, Ports
from bdfault.blocks._roles import Estimates, Passes, Role, alarms_by_name
from bdfault.blocks._yardstick import NamedInput, bypass_measurement
from bdfault.core.elements import sensor
from bdfault.core.elements.element import Element
from bdfault.core.elements.estimating import COMMON_PORTS, Estimating, Resetting
from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.ideal import Ideal
from bdfault.core.estimators.registry import ESTIMATORS, estimator_class, make_estimator
from bdfault.core.models.model import Model

_SWITCHES = {"enable": "enabled", "reset": "restart"}  # and their ports; bdsim has a method called reset


class EstimatorOptions(BlockOptions, total=False):
    validity: bool
    enable: bool
    reset: bool | str


class EstimatorBlock(ElementBlock):
    """An estimator. At a tick it sees ``y[k]``, and it shows the estimate for ``k`` until the next.

    :input y: the measurement
    :input u: the input held since the last tick, if the model has B or D
    :input valid: 1 for each channel that has a new sample and 0 for the others, with ``validity``
    :input enabled: positive to use the measurement, and otherwise the estimator only predicts, with ``enable``
    :input restart: sends the estimator back to ``x0`` and ``P0`` before the tick's step, with ``reset``
    :output estimate: the state
    :output covariance: the covariance that the filter claims for it
    :output residual: the part of y that was not foreseen, and 0 on a missing channel
    :output nis: the normalised residual squared
    :output dof: the degrees of freedom of the NIS
    :output score: each channel's residual in sigmas, given the other channels
    :param clock: a clock with the model's period
    :param model: the model
    :param validity: whether there is a ``valid`` port, defaults to False
    :param enable: whether there is an ``enabled`` port, defaults to False
    :param reset: whether there is a ``restart`` port, which acts when it turns positive, or else one of "rising",
        "falling", "either", "level" and "level hold", defaults to False
    """

    _blockclass = "sampled"
    inlabels = ("y", "u")
    outlabels = COMMON_PORTS
    nin = 2
    nout = len(COMMON_PORTS)
    latched = True
    timing = "held"

    #: The estimator's name in ``bdfault.ESTIMATORS``, or its class.
    method: ClassVar[str | type[Estimator]]
    element: Estimating
    _bypassed = False  # whether ``ideal`` was wired to a measurement, whose validity then means nothing to it

    def __init__(self, clock: Clock, model: Model, **options: Unpack[EstimatorOptions]) -> None:
        self.setup(clock, model, self.method, options)

    def setup(self, clock: Clock, model: Model, method: str | type[Estimator], options: Any) -> None:
        """Split the keywords into bdsim's and the estimator's, whose defaults then become settable too."""
        self._kind = estimator_class(method)
        self._switches = _SWITCHES.keys() - inspect.signature(self._kind).parameters.keys()
        blockargs = {name: options.pop(name) for name in BlockOptions.__annotations__ if name in options}
        super().__init__(clock, {"model": model} | self.option_defaults(self._kind) | options, **blockargs)

    @classmethod
    def option_defaults(cls, kind: type[Estimator] | None = None) -> dict[str, Any]:
        """The defaults of the keywords that the constructor does not name."""
        method = kind or getattr(cls, "method", None)
        parameters = list(inspect.signature(estimator_class(method)).parameters.values())[1:] if method else []
        return {"validity": False, "enable": False, "reset": False} | {
            p.name: p.default for p in parameters if p.default is not p.empty
        }

    def inputs(self, settings: dict[str, Any]) -> Ports:
        model = self.model_on_clock(settings)
        port, width = ("x", model.n_states) if self._is_ideal() else ("y", model.n_outputs)
        ports: Ports = {port: width, "u": model.n_inputs, "valid": width if settings["validity"] else 0}
        ports |= {port: int(bool(self._switch(settings, name))) for name, port in _SWITCHES.items()}
        return {name: None if name == "valid" and self._bypassed else width for name, width in ports.items() if width}

    def outputs(self, element: Estimating) -> Sequence[str]:
        return COMMON_PORTS + element.own_ports

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        options = {name: v for name, v in settings.items() if name not in ("model", "validity", *self._switches)}
        estimator, reset = make_estimator(self._kind, settings["model"], **options), self._switch(settings, "reset")
        ports = {"heeds_validity": not self._bypassed, "enable": bool(self._switch(settings, "enable"))}
        return Resetting(estimator, reset, **ports) if reset else Estimating(estimator, **ports)

    def _switch(self, settings: dict[str, Any], name: str) -> Any:
        """The setting, unless a user's estimator has an option of that name."""
        return name in self._switches and settings[name]

    def roles(self) -> list[Role]:
        method = next((name for name, kind in ESTIMATORS.items() if kind is self._kind), None)
        by_channel = ("estimate",) if self._is_ideal() else ("residual", "score")
        estimates = Estimates(self.settings["model"].n_states, method, yardstick=self._is_ideal())
        return [estimates, Passes(by_channel), *alarms_by_name(self)]

    def _is_ideal(self) -> bool:
        return issubclass(vars(self).get("_kind", Estimator), Ideal)

    def __getattr__(self, name: str) -> Any:
        return NamedInput(self, name) if name in ("x", "y") and self._is_ideal() else super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("x", "y") and self._is_ideal():
            self.bd.connect(value, NamedInput(self, name))
        else:
            super().__setattr__(name, value)

    def check(self) -> None:
        super().check()
        swappable = not hasattr(type(self), "method")
        if self._is_ideal() and bypass_measurement(self, self.settings["model"].n_states, swappable=swappable):
            self._bypassed = True
            self._adopt(self.settings)

    def measurement_path(self) -> Iterator[Block]:
        """The blocks that the measurement passes through, from here back along each one's first input."""
        block, seen = self.sources[0], set[Block]([self])
        while block not in seen:
            yield block
            seen.add(block)
            block = block.sources[0] if block.nin and _bdsim.feeds_through(block) else self

    def _warn_of_other_latency(self) -> None:
        delays, late = self.settings["model"].delays, 0.0
        for block in self.measurement_path() if delays is not None and not self._is_ideal() else ():
            element = block.element if isinstance(block, ElementBlock) else None
            if isinstance(element, sensor.Channel) and element.latency.shape == np.shape(delays):
                late = late + element.latency * block.dt
            elif isinstance(element, sensor.Sensor) and not np.allclose(late, delays):
                warnings.warn(
                    f"the model of {self.name!r} has the delays {delays.tolist()}, but the samples of {block.name!r} "
                    f"are late by {np.round(late, 9).tolist()} s. SENSOR applies no delay: for that, put a "
                    "SENSOR_CHANNEL with latency=model.delays after it",
                    stacklevel=2,
                )
            if element is None or isinstance(element, sensor.Sensor) or "delay" in type(block).__name__.lower():
                return

    def validate_start(self) -> None:
        self._warn_of_other_latency()
        for block in self.measurement_path():
            ports = _bdsim.port_names(block, outputs=True)
            if "valid" in ports and not _bdsim.consumers(block, ports.index("valid")):
                warnings.warn(
                    f"{self.name!r} will fuse the held samples of {block.name!r} again at every tick: make the "
                    "estimator with validity=True and wire that block's `valid` output to it",
                    stacklevel=2,
                )
