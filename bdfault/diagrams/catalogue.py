"""The aircraft and the tuned estimators that the landing knows by name."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bdfault import blocks
from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe
from bdfault.core.estimators.registry import ESTIMATORS
from bdfault.core.flight.aircraft import Airframe
from bdfault.core.numerics.arguments import known_name
from bdfault.core.numerics.linalg import sandwich
from bdfault.diagrams.airliner import scenarios as airliner
from bdfault.diagrams.scenarios import SCENARIOS, Part, Scenario, Stage

#: A run that has not touched down by now never lands. It is then far past the longest safe touchdown.
LANDING_SECONDS = 60.0
#: The same for the airliner, which starts 6 km out. It is the landing challenge's limit.
AIRLINER_SECONDS = 200.0


class Tuning(NamedTuple):
    """The baselines' settings at 40 Hz, as sigmas of the model's disturbances."""

    inflation: tuple[float, ...]  # of the white disturbance that inflates the Kalman filter's Q
    walk: tuple[float, ...]  # of the augmented filters' step
    walk_start: tuple[float, ...] = (1.0, 0.01)  # and of their prior


_STANDARD_TUNING = Tuning((16.0, 0.03), (0.02, 1e-4))  # the best that benchmarks/tune_baselines.py finds
_JSBSIM_TUNING = Tuning((2.0, 0.3), (0.08, 0.1))  # the best that benchmarks/tune_c172p.py finds


class Plane(NamedTuple):
    """An aircraft that the landing knows by name."""

    block: Callable[..., Any]
    jsbsim: str | None = None  # the JSBSim aircraft behind its airframe, if any
    seconds: float = LANDING_SECONDS
    scenarios: Mapping[str, Scenario] = SCENARIOS


AIRCRAFT = {
    "discrete": Plane(blocks.Aircraft),
    "continuous": Plane(blocks.Continuous_Aircraft),
    "airliner": Plane(blocks.Plant, None, AIRLINER_SECONDS, airliner.SCENARIOS),  # which has a loop of its own
    "c172p": Plane(blocks.JSBSim_Aircraft, "c172p"),
    "c172p-linear": Plane(blocks.Aircraft, "c172p"),  # its linear model as the plant too, so with no mismatch
}


def landing_estimators() -> list[str]:
    """Every estimator's name, and the Kalman filter with Q inflated along the disturbance."""
    names = list(ESTIMATORS)
    names.insert(names.index("kalman") + 1, "kalman_inflated")
    return names


def scenario_named(name: str, aircraft: Any) -> tuple[str, Scenario]:
    known = airliner.SCENARIOS if aircraft == "airliner" else SCENARIOS
    if isinstance(name, str) and name in airliner.SCENARIOS.keys() - known.keys():
        raise ValueError(f"only the airliner has the sensor that fails in the scenario {name!r}: choose that aircraft")
    return (name := known_name(name, known, "scenario")), known[name]


def named_aircraft(name: str, airframe: Airframe | None) -> tuple[Part, Airframe | None]:
    block, jsbsim, *_ = AIRCRAFT[known_name(name, AIRCRAFT, "aircraft")]
    if jsbsim is not None:
        airframe = JSBSimAirframe(jsbsim) if airframe is None else airframe
        if not isinstance(airframe, JSBSimAirframe) or airframe.name != jsbsim:
            raise ValueError(
                f"aircraft {name!r} needs an airframe from bdfault.JSBSimAirframe({jsbsim!r}, ...): give one, or leave "
                "airframe out. To fly another airframe, pass as aircraft a function that makes its block"
            )
    return lambda s: block(s.clock, s.airframe, s.approach, noise=s.noise, seed=s.seed, bd=s.bd), airframe


def tuning_for(airframe: Airframe) -> Tuning:
    return _JSBSIM_TUNING if isinstance(airframe, JSBSimAirframe) else _STANDARD_TUNING


def named_estimator(stage: Stage, method: Any, options: dict[str, Any], tuning: Tuning, validity: bool) -> Any:
    model, ticks = stage.model, stage.model.dt / 0.025
    inflation, walk, walk_start = tuning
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
