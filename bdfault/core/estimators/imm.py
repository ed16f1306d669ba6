"""The interacting multiple model filter (Blom and Bar-Shalom, 1988)."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.estimators import beliefs, gaussian
from bdfault.core.estimators.base import Estimate, Estimator, report
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.linearising import About, Linearised
from bdfault.core.estimators.pseudo_bayes import markov_chain
from bdfault.core.models.model import Model
from bdfault.core.models.nonlinear import NonlinearModel
from bdfault.core.models.structure import noticeable
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, apply, sandwich

# The default modes: quiet, disturbed, and an outlier. Wind lasts, and an outlier does not.
_TRANSITIONS = ((0.94, 0.01, 0.05), (0.02, 0.93, 0.05), (0.45, 0.35, 0.2))
_DISTURBED_HORIZON = 5
_DISTURBED_Q = 100.0
_OUTLIER_R = 625.0


class ImmState(NamedTuple):
    beliefs: tuple[Belief, ...]
    posterior: Array


class Imm(Estimator):
    """Kalman filters for several modes that mix at each tick; by default quiet, disturbed and outlier."""

    def __init__(
        self,
        model: Model,
        *,
        models: Sequence[Model] | None = None,
        priors: ArrayLike | None = None,
        transitions: ArrayLike | None = None,
    ) -> None:
        super().__init__(model)
        if models is None:
            models, transitions = _default_modes(model), _TRANSITIONS if transitions is None else transitions
        if not isinstance(models, Sequence) or len(models) < 2:
            raise ValueError("models must be a list of two or more bdfault.Model, one for each mode")
        self._modes = [Estimator(mode) for mode in models]
        for i, mode in enumerate(models):
            if any(getattr(mode, name) != getattr(model, name) for name in ("n_states", "n_outputs", "n_inputs", "dt")):
                raise ValueError(f"models[{i}] is {mode}, but needs the states, outputs, inputs and dt of {model}")
        count = len(models)
        if transitions is None:
            transitions = np.where(np.eye(count), 0.95, 0.05 / (count - 1))
        self._priors, self._transitions = markov_chain(priors, transitions, 1 / count, count)

    def start(self) -> ImmState:
        return ImmState((self._prior,) * len(self._modes), self._priors)

    def start_extra(self) -> dict[str, Array]:
        return {"posterior": self._priors}

    def about(self, state: ImmState) -> tuple[Array, Array | None]:
        return gaussian.merge(state.posterior, state.beliefs).x, None

    def _step_alike(
        self, state: ImmState, k: int, y: Array, u: Array | None, valid: Array | None
    ) -> tuple[ImmState, Estimate]:
        chances = apply(self._transitions.T, state.posterior)
        origins = [state.posterior * column + 1e-300 for column in self._transitions.T]  # never all zero
        starts = [beliefs.merge(shares / shares.sum(-1, keepdims=True), state.beliefs) for shares in origins]
        seen = [_seen(mode, mixed.x, k, y, u, valid) for mode, mixed in zip(self._modes, starts, strict=True)]
        views = [view for view, _, _ in seen]
        sharpness = reduce(np.maximum, (view.sharpness for view in views))  # each mode's belief goes into the others
        changing = any(view.changing for view in views)
        updated, log_likelihoods, residuals = [], [], []
        for mixed, (view, measured, Bu) in zip(starts, seen, strict=True):
            prior = beliefs.predict(mixed, view.A, Bu, view.Q, sharpness, changing)
            r = measured - apply(view.C, prior.x)
            belief, gain = beliefs.fuse(prior, view.C, view.R, r)
            updated.append(belief)
            log_likelihoods.append(gaussian.log_likelihood(gain.W, r))
            residuals.append((r, gain))
        posterior = gaussian.normalise(gaussian.side_by_side(log_likelihoods) + gaussian.log(chances))
        out = report(view, *gaussian.merge(posterior, updated), *residuals[0], len(view.R), posterior=posterior)
        return ImmState(tuple(updated), posterior), out


def _seen(
    mode: Estimator, x: Array, k: int, y: Array, u: Array | None, valid: Array | None
) -> tuple[View, Array, Array | float]:
    """A nonlinear mode is linearised about its own estimate."""
    usual = mode._view(k, valid)
    if not isinstance(mode.model, NonlinearModel):
        return mode._known(usual, y, u)
    return Linearised.about(mode.model.dynamics, usual.whole, k, About(x), u).seen(usual, y)


def _default_modes(model: Model) -> list[Model]:
    push = np.diag(noticeable(model.at(1), _DISTURBED_HORIZON)[: model.n_disturbances])

    def disturbed(k: int) -> Array:
        M = model.at(k)
        return M.Q + sandwich(M.E, push) if push.size else _DISTURBED_Q * M.Q

    def noisy(k: int) -> Array:
        return _OUTLIER_R * model.at(k).R

    if model.time_varying:
        return [model, model.replace(Q=disturbed), model.replace(R=noisy)]
    return [model, model.replace(Q=disturbed(1)), model.replace(R=noisy(1))]
