"""What can happen during a landing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np

from bdfault.core.flight.aircraft import Airframe, Approach
from bdfault.core.models.model import Model
from bdfault.engines.simulator import Diagram

RADIO, CLIMB = 0, 1  # channels of the aircraft's sensor


@dataclass(frozen=True)
class Stage:
    """What a part of the landing is built from: the diagram, its clock, and the settings of the whole.

    The airliner has ``None`` for ``airframe`` and ``approach``. Its estimator's ``model`` is the navigation filter's.
    """

    bd: Diagram
    clock: Any
    model: Model
    airframe: Airframe
    approach: Approach
    noise: bool
    seed: int


Part = Callable[[Stage], Any]  # adds a block to stage.bd and returns it


def lift(size: float, onset: float = 14.0) -> Part:
    return lambda s: s.bd.DISTURBANCE(s.clock, [size, 0.0], onset=onset, name="wind")


STILL_AIR = lift(0.0)


def gusts(s: Stage) -> Any:
    return s.bd.DRYDEN(s.clock, speed=s.airframe.speed, entry=s.airframe.gust_entry(), seed=s.seed, name="wind")


def outliers(channel: int) -> Part:
    def part(s: Stage) -> Any:
        sigma = np.sqrt((25**2 - 1) * s.model.R[channel, channel])  # on top of the sensor's own noise
        return s.bd.OUTLIER_FAULT(s.clock, sigma, 0.2, channels=channel, seed=s.seed, name="outliers")

    return part


def bias(s: Stage) -> Any:
    return s.bd.BIAS_FAULT(s.clock, -5.0, channels=RADIO, onset=10.0, name="fault")


def drift(s: Stage) -> Any:
    return s.bd.DRIFT_FAULT(s.clock, -0.5, channels=RADIO, onset=10.0, name="fault")


def stuck(s: Stage) -> Any:
    return s.bd.STUCK_FAULT(s.clock, -2.44, channels=RADIO, onset=10.0, name="fault")


def dropout(s: Stage) -> Any:
    flare = (s.approach.start_height - s.approach.flare_height) / s.approach.descent(s.airframe.speed)
    return s.bd.DROPOUT_FAULT(s.clock, channels=RADIO, onset=max(flare - 1.5, 0.0), duration=3.0, name="fault")


@dataclass(frozen=True)
class Scenario:
    summary: str
    wind: Part = STILL_AIR
    faults: tuple[Part, ...] = ()


SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {
        "calm": Scenario("noise only"),
        "shear": Scenario("loss of lift: 0.4 m/s² downward from 14 s", lift(-0.4)),
        "updraft": Scenario("gain of lift: 0.2 m/s² upward from 14 s", lift(0.2)),
        "turbulence": Scenario("light Dryden turbulence: vertical gusts with σ = 0.77 m/s", gusts),
        "outliers": Scenario("one radio height in five has 25 times the noise", faults=(outliers(RADIO),)),
        "bias": Scenario("the radio height reads 5 m low from 10 s", faults=(bias,)),
        "drift": Scenario("the radio height drifts low by 0.5 m/s from 10 s", faults=(drift,)),
        "stuck": Scenario("the radio height jumps to −2.44 m at 10 s and stays", faults=(stuck,)),
        "dropout": Scenario("no radio height for 3 s around the start of the flare", faults=(dropout,)),
        "combined": Scenario(
            "the shear, outliers on the climb rate, and the stuck radio height", lift(-0.4), (outliers(CLIMB), stuck)
        ),
    }
)
