"""The estimators' model: an inertial navigation filter, which is linear and knows no aerodynamics.

The inertial unit drives it. What is not linear, such as where the antennas are and the beam's true angle, comes in as
further known inputs. The gusts are process noise, and the runway's slope, which it is not told, is its disturbance.
"""

import functools
from typing import Any

import control
import numpy as np

from bdfault.core.models.model import Model
from bdfault.diagrams.airliner import airframe, signals
from bdfault.diagrams.airliner.airframe import GEAR, GLIDE_ANTENNA, LOCALIZER_ANTENNA, Attitude, Vector
from bdfault.diagrams.airliner.sensors import AIDS
from bdfault.diagrams.airliner.signals import Briefing, Inertial, Navigation

_INPUTS = ("along", "across", "upward", "wheel_swing", "glide_term", "localizer_term")
_UNITS = Navigation("m", "m/s", "m", "m/s", "m", "m/s", "m/s", "m", "m")
_GLIDE, _BALANCE = float(np.tan(np.radians(3))), 0.28  # the middle of each
_WIND_FADES, _BARO_FADES = 600.0, 36_000.0  # s in which it forgets a wind, and a barometric error, that it cannot see
_BEAM_SIGMA = 5.0  # m, as at the start of the approach. It falls with the range, which a fixed R cannot say
#: The variance that each state gains in a second. The offset's allows for a localizer error that shrinks with range,
#: and the airspeed's for the strongest gusts.
_WANDER = Navigation(1e-3, 2e-4, 1e-2, 2e-4, 0.1, 2e-4, 6.0, 1e-3, 1e-4)
_FIRST_SIGMAS = Navigation(10, 2, 400, 20, 20, 2, 10, 0.01, 10)


def known_inputs(unit: Vector, plan: Vector, estimate: Vector) -> Any:
    """The model's inputs, from the inertial unit, the briefing and the last estimate."""
    unit, glide, distance = Inertial(*unit), Briefing(*plan).glide, Navigation(*estimate).distance
    turn = Attitude(unit.bank, unit.pitch, unit.heading)
    along, across, down = turn.to_earth(*unit[:3])
    gear, antenna = turn.arm(GEAR, _BALANCE), turn.arm(GLIDE_ANTENNA, _BALANCE)
    beam = gear[2] - antenna[2] + glide * antenna[0] - airframe.BEAM_HEIGHT + (glide - _GLIDE) * distance
    swing, aside = gear[0] * unit.pitch_rate, turn.arm(LOCALIZER_ANTENNA, _BALANCE)[1]
    return np.array([along, across, -down - airframe.GRAVITY, swing, beam, aside])


@functools.cache
def navigation_model() -> Model:
    names = (*Navigation._fields, *_INPUTS, "ground_rise")
    n, each = len(Navigation._fields), np.eye(len(names))
    x, (along, across, upward, swing, glide_term, localizer_term, rise) = Navigation(*each[:9]), each[n:]
    airspeed, baro = along - (x.airspeed - x.speed) / _WIND_FADES, -x.baro_error / _BARO_FADES
    rates = np.array([x.climb + swing - rise, upward, x.speed, along, x.drift, across, airspeed, rise, baro])
    altitude = x.height + x.ground
    beams = altitude + _GLIDE * x.distance + glide_term, x.offset + localizer_term
    seen = np.array(
        [x.height, x.climb, x.height, altitude + x.baro_error, *beams, x.distance, x.speed, x.drift, x.airspeed]
    )
    # A late sample is the present value less its latency times its known rate, which costs no further states.
    seen[:, :-1] -= np.c_[[channel.latency for channel in AIDS.values()]] * (seen[:, :n] @ rates)[:, :-1]
    labels = {"states": list(names[:n]), "inputs": list(names[n:]), "outputs": list(AIDS)}
    sigmas = [_BEAM_SIGMA if name in ("glide_slope", "localizer") else aid.sigma for name, aid in AIDS.items()]
    return Model.from_continuous(
        control.ss(rates[:, :n], rates[:, n:], seen[:, :n], seen[:, n:], **labels),
        airframe.DT,
        Qc=_WANDER,
        R=np.square(sigmas),
        x0=signals.navigation(airframe.Flight(airframe.start({}))),
        P0=np.square(_FIRST_SIGMAS),
        feedthrough="previous",
        disturbances="ground_rise",
        units=_UNITS._asdict() | {name: aid.unit for name, aid in AIDS.items()},
    )
