"""What the autoland flies on, and the true value of each."""

from typing import Any, NamedTuple

import numpy as np

from bdfault.diagrams.airliner.airframe import CHORD, GEAR, SEA_DENSITY, SLOPE_START, Flight, State, Vector


class Navigation(NamedTuple):
    """The estimator's state."""

    height: Any  # of the main wheels over the ground
    climb: Any  # this and the next four are the centre of gravity's
    distance: Any  # past the threshold
    speed: Any  # over the ground, along the runway
    offset: Any  # to the right of the centre line
    drift: Any  # the rate of the offset
    airspeed: Any  # calibrated
    ground: Any  # its height over the threshold
    baro_error: Any


class Inertial(NamedTuple):
    """What the inertial unit reports, in body axes."""

    force_x: Any
    force_y: Any
    force_z: Any
    roll_rate: Any
    pitch_rate: Any
    yaw_rate: Any
    bank: Any
    pitch: Any
    heading: Any  # from the runway's


class Briefing(NamedTuple):
    """What a crew knows beforehand. It leaves out the balance, the wind and the runway's slope."""

    approach_speed: Any  # calibrated
    true_speed: Any  # the same as a true airspeed
    mass: Any
    glide: Any  # the tangent of the published angle


def navigation(flight: Flight) -> Navigation:
    s, (speed, drift, down) = flight.s, flight.velocity
    return Navigation(flight.height, -down, s.x, speed, s.y, drift, flight.airspeed, flight.ground, s.baro_error)


def inertial(s: State) -> Inertial:
    return Inertial(s.force_x, s.force_y, s.force_z, s.p, s.q, s.r, s.bank, s.pitch, s.heading)


def briefing(s: State) -> Briefing:
    return Briefing(s.approach_speed, s.approach_speed * np.sqrt(SEA_DENSITY / s.density), s.mass, s.glide)


def wheels(flight: Flight) -> Vector:
    """The main gear's height, its climb rate from the runway, distance, offset, bank and sideslip."""
    s, (speed, drift, down), (distance, offset, _) = flight.s, flight.velocity, flight.gear
    rising = s.slope * np.abs(speed) * np.clip(10 * (distance - SLOPE_START), 0.0, 1.0)
    climb = CHORD * (s.balance + GEAR[0]) * s.q - down - rising
    return flight.height, climb, distance, offset, s.bank, np.arctan2(drift, speed) - s.heading
