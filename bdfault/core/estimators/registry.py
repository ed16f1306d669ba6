"""The one table of estimators, read by ``estimate()``, the blocks, the command line and the docs."""

import inspect
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from bdfault.core.estimators.absorbing import Absorbing
from bdfault.core.estimators.adapted import Adapted
from bdfault.core.estimators.adaptive_bayes import AdaptiveBayes
from bdfault.core.estimators.augmented import Augmented
from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.ekf import Ekf
from bdfault.core.estimators.fault_tolerant.filter import FaultTolerant
from bdfault.core.estimators.gated import Gated
from bdfault.core.estimators.ideal import Ideal
from bdfault.core.estimators.imm import Imm
from bdfault.core.estimators.kalman import Kalman
from bdfault.core.estimators.kitanidis import Kitanidis
from bdfault.core.estimators.observer import Observer
from bdfault.core.estimators.pseudo_bayes import PseudoBayes
from bdfault.core.estimators.robust_two_stage import RobustTwoStage
from bdfault.core.estimators.switching import Switching
from bdfault.core.estimators.two_stage import TwoStage
from bdfault.core.estimators.ukf import Ukf
from bdfault.core.models import extras
from bdfault.core.models.model import Model, require_model
from bdfault.core.numerics.arguments import known_name

_TABLE: dict[str, type[Estimator]] = {
    "ideal": Ideal,
    "kalman": Kalman,
    "ekf": Ekf,
    "ukf": Ukf,
    "augmented": Augmented,
    "two_stage": TwoStage,
    "kitanidis": Kitanidis,
    "robust_two_stage": RobustTwoStage,
    "switching": Switching,
    "absorbing": Absorbing,
    "observer": Observer,
    "pseudo_bayes": PseudoBayes,
    "adaptive_bayes": AdaptiveBayes,
    "gated": Gated,
    "imm": Imm,
    "fault_tolerant": FaultTolerant,
}
_BUILT_IN = frozenset(_TABLE)

#: Every estimator's class by its name. Add to it with :func:`register_estimator`.
ESTIMATORS: Mapping[str, type[Estimator]] = MappingProxyType(_TABLE)


def register_estimator(name: str, estimator: type[Estimator]) -> None:
    """Make a subclass of :class:`Estimator` known by name to ``estimate()``, ``bd.ESTIMATOR`` and the landing."""
    if not (isinstance(name, str) and name.isidentifier()):
        raise ValueError(f"an estimator's name must be letters, digits and underscores, not {name!r}")
    if name in _BUILT_IN:
        raise ValueError(f"{name!r} is a built-in estimator: choose another name")
    if not _is_estimator(estimator):
        raise ValueError(f"{estimator!r} is not a subclass of bdfault.Estimator: pass the class itself")
    _TABLE[name] = estimator


def estimator_class(method: str | type[Estimator]) -> type[Estimator]:
    if isinstance(method, type) and _is_estimator(method):
        return method
    return _TABLE[known_name(method, _TABLE, "estimator")]


def make_estimator(method: str | type[Estimator], model: Model, **options: Any) -> Estimator:
    kind = estimator_class(method)
    parameters = list(inspect.signature(kind).parameters.values())[1:] if options else []
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        for option in options:
            known_name(option, [parameter.name for parameter in parameters], f"option of {kind.__name__}")
    if extras.used(require_model(model)) and not issubclass(kind, Ideal):
        return Adapted(kind, model, options)
    return kind(model, **options)


def _is_estimator(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Estimator)
