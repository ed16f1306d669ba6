"""``check()``: which estimators can work on a model, before any simulation."""

import textwrap
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.fault_tolerant.filter import FaultTolerant
from bdfault.core.estimators.ideal import Ideal
from bdfault.core.estimators.random_walk import RandomWalkEstimator
from bdfault.core.estimators.registry import ESTIMATORS, make_estimator
from bdfault.core.estimators.steady import steady_sigma
from bdfault.core.estimators.unknown_input import DivergenceWarning, UnknownInputEstimator
from bdfault.core.models import extras, names, structure
from bdfault.core.models.model import Model, require_model
from bdfault.core.models.plain.building import plain
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments
from bdfault.core.numerics.factors import condition, product
from bdfault.core.numerics.linalg import Array
from bdfault.core.offline import integrity

_LONGEST_WAIT = 10_000  # ticks
_USELESS = 10.0  # the ratio of sigmas beyond which decoupling costs more than any disturbance is likely to


@dataclass(frozen=True)
class Check:
    """What :func:`check` found. Print it for a summary."""

    model: Model
    rank_CE: int  #: the rank of C E, after the fault directions F are taken out of y
    rank_E: int  #: the rank of E
    zeros: Array  #: the invariant zeros of (A, E, C); empty if the rank condition fails
    undetectable: Array  #: the modes of A that neither decay nor show in y
    kalman_sigma: Array | None  #: each state's steady sigma without a disturbance, if there is one
    decoupled_sigma: Array | None  #: the same for the best filter that is free of the disturbance
    problems: dict[str, str | None]  #: for each estimator, why it cannot work, or None
    sensor_faults: tuple[str, ...]  #: for each channel, "isolable", "detectable" or "hidden"
    useless: dict[str, str] = field(default_factory=dict)  #: the estimators that exist but are too noisy, and why
    #: Each state's least steady protection level under ``fault_tolerant``. It is huge if the state rests on one sensor.
    protection: Array | None = None
    within: float | None = None  #: the seconds that were given to :func:`check`
    smallest_bias: Array | None = None  #: for each channel, the least that ``fault_tolerant`` excludes in that time
    smallest_drift: Array | None = None  #: the same for a drift, in the channel's units a second

    @property
    def rank_condition(self) -> bool:
        """Whether ``rank(C E) = rank(E)``, which the unknown-input filters need."""
        return self.rank_CE == self.rank_E

    @property
    def detectable(self) -> bool:
        """Whether every mode of ``A`` that does not decay shows in the measurements."""
        return not self.undetectable.size

    @property
    def usable(self) -> list[str]:
        """The estimators that exist and converge. Some of them may still be ``useless``."""
        return [name for name, problem in self.problems.items() if problem is None]

    @property
    def isolable(self) -> list[int]:
        """The channels whose lasting faults can be told from a disturbance and from a fault on any other."""
        return [channel for channel, kind in enumerate(self.sensor_faults) if kind == "isolable"]

    def __str__(self) -> str:
        holds = "holds" if self.rank_condition else "fails"
        model = self.model
        headings = [f"{name} ({unit})" if unit else name for name, unit in zip(model.states, model.units, strict=True)]
        width = max(11, 2 + max(map(len, headings)))
        lines = {"Judged at": _point(model)} if model.nonlinear else {}
        if model.uncertain:
            lines["Judged as if known"] = ", ".join(model.uncertain)
        lines |= {
            "Rank condition": f"{holds}: rank(C E) = {self.rank_CE}, rank(E) = {self.rank_E}",
            "Invariant zeros": structure.describe_roots(self.zeros) or ("none" if self.rank_condition else "not found"),
            "Detectable": "yes" if self.detectable else f"no: mode {structure.describe_roots(self.undetectable)}",
        }
        if self.kalman_sigma is not None and (names.are_given("states", model.states) or any(model.units)):
            lines["State"] = _row(headings, width)
        if self.kalman_sigma is not None:
            lines["Steady σ, Kalman"] = _row(self.kalman_sigma, width)
        if self.decoupled_sigma is not None:
            lines["Steady σ, decoupled"] = _row(self.decoupled_sigma, width)
        if self.kalman_sigma is not None and self.decoupled_sigma is not None:
            lines["Decoupling costs ×"] = _row((self.decoupled_sigma + 1e-300) / (self.kalman_sigma + 1e-300), width)
        if self.protection is not None:
            lines["Protection level"] = _row(self.protection, width)
        for kind, meaning in _SENSOR_FAULTS.items():
            if channels := [model.label("outputs", i) for i, found in enumerate(self.sensor_faults) if found == kind]:
                lines[f"Sensor faults, {kind}"] = f"channel {', '.join(channels)}: {meaning}"
        if self.smallest_bias is not None and self.smallest_drift is not None:
            wide = max(11, 2 + max(map(len, model.outputs)))
            lines[f"Excluded within {self.within:g} s"] = _row(list(model.outputs), wide)
            lines["  from a bias of"] = _row(self.smallest_bias, wide)
            lines["  or a drift a second of"] = _row(self.smallest_drift, wide)
        lines["Can work"] = ", ".join(name for name in self.usable if name not in self.useless)
        text = [repr(self.model), *(_wrapped(f"{label + ':':27}{value}") for label, value in lines.items())]
        for label, reasons in (("Useless here:", self.useless), ("Cannot work:", self.problems)):
            for reason in dict.fromkeys(filter(None, reasons.values())):
                which = ", ".join(name for name, found in reasons.items() if found == reason)
                text.append(_wrapped(f"{label:27}{which}: {reason}"))
        return "\n".join(text)

    __repr__ = __str__


