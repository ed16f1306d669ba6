"""``check()``: which estimators can work on a model, before any simulation."""

import textwrap
import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are, solve_discrete_lyapunov

from bdfault.core.estimators.absorption import absorption
from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.fault_tolerant.filter import FaultTolerant
from bdfault.core.estimators.ideal import Ideal
from bdfault.core.estimators.random_walk import RandomWalkEstimator
from bdfault.core.estimators.registry import ESTIMATORS
from bdfault.core.estimators.unknown_input import DivergenceWarning, UnknownInputEstimator
from bdfault.core.models import structure
from bdfault.core.models.model import Model, require_model
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, sandwich, symmetric


@dataclass(frozen=True)
class Check:
    """What :func:`check` found. Print it for a summary."""

    model: Model
    rank_CE: int  #: after the fault directions F are taken out of y
    rank_E: int
    zeros: Array  #: the invariant zeros of (A, E, C); empty if the rank condition fails
    undetectable: Array  #: the modes of A that neither decay nor show in y
    kalman_sigma: Array | None  #: each state's steady sigma without a disturbance, if there is one
    decoupled_sigma: Array | None  #: the same for the best filter that is free of the disturbance
    problems: dict[str, str | None]  #: for each estimator, why it cannot work, or None
    sensor_faults: tuple[str, ...]  #: for each channel, "isolable", "detectable" or "hidden"

    @property
    def rank_condition(self) -> bool:
        return self.rank_CE == self.rank_E

    @property
    def detectable(self) -> bool:
        return not self.undetectable.size

    @property
    def usable(self) -> list[str]:
        """The estimators that can work."""
        return [name for name, problem in self.problems.items() if problem is None]

    @property
    def isolable(self) -> list[int]:
        """The channels whose lasting faults can be told from a disturbance and from a fault on any other."""
        return [channel for channel, kind in enumerate(self.sensor_faults) if kind == "isolable"]

    def __str__(self) -> str:
        holds = "holds" if self.rank_condition else "fails"
        lines = {
            "Rank condition": f"{holds}: rank(C E) = {self.rank_CE}, rank(E) = {self.rank_E}",
            "Invariant zeros": structure.describe_roots(self.zeros) or ("none" if self.rank_condition else "not found"),
            "Detectable": "yes" if self.detectable else f"no: mode {structure.describe_roots(self.undetectable)}",
        }
        if self.kalman_sigma is not None:
            lines["Steady σ, Kalman"] = _row(self.kalman_sigma)
        if self.decoupled_sigma is not None:
            lines["Steady σ, decoupled"] = _row(self.decoupled_sigma)
        if self.kalman_sigma is not None and self.decoupled_sigma is not None:
            lines["Decoupling costs ×"] = _row((self.decoupled_sigma + 1e-300) / (self.kalman_sigma + 1e-300))
        for kind, meaning in _SENSOR_FAULTS.items():
            if channels := [str(i) for i, found in enumerate(self.sensor_faults) if found == kind]:
                lines[f"Sensor faults, {kind}"] = f"channel {', '.join(channels)}: {meaning}"
        lines["Can work"] = ", ".join(self.usable)
        text = [repr(self.model), *(_wrapped(f"{label + ':':27}{value}") for label, value in lines.items())]
        for problem in dict.fromkeys(filter(None, self.problems.values())):
            names = ", ".join(name for name, found in self.problems.items() if found == problem)
            text.append(_wrapped(f"{'Cannot work:':27}{names}: {problem}"))
        return "\n".join(text)

    __repr__ = __str__


_SENSOR_FAULTS = {
    "isolable": "a lasting fault can be found, named and excluded",
    "detectable": "a fault shows, but one on another channel could look the same; a sudden one is still named",
    "hidden": "the others cannot replace it, so a lasting fault can pass for a change of state",
}


def check(model: Model, k: int = 1) -> Check:
    """Say which estimators can work on this model and why not, what decoupling costs, and which faults can be isolated.

    A time-varying model is judged as if frozen at tick ``k``, which is a guide and no proof.
    """
    matrices = require_model(model).at(arguments.whole(k, "k", 1))
    frozen = model.replace(
        **{name: getattr(matrices, name) for name in matrices._fields if callable(getattr(model, name))}
    )
    view = View(matrices, reject_faults=True)
    rank_CE, rank_E = view.ranks
    zeros = structure.invariant_zeros(view) if rank_CE == rank_E else np.zeros(0)
    undetectable = structure.not_decaying(structure.unobservable_modes(matrices.A, matrices.C))
    lost = structure.undetectable_with_walk(matrices, matrices.C, matrices.F)

    def problem(kind: type[Estimator]) -> str | None:
        if issubclass(kind, Ideal):
            return None
        if undetectable.size:
            return f"(A, C) is not detectable: no sensor sees the mode {structure.describe_roots(undetectable)}"
        if issubclass(kind, RandomWalkEstimator | FaultTolerant) and lost.size:
            return "a constant disturbance or sensor bias cannot be told from the state: add a sensor"
        if issubclass(kind, UnknownInputEstimator) and (bad := structure.not_decaying(zeros)).size:
            return f"the invariant zero {structure.describe_roots(bad)} is not inside the unit circle, so they diverge"
        try:
            estimator = kind(frozen)
            u = np.zeros(model.n_inputs) if model.n_inputs else None
            estimator.step(estimator.start(), 1, np.zeros(estimator.n_channels), u)
        except (ValueError, TypeError) as error:
            return str(error)
        return None

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DivergenceWarning)
        problems = {name: problem(kind) for name, kind in ESTIMATORS.items()}
    sigmas = (
        None if problems["kalman"] else _steady_sigma(View(matrices), decoupled=False),
        None if problems["kitanidis"] else _steady_sigma(view, decoupled=True),
    )
    return Check(model, rank_CE, rank_E, zeros, undetectable, *sigmas, problems, structure.sensor_faults(matrices))


def _steady_sigma(view: View, *, decoupled: bool) -> Array | None:
    """Each state's sigma once a Kalman or a decoupled filter has settled, or ``None`` if it never does.

    Either is a Riccati equation, which SciPy solves however slowly the recursion would converge.
    """
    A, C, Q, R, n = view.A, view.C, view.Q, view.R, len(view.A)
    M, free = np.zeros((n, len(C))), np.eye(len(C))
    if decoupled:
        M, _, _, free = absorption(view)
    Z = np.eye(n) - M @ C
    # The error after an update obeys e ← Z (A e + w) − M v, and the free part of the residual is C (A e + w) + v.
    noise = block_diag(Q, R)
    into_state, into_residual = np.hstack([Z, -M]), free @ np.hstack([C, np.eye(len(C))])
    covariances = [symmetric(sandwich(into, noise)) for into in (into_state, into_residual)]
    try:
        if len(free):
            P = solve_discrete_are((Z @ A).T, (free @ C @ A).T, *covariances, s=into_state @ noise @ into_residual.T)
        else:
            P = solve_discrete_lyapunov(Z @ A, covariances[0])
    except (ValueError, np.linalg.LinAlgError):
        return None
    return np.sqrt(np.maximum(P.diagonal(), 0.0))


def _row(values: Array) -> str:
    return "".join(f"{value:<11.3g}" for value in values).rstrip()


def _wrapped(line: str) -> str:
    return textwrap.fill(line, 110, subsequent_indent=" " * 27)
