"""The autoland: beam capture, autothrottle, flare and decrab, around the regulators of ``design``."""

import functools
from typing import Any, NamedTuple

import control
import numpy as np

from bdfault.diagrams.airliner import airframe
from bdfault.diagrams.airliner.airframe import AREA, BEAM_HEIGHT, DT, GRAVITY, SEA_DENSITY, Attitude, Vector
from bdfault.diagrams.airliner.design import Gains, Tuning, gains
from bdfault.diagrams.airliner.signals import Briefing, Inertial, Navigation

ENGAGED = 0.5  # s. Until then the aircraft flies on in trim, and the estimator settles
_ANTENNA = 8.6  # m that the glide antenna is further over the beam than the wheels, at the usual pitch
_CAPTURE = 10.0  # m of error from the beam or from the centre line, beyond which it turns no harder
_EASING = 8.0  # s in which that much error is let in, after it has engaged
_THROTTLE = 0.2  # either way, which reaches the engines' idle from any trim


class Memory(NamedTuple):
    engine_state: Any  # where the actuators should be by now
    aileron_state: Any
    elevator_state: Any
    rudder_state: Any
    trim_climb: Any  # as they were when it engaged
    trim_pitch: Any
    airspeed: Any  # without the gusts
    lift: Any  # the upward acceleration that the linear model does not explain
    ground: Any  # lagged, to give its rate
    wind_angle: Any  # the sideslip that would line the nose up with the track
    airspeed_sum: Any
    climb_sum: Any
    offset_sum: Any
    lowest: Any  # the least height so far, so that the retard and the decrab stay on


def law(t: float, x: Vector, inputs: Vector, k: Tuning, g: Gains) -> tuple[Memory, Vector]:
    """The next memory, and the four controls."""
    old, nav, unit, plan = Memory(*x), Navigation(*inputs[:9]), Inertial(*inputs[9:18]), Briefing(*inputs[18:])
    if t < ENGAGED:
        begun = {"trim_climb": nav.climb, "trim_pitch": unit.pitch, "ground": nav.ground, "lowest": nav.height}
        return old._replace(**begun, airspeed=plan.approach_speed), [0.0] * 4
    along, _, down = Attitude(unit.bank, unit.pitch, unit.heading).to_earth(*unit[:3])
    lowest, rising = np.minimum(old.lowest, nav.height), (nav.ground - old.ground) / k.slope_lag
    reach = _CAPTURE * np.minimum((t - ENGAGED) / _EASING, 1.0)

    # Pitch and thrust. The ground effect is known, so it is met in advance.
    wanted, pull = _guidance(nav, plan, k, rising, reach)
    height = np.maximum(nav.height, 0.0)
    soon = np.maximum(height + k.look_ahead * nav.climb, 0.0)
    against_ground = -k.nose_drop * np.exp(-0.15 * soon)
    climb, slow, gust = nav.climb - old.trim_climb, old.airspeed - plan.approach_speed, nav.airspeed - old.airspeed
    pitch = unit.pitch - old.trim_pitch + climb * (1 / g.speed - 1 / plan.true_speed)
    aircraft = [climb, pitch, unit.pitch_rate, old.engine_state]
    explained = _times(g.lift, [slow + gust, *aircraft, old.elevator_state]) + k.cushion * np.exp(-0.12 * height)
    lift = old.lift + k.cushion * np.exp(-0.12 * soon)
    outside = [gust, lift, wanted - old.trim_climb, pull]
    errors = [slow, *aircraft, old.elevator_state - against_ground, *outside, old.airspeed_sum, old.climb_sum]
    throttle, elevator = (_times(row, errors) for row in g.longitudinal)
    throttle = throttle + _below(k.retard, lowest) * (-_THROTTLE - throttle)

    # Roll and yaw. There is no vane, so the sideslip comes from the side force.
    side_force = unit.force_y * plan.mass / (0.5 * SEA_DENSITY * AREA * plan.approach_speed**2)
    sideslip, offset = (0.25 * old.rudder_state - side_force) / 0.7, np.clip(nav.offset, -reach, reach)
    decrab = _below(k.decrab, lowest) * np.clip(k.decrab_share * old.wind_angle, -k.most_sideslip, k.most_sideslip)
    motion = [sideslip, unit.roll_rate, unit.yaw_rate, unit.bank, nav.drift, offset]
    errors = [*motion, old.aileron_state, old.rudder_state, old.offset_sum, decrab]
    aileron, rudder = (_times(row, errors) for row in g.lateral)

    # The actuators would wind up beyond their stops.
    asked = zip((throttle, aileron, elevator + against_ground, rudder), (_THROTTLE, *airframe.TRAVEL), strict=True)
    controls = [np.clip(value, -most, most) for value, most in asked]
    crab = nav.drift / np.maximum(nav.speed, 1.0) - unit.heading
    new = Memory._make([*airframe.actuated(old[:4], controls), *old[4:]])._replace(
        airspeed=old.airspeed + DT * (along + gust / k.airspeed_lag),
        lift=old.lift + DT / k.lift_lag * (-down - GRAVITY - explained - old.lift),
        ground=old.ground + DT * rising,
        wind_angle=old.wind_angle + DT / k.wind_lag * (sideslip - crab - old.wind_angle),
        airspeed_sum=old.airspeed_sum + DT * slow,
        climb_sum=old.climb_sum + DT * (nav.climb - wanted),
        offset_sum=old.offset_sum + DT * offset,
        lowest=lowest,
    )
    return new, controls


def _guidance(nav: Navigation, plan: Briefing, k: Tuning, rising: Any, reach: float) -> tuple[Any, Any]:
    """The wanted climb rate and its rate. The flare takes over from the beam where it asks for the gentler descent."""
    above = nav.height + nav.ground + _ANTENNA + nav.distance * plan.glide - BEAM_HEIGHT
    beam = -nav.speed * plan.glide - k.beam_gain * np.clip(above, -reach, reach)
    pace = nav.speed / k.flare_length
    sink = k.touchdown_sink + k.urgency * np.clip(nav.distance - k.late, 0.0, 400.0)
    flare = rising - sink - pace * np.maximum(nav.height, 0.0)
    share = np.clip(0.5 + (flare - beam) / (2 * k.rounding), 0.0, 1.0)
    return beam + share * (flare - beam + k.rounding * (1 - share)), share * pace * (rising - nav.climb)


def _below(level: float, height: Any) -> Any:
    """From 0 to 1, over the two metres under a level."""
    return np.clip((level - height) / 2, 0.0, 1.0)


def _times(row: Vector, values: Vector) -> Any:
    return sum(gain * value for gain, value in zip(row, values, strict=True))


def _part(which: int, k: Tuning, g: Gains, t: float, x: Vector, u: Vector, params: Any) -> Vector:
    return list(law(t, x, u, k, g)[which])


def autoland(tuning: Tuning = Tuning()) -> control.NonlinearIOSystem:  # noqa: B008
    """From the navigation state, the inertial unit's signals and the briefing, to the four controls."""
    return control.nlsys(
        *(functools.partial(_part, which, tuning, gains(tuning)) for which in range(2)),
        dt=DT,
        states=list(Memory._fields),
        inputs=[*Navigation._fields, *Inertial._fields, *Briefing._fields],
        outputs=list(airframe.CONTROLS),
    )