_SENSOR_FAULTS = {
    "isolable": "a lasting fault can be found, named and excluded",
    "detectable": "a fault shows, but one on another channel could look the same, so health shows the doubt",
    "hidden": "the others cannot replace it, so a lasting fault can pass for a change of state",
}


def check(model: Model, k: int = 1, *, operating_point: Any = None, within: float | None = None) -> Check:
    """Say which estimators can work on this model and why not, what decoupling costs, and which faults can be isolated.

    With ``within``, in seconds, it also finds the smallest bias and drift on each channel that ``fault_tolerant`` would
    exclude in that time.

    A time-varying model is judged as if frozen at tick ``k``, which is a guide and no proof. So is the verdict on a
    nonlinear model, which is judged at an ``operating_point`` ``(x, u)``, by default its own. ``H`` and ``delays``
    count as the states that stand for them, and uncertain parameters are taken at their given values.
    """
    if operating_point is not None:
        if not require_model(model).nonlinear:
            raise ValueError("the model is linear, and so the same at any operating point: leave that out")
        model = model.replace(operating_point=operating_point)
    now, n = require_model(model).at(arguments.whole(k, "k", 1)), model.n_states
    varying = {name: getattr(now, name) for name in now._fields if callable(getattr(model, name))}
    frozen = plain(model._linearisation().replace(**varying, uncertain=None)).model
    matrices = frozen.at(1)
    view = View(matrices, reject_faults=True)
    rank_CE, rank_E = view.ranks
    zeros = structure.invariant_zeros(view) if rank_CE == rank_E else np.zeros(0)
    undetectable = structure.not_decaying(structure.unobservable_modes(matrices.A, matrices.C, view.scales.channels))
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
            if model.nonlinear or extras.used(model):
                make_estimator(kind, model)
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
        None if problems["kalman"] else steady_sigma(View(matrices), decoupled=False),
        None if problems["kitanidis"] else steady_sigma(view, decoupled=True),
    )
    reason = None if sigmas[1] is None else _why_decoupling_is_useless(model, view, sigmas[1][:n], zeros)
    decoupled = [name for name, kind in ESTIMATORS.items() if issubclass(kind, UnknownInputEstimator)]
    useless = {name: reason for name in decoupled if reason and not problems[name]}
    faults = structure.sensor_faults(matrices)
    protection = None if problems["fault_tolerant"] or rank_CE < rank_E else integrity.steady_protection(matrices)[:n]
    bias, drift = (None, None) if within is None else integrity.smallest_named(frozen, _ticks(within, model.dt))
    kalman, free = (None if sigma is None else sigma[:n] for sigma in sigmas)
    found = Check(model, rank_CE, rank_E, zeros, undetectable, kalman, free, problems, faults, useless, protection)
    return replace(found, within=within, smallest_bias=bias, smallest_drift=drift)


def _ticks(within: float, dt: float) -> int:
    return int(arguments.number(within, "within, in seconds,", dt, _LONGEST_WAIT * dt) / dt + 1e-6)


def _why_decoupling_is_useless(model: Model, view: View, sigma: Array, zeros: Array) -> str | None:
    """Compare it with a Kalman filter that expects, at every tick, a new disturbance as large as one sample can show.

    That is already a violent disturbance, and a decoupled filter is this filter's limit as it grows without bound. If
    the limit is still far worse, it is paying for disturbances that would swamp the sensors' noise at every tick.
    """
    try:
        W = condition(view.noise_root, view.noise_root[:0])[1]
    except ValueError:
        return None
    shown = np.linalg.norm(W @ product(view.C, view.E), axis=0)
    rival = steady_sigma(view, decoupled=False, pushes=view.E[:, shown > 0] / shown[shown > 0])
    if rival is None:
        return None
    ratios = sigma / np.maximum(rival, 1e-6 * view.scales.states)[: len(sigma)]  # what is known has only rounding error
    if ratios.max() <= _USELESS:
        return None
    worst, slowest = int(ratios.argmax()), zeros[np.argsort(-np.abs(zeros))[:1]]
    cause = "the sensors barely tell the disturbances from noise or from each other"
    if (np.abs(slowest) > 0.9).any():
        ticks = 1 / (1 - abs(slowest[0]))
        cause = f"the invariant zero {structure.describe_roots(slowest)} lets noise pile up for {ticks:,.0f} ticks"
    return (
        f"state {model.label('states', worst)} would have σ = {sigma[worst]:.3g}, which is {ratios[worst]:,.0f} times "
        "that of a Kalman filter that allows for a disturbance as large as the sensors' noise at every tick. "
        f"The cause is that {cause}. "
        "Measure the states that the disturbance drives, or use the 'augmented' estimator"
    )


def _point(model: Any) -> str:
    pairs = zip((*model.states, *model.inputs), np.concatenate(model.operating_point[:2]), strict=True)
    return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)


def _row(values: Array | list[str], width: int) -> str:
    return "".join(f"{value:<{width}{'' if isinstance(value, str) else '.3g'}}" for value in values).rstrip()


def _wrapped(line: str) -> str:
    return textwrap.fill(line, 110, subsequent_indent=" " * 27)
