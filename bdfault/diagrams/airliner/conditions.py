"""What differs from one landing to the next, as in Biannic and Boada-Bauxell's landing challenge (2016)."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

KNOT, FOOT = 0.5144, 0.3048


class Conditions(NamedTuple):
    """Each is a parameter of the aircraft's block. The defaults are a calm, standard day at sea level."""

    mass: Any = 150e3  # kg
    balance: Any = 0.21  # the centre of gravity, as a share of the chord
    headwind: Any = 0.0  # kt, at 33 ft
    crosswind: Any = 0.0  # kt, blowing to the right
    temperature: Any = 15.0  # °C at sea level
    elevation: Any = 0.0  # of the threshold, in m
    slope: Any = 0.0  # of the runway, in % uphill
    glide: Any = 3.0  # the beam's angle, in degrees
    localizer_error: Any = 0.0  # µA
    baro_error: Any = 0.0  # m. The challenge has none


#: The least and the greatest of each that the command line takes. Far beyond them the aircraft has no trim.
RANGES = Conditions(
    (100e3, 200e3), (0.1, 0.45), (-30, 45), (-60, 60), (-70, 70), (-500, 4500), (-5, 5), (2, 4), (-50, 50), (-500, 500)
)


@functools.cache
def dispersion() -> Conditions:
    """The distribution of each. A normal value is drawn again if it falls outside its bounds."""

    def normal(mean: float, sigma: float, low: float, high: float) -> Any:
        return stats.truncnorm((low - mean) / sigma, (high - mean) / sigma, mean, sigma)

    def uniform(low: float, high: float) -> Any:
        return stats.uniform(low, high - low)

    edges = FOOT * np.array([-1000, 250, 750, 1250, 1750, 2500, 3500, 4500, 9200])
    shares = np.array([50, 28.33, 13.33, 3.33, 1.67, 1.00, 0.67, 1.67])
    return Conditions(
        mass=uniform(120e3, 180e3),
        balance=uniform(0.15, 0.41),
        headwind=normal(7.5, 7.5, -10, 30),
        crosswind=normal(0, 7, -20, 20),
        temperature=uniform(-54, 55),
        elevation=stats.rv_histogram((shares, edges), density=False)(),
        slope=normal(0, 0.4, -2, 2),
        glide=normal(3, 0.075, 2.85, 3.15),
        localizer_error=normal(0, 2.5, -5, 5),
        baro_error=normal(0, 5, -15, 15),
    )
