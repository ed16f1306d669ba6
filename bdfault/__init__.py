"""Fault-tolerant and unknown-input estimators, faults and Monte Carlo campaigns as bdsim blocks."""

import importlib
from typing import TYPE_CHECKING, Any

from bdfault._version import __version__

if TYPE_CHECKING:
    from bdfault import blocks, diagrams
    from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe
    from bdfault.campaigns.outcome import Outcome
    from bdfault.campaigns.scoring.alarms import Detection, detection_metrics
    from bdfault.core.estimators.base import Estimate, Estimator
    from bdfault.core.estimators.registry import ESTIMATORS, register_estimator
    from bdfault.core.estimators.unknown_input import DivergenceWarning
    from bdfault.core.flight.aircraft import Airframe, Approach
    from bdfault.core.flight.touchdown import Limits
    from bdfault.core.models.model import Model
    from bdfault.core.models.view import RankConditionError
    from bdfault.core.numerics.statistics import binomial_bounds, chi_square_bounds, nees
    from bdfault.core.offline.check import Check, check
    from bdfault.core.offline.estimate import Estimates, estimate
    from bdfault.core.offline.smoothing.smooth import smooth
    from bdfault.engines.simulator import Diagram, simulator
    from bdfault.engines.single import Run, run
    from bdfault.experiments import campaign, compare, load_campaign
    from bdfault.logs.fitting import fit_noise
    from bdfault.logs.log import Log
    from bdfault.logs.models import load_model
    from bdfault.logs.reading import read_log
    from bdfault.logs.replaying import replay
    from bdfault.reports.results import Results
    from bdfault.risks import Risk, load_risk, risk
    from bdfault.sweeps import Sweep, SweptFault, fault_sweep, load_sweep

# Each name is imported on first use, so that the command line starts at once and arrays need neither bdsim nor plots.
_HOMES = {
    "experiments": ("campaign", "compare", "load_campaign"),
    "risks": ("Risk", "load_risk", "risk"),
    "sweeps": ("Sweep", "SweptFault", "fault_sweep", "load_sweep"),
    "core.flight.aircraft": ("Airframe", "Approach"),
    "core.offline.check": ("Check", "check"),
    "campaigns.scoring.alarms": ("Detection", "detection_metrics"),
    "core.estimators.base": ("Estimate", "Estimator"),
    "core.estimators.registry": ("ESTIMATORS", "register_estimator"),
    "core.estimators.unknown_input": ("DivergenceWarning",),
    "core.models.view": ("RankConditionError",),
    "blocks.jsbsim_bridge.airframe": ("JSBSimAirframe",),
    "logs.fitting": ("fit_noise",),
    "logs.log": ("Log",),
    "logs.models": ("load_model",),
    "logs.reading": ("read_log",),
    "logs.replaying": ("replay",),
    "core.models.model": ("Model",),
    "core.offline.estimate": ("Estimates", "estimate"),
    "core.offline.smoothing.smooth": ("smooth",),
    "core.numerics.statistics": ("binomial_bounds", "chi_square_bounds", "nees"),
    "core.flight.touchdown": ("Limits",),
    "reports.results": ("Results",),
    "campaigns.outcome": ("Outcome",),
    "engines.simulator": ("Diagram", "simulator"),
    "engines.single": ("Run", "run"),
}

__all__ = [
    "ESTIMATORS",
    "Airframe",
    "Approach",
    "Check",
    "Detection",
    "Diagram",
    "DivergenceWarning",
    "Estimate",
    "Estimates",
    "Estimator",
    "JSBSimAirframe",
    "Limits",
    "Log",
    "Model",
    "Outcome",
    "RankConditionError",
    "Results",
    "Risk",
    "Run",
    "Sweep",
    "SweptFault",
    "__version__",
    "binomial_bounds",
    "blocks",
    "campaign",
    "check",
    "chi_square_bounds",
    "compare",
    "detection_metrics",
    "diagrams",
    "estimate",
    "fault_sweep",
    "fit_noise",
    "load_campaign",
    "load_model",
    "load_risk",
    "load_sweep",
    "nees",
    "read_log",
    "register_estimator",
    "replay",
    "risk",
    "run",
    "simulator",
    "smooth",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'bdfault' has no attribute {name!r}")
        home = next((module for module, names in _HOMES.items() if name in names), None)
        module = importlib.import_module(f"bdfault.{home or name}")
        return globals().setdefault(name, getattr(module, name) if home else module)


def __dir__() -> list[str]:
    return sorted({*__all__, *globals()})
