"""The plain model that stands for one with ``H``, ``delays``, ``uncertain`` or ``angles``."""

from typing import Any, NamedTuple

import numpy as np

from bdfault.core.models.extras import EXTRAS
from bdfault.core.models.model import Model
from bdfault.core.models.nonlinear import NonlinearModel
from bdfault.core.models.plain import uncertain
from bdfault.core.models.plain.guided import Guide
from bdfault.core.models.plain.late import Lines
from bdfault.core.models.plain.longer import following
from bdfault.core.models.plain.measured import Measured
from bdfault.core.numerics.linalg import Array


class Params(NamedTuple):
    """The uncertain parameters are ``values + sigmas * x[where]``."""

    where: range
    values: Array
    sigmas: Array


class Plain(NamedTuple):
    """A model whose first states are the given one's, and what is needed to bring it the data and read its results."""

    model: Model
    lines: Lines | None
    measured: Measured | None
    params: Params | None
    guide: Guide | None


def plain(model: Model, *, disturbed: bool = True) -> Plain:
    """``disturbed`` says whether the filter allows for a disturbance."""
    linear = model._linearisation()._with(**dict.fromkeys(EXTRAS))
    lines = None if model.delays is None else Lines(model)
    lines = lines if lines is not None and lines.late.size else None
    prompt = None if model.H is None else model.H.copy()  # what a late channel has of d goes through its line
    if prompt is not None and lines is not None:
        prompt[lines.late] = 0.0
    measured = Measured.of(prompt, model.at(1)) if prompt is not None and prompt.any() else None
    if isinstance(model, NonlinearModel):
        return _nonlinear(model, linear, lines, measured, disturbed)

    def longer(one: Model) -> Model:
        one = one if lines is None else lines.linear(one, model.H)
        return one if measured is None else measured.linear(one, disturbed=disturbed)

    nominal = longer(linear)
    if model.uncertain is None:
        return Plain(nominal, lines, measured, None, None)
    others = [longer(_alongside(model, name, other)) for name, other in model.uncertain.items()]
    linear, count = uncertain.with_constants(nominal, list(model.uncertain)), len(others)
    params = Params(range(nominal.n_states, linear.n_states), np.zeros(count), np.ones(count))
    blended = following(linear, uncertain.between(nominal, others, linear))
    return Plain(blended._with(_constants=params.where), lines, measured, params, None)


def _nonlinear(
    model: NonlinearModel, linear: Model, lines: Lines | None, measured: Measured | None, disturbed: bool
) -> Plain:
    dynamics, params, guide = model.dynamics, None, None
    if (sigmas := model.uncertain) is not None:
        linear = uncertain.with_constants(linear, [name for name, sigma in sigmas.items() for _ in range(sigma.size)])
        dynamics = uncertain.with_params(dynamics, sigmas, linear.states)
        values, spreads = (np.concatenate([of[name] for name in sigmas], axis=None) for of in (model.params, sigmas))
        params = Params(range(model.n_states, linear.n_states), values, spreads)
    if model.angles is not None:
        guide = Guide(dynamics, model.angles, linear.states)
        dynamics = guide.equations
    if lines is not None:
        lines.require_whole_steps()
        linear = lines.linear(linear, model.H)
        dynamics = lines.equations(dynamics, linear, model.H)
    if measured is not None:
        linear = measured.linear(linear, disturbed=disturbed)
        dynamics = measured.equations(dynamics, linear)
    if params is not None:
        linear = linear._with(_constants=params.where)
    return Plain(following(linear, dynamics), lines, measured, params, guide)


def _alongside(model: Model, name: str, other: Any) -> Model:
    """A linear model's neighbour, with the steps that the model takes."""
    if not np.isclose(other.dt, model.dt, rtol=1e-9, atol=0):
        raise ValueError(f"uncertain[{name!r}] has dt = {other.dt:g} s, but the model has {model.dt:g} s: match them")
    if other.H is not None and not np.array_equal(other.H, np.asarray(model.H)):
        raise ValueError(f"uncertain[{name!r}] has another H than the model, but H cannot be uncertain: match them")
    if model.feedthrough == "current" and not np.array_equal(other.D, model.D):
        raise ValueError(f"with feedthrough='current' D cannot be uncertain, but uncertain[{name!r}] has another")
    other = other._with(**dict.fromkeys(EXTRAS))
    if model._laid is None or not model._laid.uneven(model.dt):
        return other
    step_to = other._stepper.on_demand(other._stepper.snapped(model._laid.lengths))
    return other._timed(*model._laid[:2])._served(lambda k: step_to(k - 1))
