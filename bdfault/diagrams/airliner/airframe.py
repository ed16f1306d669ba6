"""The airliner of Biannic and Boada-Bauxell's landing challenge (ONERA and Airbus, 2016), with its wind.

Earth axes run from the threshold: x along the runway, y to the right and z down. Body axes are forward, right and down.
Units are metres, seconds and radians. Every function is written for one aircraft, and bdfault calls it for a batch.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import control
import numpy as np

from bdfault.diagrams.airliner.conditions import KNOT, Conditions

DT = 0.05  # of the challenge's Euler steps
GRAVITY, AREA, CHORD, SEA_DENSITY = 9.81, 360.0, 7.5, 1.2257
START_HEIGHT, SLOPE_START, SLOPE_LENGTH, BEAM_HEIGHT = 300.0, 60.0, 1000.0, 16.0
#: Points on the body, as chords forward of the leading edge's reference and down from the centre of gravity.
GEAR, GLIDE_ANTENNA, LOCALIZER_ANTENNA = (-0.67, 0.77), (3.11, 0.124), (3.3, 0.04)

CONTROLS = ("throttle", "aileron", "elevator", "rudder")  # departures from trim: of the pressure ratio, and angles
_LAGS, _RATES = (2.0, 0.06, 0.07, 0.2), (0.1, *np.radians([60, 20, 30]).tolist())
TRAVEL = np.radians([55, 25, 30]).tolist()
#: An upward acceleration and an upward gust on top of the challenge's wind, and the unit noise behind the rest.
DISTURBANCES = ("lift", "updraft", "noise_x", "noise_y", "noise_z", "noise_localizer", "noise_glide")
GUST_LAG = 2.5

Vector = Sequence[Any]


class State(NamedTuple):
    u: Any  # the velocity over the ground, in body axes
    v: Any
    w: Any
    p: Any
    q: Any
    r: Any
    x: Any  # of the centre of gravity
    y: Any
    z: Any
    bank: Any
    pitch: Any
    heading: Any
    engine_state: Any  # the actuators, as departures from trim
    aileron_state: Any
    elevator_state: Any
    rudder_state: Any
    gust_x: Any
    gust_y: Any
    gust_z: Any
    localizer_noise: Any  # µA
    glide_noise: Any
    force_x: Any  # the specific force over the last step, which is what accelerometers feel
    force_y: Any
    force_z: Any
    # The rest stay as they start. They are states so that the sensors can read them too.
    mass: Any
    balance: Any
    wind_x: Any  # the mean wind at 33 ft
    wind_y: Any
    density: Any
    slope: Any  # as tangents
    glide: Any
    localizer_error: Any
    baro_error: Any
    approach_speed: Any  # calibrated
    trim_engine: Any
    trim_elevator: Any

    @property
    def actuators(self) -> Vector:
        return self[12:16]


_CONSTANTS = State._fields.index("mass")


class Attitude:
    """The rotation from body axes to earth axes."""

    def __init__(self, bank: Any, pitch: Any, heading: Any) -> None:
        (sb, cb), (sp, cp), (sh, ch) = ((np.sin(angle), np.cos(angle)) for angle in (bank, pitch, heading))
        self.sb, self.cb, self.sp, self.cp = sb, cb, sp, cp
        sb_sp, cb_sp = sb * sp, cb * sp
        self.rows = (
            (cp * ch, sb_sp * ch - cb * sh, cb_sp * ch + sb * sh),
            (cp * sh, sb_sp * sh + cb * ch, cb_sp * sh - sb * ch),
            (-sp, sb * cp, cb * cp),
        )

    def to_earth(self, x: Any, y: Any, z: Any) -> Vector:
        return [a * x + b * y + c * z for a, b, c in self.rows]

    def to_body(self, x: Any, y: Any, z: Any) -> Vector:
        return [a * x + b * y + c * z for a, b, c in zip(*self.rows, strict=True)]

    def arm(self, point: tuple[float, float], balance: Any) -> Vector:
        """From the centre of gravity to a point on the body, in earth axes."""
        forward = CHORD * (balance + point[0])
        return [a * forward + c * (CHORD * point[1]) for a, _, c in self.rows]


class Flight:
    """What follows from a state with no forces: where the wheels are, and how the air comes."""

    def __init__(self, s: State, updraft: Any = 0.0) -> None:
        self.s, self.attitude = s, Attitude(s.bank, s.pitch, s.heading)
        self.gear = self.place(GEAR)
        self.ground = s.slope * np.clip(self.gear[0] - SLOPE_START, 0.0, SLOPE_LENGTH)
        self.height = -self.gear[2] - self.ground
        self.velocity = self.attitude.to_earth(s.u, s.v, s.w)
        low = np.minimum(((self.height - START_HEIGHT) / (START_HEIGHT - 15)) ** 2, 1.0)
        wind = s.wind_x * (1.6 - 0.6 * low) + s.gust_x, s.wind_y * low + s.gust_y, s.gust_z - updraft
        self.air = [own - part for own, part in zip((s.u, s.v, s.w), self.attitude.to_body(*wind), strict=True)]
        self.true_airspeed = np.sqrt(self.air[0] ** 2 + self.air[1] ** 2 + self.air[2] ** 2)

    @property
    def airspeed(self) -> Any:
        """Calibrated."""
        return self.true_airspeed * np.sqrt(self.s.density / SEA_DENSITY)

    @property
    def sideslip(self) -> Any:
        return np.arcsin(self.air[1] / self.true_airspeed)

    def place(self, point: tuple[float, float]) -> Vector:
        s = self.s
        return [at + arm for at, arm in zip((s.x, s.y, s.z), self.attitude.arm(point, s.balance), strict=True)]

    def above_beam(self) -> tuple[Any, Any]:
        """The glide antenna's height over the beam, and its distance past the beam's foot."""
        x, _, z = self.place(GLIDE_ANTENNA)
        past = x - BEAM_HEIGHT / self.s.glide
        return past * self.s.glide - z, past

    def loads(self) -> tuple[Vector, Vector]:
        """The force of the air and the engines, and their moment about the centre of gravity."""
        s, h, beta = self.s, np.abs(self.height), self.sideslip
        alpha, k = np.arctan2(self.air[2], self.air[0]), CHORD / self.true_airspeed
        da, de, dr = (np.clip(state, -most, most) for state, most in zip(s.actuators[1:], TRAVEL, strict=True))
        de = de + s.trim_elevator
        thrust = 876e3 * np.clip(s.trim_engine + s.engine_state, 0.95, 1.6) - 852e3

        CL = 0.90 + 5.5 * alpha + 3.3 * k * s.q + 0.32 * de + 0.20 * np.exp(-0.12 * h)
        CD = 0.065 + 0.4 * alpha + 1.55 * alpha**2
        CY = -0.7 * beta + 0.25 * dr
        Cl = -3 * beta + k * (-15 * s.p + (5 + 35 * alpha) * s.r) - 0.7 * da + 0.2 * dr
        Cm = -0.3 - 1.5 * alpha - 12 * k * s.q - 1.2 * de + (-0.09 - 0.9 * alpha) * np.exp(-0.15 * h)
        Cn = (0.85 - 1.95 * alpha) * beta + k * (-7 * s.r + (-3 - 35 * alpha) * s.p) - 0.04 * da - 1.25 * dr

        unit, aft = 0.5 * AREA * s.density * self.true_airspeed**2, s.balance - 0.21
        sin, cos = np.sin(alpha), np.cos(alpha)
        X, Y, Z = unit * (CL * sin - CD * cos), unit * CY, -unit * (CD * sin + CL * cos)
        moment = unit * Cl, unit * Cm - aft * Z + 0.2667 * thrust, unit * Cn + aft * Y
        return (X + thrust, Y, Z), [CHORD * part for part in moment]


def actuated(states: Vector, commands: Vector) -> list[Any]:
    """The four actuators after a step. Each has a lag and a rate limit."""
    each = zip(states, commands, _LAGS, _RATES, strict=True)
    return [state + DT * np.clip((command - state) / lag, -rate, rate) for state, command, lag, rate in each]


def _coloured(value: Any, noise: Any, lag: float, gain: float) -> Any:
    """Coloured noise after a step, from white noise of about the same sigma."""
    return value + DT / lag * (gain * noise - value)


def step(t: float, x: Vector, inputs: Vector, params: Any = None) -> list[Any]:
    """One Euler step, from the ``CONTROLS`` and the ``DISTURBANCES``."""
    s, (lift, updraft, *noise) = State(*x), inputs[4:]
    flight = Flight(s, updraft)
    (X, Y, Z), (L, M, N) = flight.loads()
    turn, (u, v, w, p, q, r) = flight.attitude, s[:6]
    force = X / s.mass, Y / s.mass, Z / s.mass - lift
    swung = r * v - q * w, p * w - r * u, q * u - p * v
    acceleration = [f + GRAVITY * down + more for f, down, more in zip(force, turn.rows[2], swung, strict=True)]

    more = s.mass - 150e3
    Ixx, Iyy, Izz, Ixz = 1e7 + 45 * more, 1.6e7 + 33 * more, 2.4e7 + 100 * more, -1e6
    Hx, Hy, Hz = Ixx * p + Ixz * r, Iyy * q, Ixz * p + Izz * r
    L, M, N = L + r * Hy - q * Hz, M + p * Hz - r * Hx, N + q * Hx - p * Hy
    determinant = Ixx * Izz - Ixz**2
    spin = (Izz * L - Ixz * N) / determinant, M / Iyy, (Ixx * N - Ixz * L) / determinant
    yaw = (q * turn.sb + r * turn.cb) / turn.cp
    rates = *acceleration, *spin, *flight.velocity, p + yaw * turn.sp, q * turn.cb - r * turn.sb, yaw

    sigma = 0.15 * np.sqrt(s.wind_x**2 + s.wind_y**2)
    coloured = [
        _coloured(s.gust_x, sigma * noise[0], GUST_LAG, 10.0),
        _coloured(s.gust_y, sigma * noise[1], GUST_LAG, 10.0),
        _coloured(s.gust_z, 0.77 * noise[2], 0.125, 2.25),
        _coloured(s.localizer_noise, 2.5 * noise[3], 0.5, 4.5),
        _coloured(s.glide_noise, 10.0 * noise[4], 0.5, 4.5),
    ]
    moved = [value + DT * rate for value, rate in zip(s, rates, strict=False)]
    return [*moved, *actuated(s.actuators, inputs[:4]), *coloured, *force, *s[_CONSTANTS:]]


def start(params: Mapping[str, Any], airspeed: Any = None) -> State:
    """Trimmed on a path of 3°, at 300 m, 30 m under the beam and 20 m to its right, by default at approach speed."""
    c = Conditions(**params)
    sea = c.temperature + 273.15
    local = sea - 0.0065 * c.elevation
    density, wind_x = 353 / local * (local / sea) ** 5.25, -KNOT * c.headwind
    if airspeed is None:
        airspeed = KNOT * np.maximum(119 * np.sqrt(c.mass / 140e3), 118.0) + np.maximum(2.572, -wind_x / 3)
    true_airspeed, path = airspeed * np.sqrt(SEA_DENSITY / density), np.radians(-3.0)
    air_path = path + np.arcsin(1.6 * wind_x * np.sin(path) / true_airspeed)
    speed = true_airspeed * np.sin(air_path) / np.sin(path)
    s = State(*[0.0] * len(State._fields))._replace(
        y=20.0,
        pitch=air_path + 0.13,
        mass=c.mass,
        balance=c.balance,
        wind_x=wind_x,
        wind_y=KNOT * c.crosswind,
        density=density,
        slope=c.slope / 100,
        glide=np.tan(np.radians(c.glide)),
        localizer_error=c.localizer_error,
        baro_error=c.baro_error,
        approach_speed=airspeed,
        trim_engine=1.05,
    )
    unit = 0.5 * AREA * SEA_DENSITY * airspeed**2
    for _ in range(25):  # each control takes out the error that it acts on most, and the rest shrinks threefold
        under = Attitude(0.0, s.pitch, 0.0).arm(GEAR, c.balance)[2]
        s = s._replace(u=speed * np.cos(s.pitch - path), w=speed * np.sin(s.pitch - path), z=-START_HEIGHT - under)
        flight = Flight(s)
        (X, _, Z), (_, M, _) = flight.loads()
        forward, _, down = (part * GRAVITY for part in flight.attitude.rows[2])
        s = s._replace(
            x=s.x - (flight.above_beam()[0] + 30) / s.glide,
            pitch=s.pitch + (Z + c.mass * down) / (5.8 * unit),
            force_x=-forward,
            force_z=-down,
            trim_engine=s.trim_engine - (X + c.mass * forward) / 876e3,
            trim_elevator=s.trim_elevator + M / (1.2 * CHORD * unit),
        )
    return s


def system(outputs: Any, names: Sequence[str]) -> control.NonlinearIOSystem:
    """The airliner for python-control, with an output function and the names of what it gives."""
    signals = {"states": list(State._fields), "inputs": [*CONTROLS, *DISTURBANCES], "outputs": list(names)}
    return control.nlsys(step, outputs, dt=DT, params=Conditions()._asdict(), **signals)
