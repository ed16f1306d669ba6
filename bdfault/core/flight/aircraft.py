"""The aircraft's motion in height and pitch, its sensors, and the approach that it flies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bdfault.core.elements.plant import ModelNoise
from bdfault.core.models.discretise import zero_order_hold
from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply
from bdfault.core.numerics.noise import Noise

STATES = ("height", "climb rate", "pitch", "pitch rate")
STATE_UNITS = ("m", "m/s", "rad", "rad/s")
SENSORS = ("radio height", "climb rate", "pitch", "pitch rate", "second height")
_DISTURBANCES = ("vertical acceleration", "pitch acceleration")
_OTHER_UNITS = {"radio height": "m", "second height": "m", "elevator": "rad"}
_UNITS = dict(zip(STATES + _DISTURBANCES, (*STATE_UNITS, "m/s²", "rad/s²"), strict=True)) | _OTHER_UNITS
_NAMES: dict[str, Any] = {"states": STATES, "outputs": SENSORS, "inputs": "elevator", "disturbances": _DISTURBANCES}
#: A model with the names and units of every airframe's, and no numbers of interest.
NAMED = Model(np.eye(4), np.ones((5, 4)), 1, 1, 1, B=np.ones(4), E=np.ones((4, 2)), units=_UNITS, **_NAMES)


@dataclass(frozen=True)
class Approach:
    """The glide path and the flare. Heights are of the wheels, in metres; ``sink`` is the aim at touchdown, in m/s."""

    glide_degrees: float = 2.4
    start_height: float = 60.0
    threshold_height: float = 15.0
    flare_height: float = 9.0
    sink: float = 0.5
    path_gain: float = 0.2  # climb rate asked for each metre below the path, 1/s

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            arguments.positive(value, name)
        arguments.number(self.glide_degrees, "glide_degrees", 0, 45)
        if self.start_height <= max(self.threshold_height, self.flare_height):
            raise ValueError("start_height must be above threshold_height and flare_height")

    def descent(self, speed: float) -> float:
        """The sink rate on the glide path, in m/s."""
        return float(speed * np.tan(np.radians(self.glide_degrees)))

    def distance(self, speed: float, t: Array) -> Array:
        """Metres past the threshold at time ``t``."""
        return speed * (t - (self.start_height - self.threshold_height) / self.descent(speed))


@dataclass(frozen=True)
class Airframe:
    """A transport aircraft near the ground, with states height, climb rate, pitch and pitch rate.

    The five constants are Volovyk's. The matrices are rebuilt from them, by
    ``θ/δ = K (Tθ s + 1) / (s (T0² s² + 2 ζ T0 s + 1))`` and ``ḣ = V θ / (Tθ s + 1)``. The noise levels are ours.
    """

    speed: float = 75.0  # V, m/s
    damping: float = 0.6  # ζ
    time_constant: float = 3.5  # T0, s
    path_lag: float = 3.1  # Tθ, s
    elevator_gain: float = 1.8  # K, 1/s
    sensor_sigma: tuple[float, ...] = (0.4, 0.4, 0.003, 0.003, 1.0)  # in the order of SENSORS
    process_sigma: tuple[float, ...] = (1e-4, 0.005, 1e-5, 1e-4)  # for each state, over 25 ms
    effort_scale: float = 1.0  # multiplies the pilot's weight on the elevator: a livelier aircraft needs a lighter hand

    def __post_init__(self) -> None:
        for name in ("speed", "damping", "time_constant", "path_lag", "elevator_gain", "effort_scale"):
            arguments.positive(getattr(self, name), name)
        arguments.vector(self.sensor_sigma, "sensor_sigma", len(SENSORS), low=0.0)
        arguments.vector(self.process_sigma, "process_sigma", len(STATES), low=0.0)

    def usual_approach(self) -> Approach:
        """The approach that it flies unless given another."""
        return Approach()

    def matrices(self) -> tuple[Array, Array, Array]:
        """Continuous ``A``, ``B`` for the elevator, and ``E`` for disturbances in ḧ and θ̈."""
        V, lag, omega = self.speed, self.path_lag, 1 / self.time_constant
        stiffness = 1 / lag**2 - 2 * self.damping * omega / lag + omega**2
        A = np.array(
            [
                [0, 1, 0, 0],
                [0, -1 / lag, V / lag, 0],
                [0, 0, 0, 1],
                [0, stiffness / V, -stiffness, 1 / lag - 2 * self.damping * omega],
            ]
        )
        return A, np.array([[0], [0], [0], [self.elevator_gain * lag * omega**2]]), np.eye(4)[:, [1, 3]]

    def gust_entry(self) -> Array:
        """The disturbance from an upward gust of 1 m/s: the air then sees a climb rate that is 1 m/s lower."""
        return -self.matrices()[0][[1, 3], 1]

    def model(self, dt: float = 0.025, approach: Approach | None = None) -> Model:
        """The sampled aircraft with its five sensors, starting on the glide path, known to one sample's accuracy."""
        import control

        A, B, E = self.matrices()
        approach = approach or self.usual_approach()
        descent = approach.descent(self.speed)
        R = arguments.vector(self.sensor_sigma, "sensor_sigma", len(SENSORS)) ** 2
        return Model.from_continuous(
            control.ss(A, B, np.eye(4)[[0, 1, 2, 3, 0]], 0),
            dt,
            E=E,
            Q=np.square(self.process_sigma) * dt / 0.025,
            R=R,
            x0=[approach.start_height, -descent, -descent / self.speed, 0.0],
            P0=R[:4],
            units=_UNITS,
            **_NAMES,
        )


class ContinuousMotion:
    """The aircraft's differential equation."""

    def __init__(self, dt: float, airframe: Airframe, approach: Approach) -> None:
        self.model, (self._A, self._B, self._E) = airframe.model(dt, approach), airframe.matrices()
        self._w = ModelNoise(self.model, "Q")
        self._from_step = np.linalg.inv(zero_order_hold(self._A, np.eye(len(self._A)), dt)[1])

    def rate(self, x: Array, u: Array, d: Array) -> Array:
        return apply(self._A, x) + apply(self._B, u) + apply(self._E, d)

    def forcing(self, k: int, noise: Noise) -> Array:
        """The constant rate that, over the interval before tick ``k``, adds up to the discrete model's ``w``."""
        return apply(self._from_step, self._w(k, noise))


def flight(airframe: Airframe | None, approach: Approach | None) -> dict[str, Any]:
    """Both by name, by default the standard airframe, and the airframe's usual approach."""
    frame = given_or_default(airframe, Airframe, "airframe")
    path = frame.usual_approach() if approach is None else given_or_default(approach, Approach, "approach")
    return {"airframe": frame, "approach": path}


def given_or_default(value: Any, kind: type, name: str) -> Any:
    if value is not None and not isinstance(value, kind):
        raise ValueError(f"{name} must be a bdfault.{kind.__name__}, not {type(value).__name__}")
    return kind() if value is None else value
