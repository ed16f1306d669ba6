"""Any estimator on a model with ``H``, ``delays``, ``uncertain`` or ``angles``.

The estimator itself runs on the plain model with more states. Around its step, the data are brought into that model's
terms, and the results back into those of the user's.
"""

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.estimators.angles import Last, unwrapped
from bdfault.core.estimators.base import Estimate, Estimator
from bdfault.core.estimators.unknown_input import DivergenceWarning
from bdfault.core.models import extras
from bdfault.core.models.model import Model
from bdfault.core.models.plain.building import Plain, plain
from bdfault.core.models.view import RankConditionError
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply, sigmas_of


class AdaptedState(NamedTuple):
    """What the model has no use for is ``()``."""

    inner: Any
    first: Any  # with delays, the tick of the first step, or 0 before it
    last: Any  # with angles, the last estimate
    measured: Any  # with H, the last estimate of the part of d that is measured


class Adapted(Estimator):
    """An estimator of any kind on the plain model, seen as one on the user's."""

    def __init__(self, kind: type[Estimator], model: Model, options: Mapping[str, Any]) -> None:
        self.model = model
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            certain = model._with(uncertain=None)
            disturbed = "disturbance" in _built(kind, certain, options, disturbed=True)[1].first.extra
        self.plain, self.inner = _built(kind, certain, options, disturbed=disturbed)
        if model.uncertain is not None:
            with warnings.catch_warnings():  # a parameter that is never learnt is no divergence
                warnings.simplefilter("ignore", DivergenceWarning)
                self.plain, self.inner = _built(kind, model, options, disturbed=disturbed)
        self._measured = self.plain.measured if disturbed else None
        self._periods = np.array([(model.angles or {}).get(i, 0.0) for i in range(model.n_outputs)])
        vars(self)["linear"] = self.inner.linear and extras.used(model).keys() == {"H"}

    def start(self) -> AdaptedState:
        inner = self.inner.model
        return AdaptedState(
            self.inner.start(),
            () if self.plain.lines is None else np.zeros(1),
            () if self.model.angles is None else Last(inner.x0, inner.P0, np.zeros(self.n_channels)),
            () if self._measured is None else np.zeros(len(self._measured.G)),
        )

    @cached_property
    def first(self) -> Estimate:
        return self._own(self.inner.first)

    def step(
        self, state: AdaptedState, k: int, y: Array, u: Array | None = None, valid: Array | None = None
    ) -> tuple[AdaptedState, Estimate]:
        (inner, first, last, measured), y, u, valid = self.given(state, k, y, u, valid)
        inner, out = self.inner.step(inner, k, y, u, valid)
        if self.model.angles is not None:
            last = last._replace(x=out.x, P=out.P)
        if self._measured is not None:
            _, G, V, rest = self._measured
            ahead = out.extra["disturbance"]
            out = out._replace(extra={**out.extra, "disturbance": apply(V, measured) + apply(rest, ahead)})
            measured = apply(G, ahead)
        return AdaptedState(inner, first, last, measured), self._own(out)

    def given(
        self, state: AdaptedState, k: int, y: Any, u: Array | None, valid: Array | None
    ) -> tuple[AdaptedState, Array, Array | None, Array | None]:
        """The state once it has noted a tick's data, and those data as the inner estimator takes them."""
        inner, first, last, measured = state
        if (lines := self.plain.lines) is not None:
            first = np.where(first > 0, first, k)
            if (early := lines.taken(k) <= first).any():  # taken before there was an estimate to go with it
                usable = np.ones((*early.shape[:-1], self.n_channels), bool)
                usable[..., lines.late] = ~early
                valid = usable if valid is None else valid & usable
        if self.model.angles is not None:
            u = u if self.plain.guide is None else self.plain.guide.inputs(k, last.x, u)
            y, residual = unwrapped(self.inner.model, self._periods, last, k, y, u, valid)
            last = last._replace(residual=residual)
        return AdaptedState(inner, first, last, measured), y, u, valid

    def params_in(self, x: Array, P: Array) -> dict[str, Array]:
        """The outputs about the uncertain parameters, from an estimate of the plain model's state."""
        if self.plain.params is None:
            return {}
        where, values, sigmas = self.plain.params
        spread = sigmas_of(P)[..., where]
        return {"params": values + sigmas * x[..., where], "params_sigma": sigmas * spread}

    def _own(self, out: Estimate) -> Estimate:
        n, extra = self.model.n_states, {**out.extra, **self.params_in(out.x, out.P)}
        if "protection" in extra:
            extra["protection"] = extra["protection"][..., :n]
        return out._replace(x=out.x[..., :n], P=out.P[..., :n, :n], extra=extra)


def _built(
    kind: type[Estimator], model: Model, options: Mapping[str, Any], *, disturbed: bool
) -> tuple[Plain, Estimator]:
    found, options = plain(model, disturbed=disturbed), dict(options)
    for name, value in options.items():
        if is_models(value):
            options[name] = [plain(_like(model, mode), disturbed=disturbed).model for mode in value]
    if options.get("Qxd") is not None and np.any(arguments.real_array(options["Qxd"], "Qxd")):
        if found.measured is not None or found.lines is not None:
            raise ValueError("Qxd cannot go with the model's H or delays: leave it out")
        Qxd = arguments.matrix(options["Qxd"], "Qxd", model.n_states, None, "one row for each state")
        options["Qxd"] = np.pad(Qxd, ((0, found.model.n_states - model.n_states), (0, 0)))
    try:
        return found, kind(found.model, **options)
    except RankConditionError as error:
        why = ". A late channel does not count, since it cannot show the latest disturbance" * (found.lines is not None)
        why += ". Here C E stands for H and what E adds beyond it" * (found.measured is not None)
        raise RankConditionError(f"{error}{why}") from None


def _like(model: Model, mode: Model) -> Model:
    """A further model of the same plant and sensors, such as a mode of ``imm``."""
    own, sizes = extras.used(model), ("n_states", "n_outputs", "n_inputs", "n_disturbances", "nonlinear")
    if any(getattr(mode, size) != getattr(model, size) for size in sizes):
        raise ValueError(f"with {' and '.join(own)}, each of the models must be like {model}, but one is {mode}")
    for name in ("H", "delays", "angles"):
        if getattr(mode, name) is not None and not np.array_equal(getattr(mode, name), getattr(model, name)):
            raise ValueError(f"one of the models has {name} of its own, but all share those of the estimator's model")
    if (
        model.uncertain is not None
        and not model.nonlinear
        and any(not np.array_equal(getattr(mode.at(1), name), getattr(model.at(1), name)) for name in "ABCDE")
    ):
        raise ValueError("with uncertain, linear models may differ only in Q and R: make them nonlinear, with params")
    return mode._with(**dict.fromkeys(extras.EXTRAS) | own)


def is_models(option: Any) -> bool:
    """Whether an estimator's option is a list of further models, such as the modes of ``imm``."""
    return isinstance(option, Sequence) and bool(option) and all(isinstance(item, Model) for item in option)
