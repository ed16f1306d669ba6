"""The airliner's sensors. Only the noise of the ILS beams is the challenge's; the rest is our choice."""

import functools
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.models.model import Model
from bdfault.diagrams.airliner import airframe, signals
from bdfault.diagrams.airliner.airframe import DISTURBANCES, LOCALIZER_ANTENNA, Flight, State, Vector


class Channel(NamedTuple):
    unit: str
    sigma: float  # of white noise on each sample
    period: float = airframe.DT  # s
    latency: float = 0.0  # s


#: What the estimator fuses. The first two are the small aircraft's first two.
AIDS = {
    "radio_1": Channel("m", 0.3, latency=0.05),
    "gnss_climb": Channel("m/s", 0.1, 0.2, 0.1),
    "radio_2": Channel("m", 0.3, latency=0.05),
    "baro": Channel("m", 0.5, 0.1, 0.1),
    "glide_slope": Channel("m", 0.1, 0.2, 0.05),  # this and the next have their beam's noise too
    "localizer": Channel("m", 0.1, 0.2, 0.05),
    "dme": Channel("m", 15.0, 0.2, 0.1),
    "gnss_speed": Channel("m/s", 0.05, 0.2, 0.1),
    "gnss_drift": Channel("m/s", 0.05, 0.2, 0.1),
    "pitot": Channel("m/s", 0.3, latency=0.05),
}
#: What drives the estimator, and goes straight to the autoland too. They are in the order of ``signals.Inertial``.
INERTIAL = {
    **{f"accel_{axis}": Channel("m/s²", 0.01) for axis in "xyz"},
    **{f"gyro_{axis}": Channel("rad/s", 2e-4) for axis in "pqr"},
    **{f"irs_{angle}": Channel("rad", 3e-4) for angle in ("bank", "pitch", "heading")},
}
CHANNELS = AIDS | INERTIAL


def readings(t: float, x: Vector, u: Vector, params: Any = None) -> list[Any]:
    """The ``CHANNELS`` without their white noise. The beams are read in metres above and to the right."""
    s = State(*x)
    flight = Flight(s)
    true, (above, past) = signals.navigation(flight), flight.above_beam()
    reach = 1 - (past + airframe.BEAM_HEIGHT / s.glide) / 3000
    glide = above + 8.4e-5 * past * s.glide_noise
    localizer = flight.place(LOCALIZER_ANTENNA)[1] + 0.7 * reach * (s.localizer_noise + s.localizer_error)
    heights = true.height, true.climb, true.height, true.height + true.ground + s.baro_error
    return [*heights, glide, localizer, true.distance, true.speed, true.drift, true.airspeed, *signals.inertial(s)]


@functools.cache
def aircraft_model() -> Model:
    """The airliner with its sensors, for PLANT and SENSOR."""
    return Model.from_discrete(
        airframe.system(readings, list(CHANNELS)),
        Q=0,
        R=np.square([channel.sigma for channel in CHANNELS.values()]),
        x0=airframe.start({}),
        disturbances=list(DISTURBANCES),
        units={name: channel.unit for name, channel in CHANNELS.items()} | dict.fromkeys(airframe.CONTROLS[1:], "rad"),
    )
