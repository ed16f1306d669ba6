"""The aircraft and the tuned estimators that the landing knows by name."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bdfault import blocks
from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe
from bdfault.core.estimators.registry import ESTIMATORS
from bdfault.core.flight.aircraft import Airframe
from bdfault.core.numerics.arguments import known_name
from bdfault.core.numerics.linalg import sandwich
from bdfault.diagrams.scenarios import Part, Stage


class _Tuning(NamedTuple):
    """The baselines' settings at 40 Hz, as sigmas in ḧ and θ̈."""

    inflation: tuple[float, float]  # of the white disturbance that inflates the Kalman filter's Q
    walk: tuple[float, float]  # of the augmented filters' step
    walk_start: tuple[float, float] = (1.0, 0.01)  # and of their prior


_STANDARD_TUNING = _Tuning((16.0, 0.03), (0.02, 1e-4))  # the best that benchmarks/tune_baselines.py finds
_JSBSIM_TUNING = _Tuning((2.0, 0.3), (0.08, 0.1))  # the best that benchmarks/tune_c172p.py finds


class Plane(NamedTuple):
    """An aircraft that the landing knows by name."""

    block: Callable[..., Any]
    jsbsim: str | None = None  # the JSBSim aircraft behind its airframe, if any


AIRCRAFT = {
    "discrete": Plane(blocks.Aircraft),
    "continuous": Plane(blocks.Continuous_Aircraft),
    "c172p": Plane(blocks.JSBSim_Aircraft, "c172p"),
    "c172p-linear": Plane(blocks.Aircraft, "c172p"),  # its linear model as the plant too, so with no mismatch
}


def landing_estimators() -> list[str]:
    """Every estimator's name, and the Kalman filter with Q inflated along the disturbance."""
    names = list(ESTIMATORS)
    names.insert(names.index("kalman") + 1, "kalman_inflated")
    return names


def named_aircraft(name: str, airframe: Airframe | None) -> tuple[Part, Airframe | None]:
    block, jsbsim = AIRCRAFT[known_name(name, AIRCRAFT, "aircraft")]
    if jsbsim is not None:
        airframe = JSBSimAirframe(jsbsim) if airframe is None else airframe
        if not isinstance(airframe, JSBSimAirframe) or airframe.name != jsbsim:
            raise ValueError(
                f"aircraft {name!r} needs an airframe from bdfault.JSBSimAirframe({jsbsim!r}, ...): give one, or leave "
                "airframe out. To fly another airframe, pass as aircraft a function that makes its block"
            )
    return lambda s: block(s.clock, s.airframe, s.approach, noise=s.noise, seed=s.seed, bd=s.bd), airframe


def named_estimator(stage: Stage, method: Any, options: dict[str, Any], validity: bool) -> Any:
    model, ticks = stage.model, stage.model.dt / 0.025
    inflation, walk, walk_start = _JSBSIM_TUNING if isinstance(stage.airframe, JSBSimAirframe) else _STANDARD_TUNING
    if isinstance(method, str):
        known_name(method, landing_estimators(), "estimator")
    if method == "kalman_inflated":
        method, model = "kalman", model.replace(Q=model.Q + sandwich(model.E, np.diag(np.square(inflation)) / ticks))
    elif method in ("augmented", "two_stage"):
        options = {"Qd": np.square(walk) * ticks, "Pd0": np.square(walk_start)} | options
    options = {"validity": validity and method != "ideal", "name": "estimator"} | options
    named = (getattr(blocks, name) for name in blocks.__all__)
    kind = next((kind for kind in named if vars(kind).get("method") == method), None)
    return (
        kind(stage.clock, model, bd=stage.bd, **options)
        if kind
        else stage.bd.ESTIMATOR(stage.clock, model, method, **options)
    )
