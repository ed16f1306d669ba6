"""The airliner against figures that were computed from the challenge's equations by another program."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from scipy.spatial.transform import Rotation

from bdfault.diagrams.airliner import airframe, signals
from bdfault.diagrams.airliner.airframe import DT, Attitude, Flight, State
from bdfault.diagrams.airliner.conditions import FOOT, RANGES, Conditions, dispersion
from bdfault.diagrams.airliner.sensors import readings
from tests.support import close, seeds

STILL = [0.0] * 11
# Mass, balance and airspeed; then α, pitch and elevator in degrees, thrust, the short period and the phugoid.
TRIMS = [
    (150, 0.21, 65.934, 7.839, 4.839, -23.243, 66269, -0.5896 + 0.8064j, -0.0055 + 0.1686j),
    (150, 0.21, 70.0, 5.956, 2.956, -21.102, 56618, -0.6223 + 0.8557j, -0.0056 + 0.1599j),
    (120, 0.15, 63.271, 5.877, 2.877, -24.811, 46690, -0.6551 + 0.8796j, -0.0051 + 0.1766j),
    (180, 0.41, 71.982, 7.069, 4.069, -7.714, 65776, -0.5502 + 0.4491j, -0.0089 + 0.1125j),
    (180, 0.15, 71.982, 8.216, 5.216, -28.057, 84761, -0.5764 + 0.9417j, -0.0072 + 0.1639j),
]


def modes(trim, states):
    linear = control.linearize(airframe.system(lambda t, x, u, params: x[:1], ["speed"]), list(trim), 0)
    kept = [State._fields.index(name) for name in states]
    found = np.linalg.eigvals(linear.A[np.ix_(kept, kept)] - np.eye(len(kept))) / DT
    return np.sort_complex(found[found.imag >= 0])


@pytest.mark.parametrize("row", TRIMS)
def test_the_trims_and_the_longitudinal_modes(row):
    tonnes, balance, airspeed, *angles, thrust, short, phugoid = row
    s = airframe.start({"mass": 1e3 * tonnes, "balance": balance}, 70.0 if airspeed == 70 else None)
    assert Flight(s).airspeed == pytest.approx(airspeed, abs=1e-3)
    assert np.degrees([np.arctan2(s.w, s.u), s.pitch, s.trim_elevator]) == pytest.approx(angles, abs=1e-3)
    assert 876e3 * s.trim_engine - 852e3 == pytest.approx(thrust, abs=1)
    assert modes(s, ["u", "w", "q", "pitch"]) == pytest.approx([short, phugoid], abs=3e-4)


def test_the_lateral_modes():
    found = modes(airframe.start({}), ["v", "p", "r", "bank"])
    assert found == pytest.approx([-1.4141, -0.0399, -0.0396 + 0.9009j], abs=3e-4)


@settings(max_examples=15)
@given(seeds)
def test_it_starts_trimmed_under_the_beam_in_any_conditions_that_the_command_line_takes(seed):
    ends = np.random.default_rng(seed).integers(0, 2, len(RANGES))
    s = airframe.start(Conditions(*(both[end] for both, end in zip(RANGES, ends, strict=True)))._asdict())
    after, flight = State(*airframe.step(0, s, STILL)), Flight(s)
    close([flight.height, flight.above_beam()[0], s.y], [300, -30, 20], 1e-6)
    close([after.u, after.w, after.q, (after.z - s.z) / (after.x - s.x)], [s.u, s.w, 0, np.tan(np.radians(3))], 1e-6)


@given(seeds)
def test_the_attitude_is_scipys_rotation(seed):
    angles, vector = np.random.default_rng(seed).normal(size=(2, 3))
    rotation = Rotation.from_euler("ZYX", angles[::-1])
    close(Attitude(*angles).to_earth(*vector), rotation.apply(vector))
    close(Attitude(*angles).to_body(*vector), rotation.inv().apply(vector))


def test_the_dispersion_has_the_challenges_bounds():
    laws = dispersion()
    close(
        [laws.mass.support(), laws.headwind.support(), laws.crosswind.support()], [[12e4, 18e4], [-10, 30], [-20, 20]]
    )
    close(laws.elevation.cdf(FOOT * np.array([250, 750, 4500])), [0.5, 0.7833, 0.9833], 1e-4)


def test_the_challenges_own_controller_lands_where_the_other_program_has_it():
    """That takes in the actuators, the beam's geometry and the ground effect, which no trim shows."""
    gains = np.array(
        [
            [-0.0005, 0.0113, -0.0279, -0.0222, 0, 0, 0, -0.0015],
            [0.0100, -0.0344, -0.0185, 0.1296, 4.1864, 0.1198, 0, 0.0056],
            [-0.2892, -0.4220, -0.3183, 1.1855, -1.6355, 1.9629, 0, 0.0570],
            [0.1111, -0.1029, -0.2264, -0.3743, 2.0005, 0.0996, 0.1020, 0],
        ]
    )
    s, sums, held, trim, track = airframe.start({})._replace(y=50.0), np.zeros(4), np.zeros(2), None, []
    while not track or track[-1][0] > 0:
        flight = Flight(s)
        track.append(signals.wheels(flight))
        (height, climb, *_), (_, Y, Z) = track[-1], flight.loads()[0]
        (speed, drift, _), (glide, localizer) = flight.velocity, readings(0, s, STILL)[4:6]
        pitching, rolling = np.array([flight.airspeed, climb, s.q, -Z / s.mass]), [-Y / s.mass, s.p, s.r, s.bank]
        pitching = pitching - (trim := pitching if trim is None else trim)
        wanted = np.array([0, -0.13 * np.clip(glide, -15, 15)])
        turn = [0, -0.0006 * localizer - 0.012 * speed * np.arctan2(drift, speed)]
        turn = turn if height > 9 else [5 * s.heading, 0]
        throttle, elevator = commands = gains[:2] @ np.r_[sums[:2], pitching, wanted]
        if height > 15:
            held += DT / np.clip(height - 30, 0.1, 2) * (commands - held)
        else:
            throttle, elevator = held[0], held[1] + 0.018 * (climb + 0.75)
        aileron, rudder = gains[2:] @ np.r_[sums[2:], rolling, turn]
        sums += DT * (np.r_[wanted, turn] - [*pitching[:2], rolling[0], rolling[3]])
        s = State(*airframe.step(0, s, [throttle, aileron, elevator, rudder, *STILL[4:]]))
    height, climb, distance = np.array(track).T[:3]
    assert DT * (len(track) - 1) == pytest.approx(96.75, abs=0.06)
    assert np.interp(60, distance, height) == pytest.approx(5.24, abs=0.13)  # which it sinks in a tick
    assert (distance[-1], -climb[-1] / FOOT) == pytest.approx((213, 8.59), rel=0.01)
