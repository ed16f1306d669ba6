"""The autoland's gains: two LQRs from python-control, on the nominal airliner in calm air."""

import functools
from typing import Any, NamedTuple

import control
import numpy as np
from numpy.typing import NDArray

from bdfault.diagrams.airliner import airframe
from bdfault.diagrams.airliner.airframe import DT, GUST_LAG, Flight, State

Array = NDArray[np.float64]


class Tuning(NamedTuple):
    """One setting for all estimators, scenarios and conditions, found on the true state."""

    # The sizes that each cost as much as an error of 1 m/s in climb rate.
    airspeed: float = 6.1  # m/s
    airspeed_sum: float = 75.0  # m
    climb_sum: float = 5.1  # m
    pitch_rate: float = 0.068  # rad/s
    elevator: float = 0.13  # rad
    throttle: float = 0.094  # of the pressure ratio
    # How long the regulator expects a lift that it cannot explain, and a wanted acceleration, to last, in s.
    lift_lasts: float = 0.87
    pull_lasts: float = 18.0
    # Time constants of the filters, in s.
    lift_lag: float = 2.8
    airspeed_lag: float = 9.5
    slope_lag: float = 0.7
    wind_lag: float = 2.1
    # The beam and the flare.
    beam_gain: float = 0.099  # 1/s
    flare_length: float = 310.0  # m flown for each e-fold of the flare
    touchdown_sink: float = 0.5  # m/s
    rounding: float = 0.55  # m/s, of the corner between the beam and the flare
    late: float = 540.0  # m past the threshold, from which it asks for a firmer touchdown
    urgency: float = 0.0051  # m/s more for each metre
    retard: float = 4.6  # m, where the throttles close
    cushion: float = 0.67  # m/s² of lift from the ground effect, at no height
    nose_drop: float = 0.071  # rad of elevator against its moment
    look_ahead: float = 0.4  # s, by which those two are anticipated
    # The sizes that each cost as much as 1 m/s of drift.
    offset: float = 16.0  # m
    offset_sum: float = 95.0  # m s
    bank: float = 0.17  # rad
    roll_rate: float = 0.14  # rad/s
    sideslip: float = 0.1  # rad
    yaw_rate: float = 0.012  # rad/s
    aileron: float = 0.14  # rad
    rudder: float = 0.12  # rad
    # The decrab.
    decrab: float = 6.7  # m, where it starts
    decrab_share: float = 0.81  # of the crab angle
    most_sideslip: float = 0.3  # rad


class Gains(NamedTuple):
    longitudinal: Any  # the throttle and the elevator, from the errors in the order of ``_longitudinal``
    lift: Any  # the upward acceleration from the first six of those
    lateral: Any  # the aileron and the rudder, from those of ``_lateral``
    speed: Any  # at which they were designed


@functools.lru_cache(8)
def gains(tuning: Tuning) -> Gains:
    parts = *_longitudinal(tuning), _lateral(tuning), airframe.start({}).approach_speed
    return Gains(*(part.tolist() for part in parts))


def _longitudinal(t: Tuning) -> tuple[Array, Array]:
    """The aircraft, then a gust, an unexplained lift, the wanted climb rate and its rate, and two integrators."""
    measured = ["airspeed", "climb", "pitch", "q", "engine_state", "elevator_state"]
    plant = _linear(["u", "w", *measured[2:]], measured, ["throttle", "elevator"])
    speed, climb, _, q, _, _, gust, lift, wanted, pull, speed_sum, climb_sum = np.eye(12)
    A, B = np.pad(plant[0], (0, 6)), np.pad(plant[1], ((0, 6), (0, 0)))
    A += np.outer(A @ speed - gust / GUST_LAG, gust) + np.outer(climb - lift / t.lift_lasts, lift)
    A += np.outer(wanted - pull / t.pull_lasts, pull) - 1e-3 * np.outer(wanted, wanted)
    A += np.outer(speed_sum, speed) + np.outer(climb_sum, climb - wanted)
    costs = [climb - wanted, speed / t.airspeed, q / t.pitch_rate, speed_sum / t.airspeed_sum, climb_sum / t.climb_sum]
    return _regulator(A, B, costs, [t.throttle, t.elevator]), plant[0][1]


def _lateral(t: Tuning) -> Array:
    """The aircraft, then the offset's integral, and last the wanted sideslip."""
    measured = ["sideslip", "p", "r", "bank", "drift", "y", "aileron_state", "rudder_state"]
    plant = _linear(["v", "p", "r", "bank", "heading", *measured[5:]], measured, ["aileron", "rudder"])
    sideslip, p, r, bank, drift, offset, aileron, rudder, offset_sum = np.eye(9)
    A, B = np.pad(plant[0], (0, 1)) + np.outer(offset_sum, offset), np.pad(plant[1], ((0, 1), (0, 0)))
    costs = [drift, offset / t.offset, offset_sum / t.offset_sum, bank / t.bank, p / t.roll_rate]
    K = _regulator(A, B, [*costs, sideslip / t.sideslip, r / t.yaw_rate], [t.aileron, t.rudder])
    # The bank and the controls that hold a sideslip of one on a straight track.
    free, balanced = np.array([bank, aileron, rudder]).T, np.array([p, r, drift]) @ A
    steady = np.linalg.solve(balanced @ free, -balanced @ sideslip)
    return np.c_[K, steady[1:] - K @ (sideslip + free @ steady)]


def _regulator(A: Array, B: Array, costs: list[Array], efforts: list[float]) -> Array:
    """The feedback for the least sum of squares of these combinations of the state, and of the scaled controls."""
    C = np.array(costs)
    return -control.dlqr(np.eye(len(A)) + DT * A, DT * B, C.T @ C, np.diag(np.power(efforts, -2.0)))[0]


def _linear(states: list[str], measured: list[str], controls: list[str]) -> tuple[Array, Array]:
    """The rates of as many measured quantities as there are states, from themselves and from the controls."""
    whole = _linearised()
    kept, used = whole.find_states(states), whole.find_inputs(controls)
    C = whole.C[np.ix_(whole.find_outputs(measured), kept)]
    A, B = whole.A[np.ix_(kept, kept)] - np.eye(len(kept)), whole.B[np.ix_(kept, used)]
    return C @ A @ np.linalg.inv(C) / DT, C @ B / DT


@functools.cache
def _linearised() -> control.StateSpace:
    def outputs(t: float, x: Array, u: Array, params: Any) -> list[Any]:
        flight = Flight(State(*x))
        return [flight.airspeed, flight.sideslip, flight.velocity[1], -flight.velocity[2], *x]

    system = airframe.system(outputs, ["airspeed", "sideslip", "drift", "climb", *State._fields])
    return control.linearize(system, list(airframe.start({})), 0, copy_names=True)
