"""A bdsim simulator that has our blocks, and diagrams on which editors know their signatures."""

import difflib
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar, cast

from bdsim import BDSim, BlockDiagram
from bdsim.block import Block

from bdfault import blocks
from bdfault.blocks import _bdsim
from bdfault.blocks._base import ElementBlock
from bdfault.blocks.editor import publishing
from bdfault.blocks.editor.description import full_docstring
from bdfault.core.numerics.arguments import known_name

_Arguments = ParamSpec("_Arguments")
_Block = TypeVar("_Block")


class _Factory(Generic[_Arguments, _Block]):
    """A method that adds a block to its diagram, with the signature of the block's constructor."""

    def __init__(self, block: Callable[_Arguments, _Block]) -> None:
        self._block = block

    def __get__(self, diagram: Any, owner: Any = None) -> Callable[_Arguments, _Block]:
        method = functools.partial(self._block, bd=diagram)
        method.__doc__ = self._doc
        return method

    @functools.cached_property
    def _doc(self) -> str:
        return full_docstring(cast(type, self._block))


class Diagram(BlockDiagram):
    """An ordinary bdsim diagram, with two conveniences.

    Our blocks raise their errors directly, and one with several outputs stands for its first where one is wanted.
    """

    ABSORBING_KALMAN = _Factory(blocks.Absorbing_Kalman)
    ACTUATOR = _Factory(blocks.Actuator)
    ADAPTIVE_BAYES = _Factory(blocks.Adaptive_Bayes)
    AIRCRAFT = _Factory(blocks.Aircraft)
    AUGMENTED_KALMAN = _Factory(blocks.Augmented_Kalman)
    BIAS_FAULT = _Factory(blocks.Bias_Fault)
    CHI_SQUARE_DETECTOR = _Factory(blocks.Chi_Square_Detector)
    CONTINUOUS_AIRCRAFT = _Factory(blocks.Continuous_Aircraft)
    CONTROLLER = _Factory(blocks.Controller)
    CUSTOM_FAULT = _Factory(blocks.Custom_Fault)
    CUSUM_DETECTOR = _Factory(blocks.Cusum_Detector)
    DEAD_ZONE_FAULT = _Factory(blocks.Dead_Zone_Fault)
    DECOUPLED_OBSERVER = _Factory(blocks.Decoupled_Observer)
    DELAY_FAULT = _Factory(blocks.Delay_Fault)
    DISTURBANCE = _Factory(blocks.Disturbance)
    DRIFT_FAULT = _Factory(blocks.Drift_Fault)
    DROPOUT_FAULT = _Factory(blocks.Dropout_Fault)
    DRYDEN = _Factory(blocks.Dryden)
    EKF = _Factory(blocks.EKF)
    ESTIMATOR = _Factory(blocks.Estimator)
    FAULT_TOLERANT = _Factory(blocks.Fault_Tolerant)
    FLARE_GUIDANCE = _Factory(blocks.Flare_Guidance)
    GAIN_FAULT = _Factory(blocks.Gain_Fault)
    GATED_KALMAN = _Factory(blocks.Gated_Kalman)
    IMM = _Factory(blocks.IMM)
    IDEAL = _Factory(blocks.Ideal)
    ISOLATOR = _Factory(blocks.Isolator)
    JSBSIM_AIRCRAFT = _Factory(blocks.JSBSim_Aircraft)
    KALMAN = _Factory(blocks.Kalman)
    KITANIDIS = _Factory(blocks.Kitanidis)
    LOG_SOURCE = _Factory(blocks.Log_Source)
    NOISE = _Factory(blocks.Noise)
    NOISE_FAULT = _Factory(blocks.Noise_Fault)
    OSCILLATION_FAULT = _Factory(blocks.Oscillation_Fault)
    OUTLIER_FAULT = _Factory(blocks.Outlier_Fault)
    PILOT = _Factory(blocks.Pilot)
    PLANT = _Factory(blocks.Plant)
    PSEUDO_BAYES = _Factory(blocks.Pseudo_Bayes)
    ROBUST_TWO_STAGE = _Factory(blocks.Robust_Two_Stage)
    SATURATION_FAULT = _Factory(blocks.Saturation_Fault)
    SENSOR = _Factory(blocks.Sensor)
    SENSOR_CHANNEL = _Factory(blocks.Sensor_Channel)
    STUCK_FAULT = _Factory(blocks.Stuck_Fault)
    SWITCHING_TWO_STAGE = _Factory(blocks.Switching_Two_Stage)
    TOUCHDOWN = _Factory(blocks.Touchdown)
    TOUCHDOWN_6DOF = _Factory(blocks.Touchdown_6DOF)
    TWO_STAGE_KALMAN = _Factory(blocks.Two_Stage_Kalman)
    UKF = _Factory(blocks.UKF)

    def connect(self, start: Any, *ends: Any, name: str | None = None) -> None:
        for end in ends:
            single = end.nin == 1 if isinstance(end, Block) else not getattr(end, "isslice", True)
            super().connect(start[0] if single and isinstance(start, ElementBlock) else start, end, name=name)

    def __getitem__(self, id: int | str) -> Any:
        if isinstance(id, str) and id not in self.blocknames and id not in self.subsystems:
            try:
                known_name(id, self.blocknames, "block")
            except ValueError as error:
                raise UnknownBlockError(str(error)) from None
        return super().__getitem__(id)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            close = difflib.get_close_matches(name.upper(), [key for key in vars(self) if key.isupper()], n=1)
            hint = f". Did you mean {close[0]}?" if close else ""
            raise AttributeError(f"the diagram has no block or attribute {name!r}{hint}")


class UnknownBlockError(KeyError, ValueError):
    __str__ = ValueError.__str__


class Simulator(BDSim):
    def blockdiagram(self, name: str | None = None) -> Diagram:
        # bdsim makes its factories for one diagram, so that diagram is kept and only given our class.
        bd = super().blockdiagram(name)
        bd.__class__ = Diagram
        for key, factory in vars(Diagram).items():
            if isinstance(factory, _Factory):
                vars(bd)[key] = factory.__get__(bd)
        return cast(Diagram, bd)


def simulator(**options: Any) -> Simulator:
    """A ``bdsim.BDSim`` that has bdfault's blocks, even if another was made before it.

    It takes BDSim's options. Unlike BDSim it is quiet by default, and reads ``sys.argv`` only with ``sysargs=True``.
    """
    options = {"sysargs": False, "banner": False, "quiet": True, "progress": False} | options
    toolboxes = options.pop("toolboxes", True) and not os.getenv("BDSIM_NO_TOOLBOXES")
    listing = options.pop("blocks", False)
    options["load"] = False
    sim = Simulator(**options)
    _bdsim.load_library(sim, toolboxes=toolboxes)
    publishing.publish(blocks.BLOCKS.values())
    if listing:
        sim.blocks()
    return sim
