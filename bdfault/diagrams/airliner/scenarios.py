"""The small aircraft's ten scenarios and two more. They begin at a height, since no two approaches last as long."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from bdfault.diagrams.scenarios import CLIMB, RADIO, Part, Scenario, Stage, outliers


def _lift(size: float) -> Part:
    return lambda s: s.bd.FUNCTION(_near_the_ground, fargs=[size])


def _near_the_ground(x: Any, lift: float) -> Any:
    return np.array([np.where(x[0] < 15, lift, 0.0), 0.0])


def _still(s: Stage) -> Any:
    return s.bd.CONSTANT(np.zeros(2))


def _gusts(s: Stage) -> Any:
    return s.bd.DRYDEN(s.clock, speed=70.0, entry=[0.0, 1.0], seed=s.seed)


def _fault(kind: str, size: float | None, channel: str, below: float) -> Part:
    return lambda s: getattr(s.bd, kind)(s.clock, size, channels=channel, below=below, latch=True, name="fault")


def _dropout(s: Stage) -> Any:
    return s.bd.DROPOUT_FAULT(s.clock, channels=["radio_1", "radio_2"], above=10.0, below=20.0, name="fault")


_STUCK = _fault("STUCK_FAULT", -2.44, "radio_1", 30)

SCENARIOS: Mapping[str, Scenario] = MappingProxyType(
    {
        "calm": Scenario("only the drawn wind, its gusts, and the noise", _still),
        "shear": Scenario("loss of lift: 0.4 m/s² downward below 15 m", _lift(-0.4)),
        "updraft": Scenario("gain of lift: 0.2 m/s² upward below 15 m", _lift(0.2)),
        "turbulence": Scenario("light Dryden turbulence on top: vertical gusts with σ = 0.77 m/s", _gusts),
        "outliers": Scenario("one in five of radio_1's samples has 25 times the noise", _still, (outliers(RADIO),)),
        "bias": Scenario(
            "the first radio height reads 5 m low from 30 m", _still, (_fault("BIAS_FAULT", -5.0, "radio_1", 30),)
        ),
        "drift": Scenario(
            "the first radio height drifts low by 0.5 m/s from 30 m",
            _still,
            (_fault("DRIFT_FAULT", -0.5, "radio_1", 30),),
        ),
        "stuck": Scenario("the first radio height jumps to −2.44 m at 30 m and stays", _still, (_STUCK,)),
        "dropout": Scenario("no radio height from 20 m to 10 m, around the start of the flare", _still, (_dropout,)),
        "combined": Scenario(
            "the shear, outliers on the climb rate, and the stuck radio_1", _lift(-0.4), (outliers(CLIMB), _STUCK)
        ),
        "frozen_airspeed": Scenario(
            "the airspeed keeps its last value from 150 m", _still, (_fault("STUCK_FAULT", None, "pitot", 150),)
        ),
        "glide_slope": Scenario(
            "the glide slope reads 30 m high from 150 m", _still, (_fault("BIAS_FAULT", 30.0, "glide_slope", 150),)
        ),
    }
)
