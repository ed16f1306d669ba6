"""The pseudo-Bayes filter for anomalous measurements (Volovyk, 2022)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.estimators import beliefs, gaussian
from bdfault.core.estimators.base import Estimate, Estimator, report
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.gaussian import Gain
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply


class Weighing(NamedTuple):
    belief: Belief
    posterior: Array
    log_likelihoods: Array
    gain: Gain  # under the first hypothesis


def scaled_prediction(belief: Belief, view: View, Bu: Array | float, scales: Array) -> Belief:
    """The prediction, precise enough for the smallest of these scales of the noise."""
    return beliefs.predict(belief, view.A, Bu, view.Q, view.sharpness / min(scales.tolist()) ** 2, view.changing)


def weigh(
    prior: Belief, C: Array, R: Array, r: Array, scales: Array, chances: Array, means: Array | None = None
) -> Weighing:
    """Update once for each hypothesis about the noise, weigh by chance × likelihood, and merge to one Gaussian."""
    rs = [r] * len(scales) if means is None else [r - mean * np.sqrt(R.diagonal()) for mean in means]
    updated, gains = zip(
        *(beliefs.fuse(prior, C, scale**2 * R, r) for scale, r in zip(scales, rs, strict=True)), strict=True
    )
    log_likelihoods = gaussian.side_by_side(
        [gaussian.log_likelihood(gain.W, r) for gain, r in zip(gains, rs, strict=True)]
    )
    posterior = gaussian.normalise(log_likelihoods + gaussian.log(chances))
    return Weighing(beliefs.merge(posterior, updated), posterior, log_likelihoods, gains[0])


def checked_scales(scales: ArrayLike) -> Array:
    array = arguments.real_array(scales, "scales").reshape(-1).copy()
    if not array.size or (array <= 0).any():
        raise ValueError("scales must be positive multiples of the noise's sigma, such as (1, 25)")
    return array


def markov_chain(
    priors: ArrayLike | None, transitions: ArrayLike | None, first: float, count: int
) -> tuple[Array, Array]:
    """Checked priors and transitions. Without transitions, every tick starts from the priors."""
    if priors is None:
        priors = np.r_[first, np.full(count - 1, (1 - first) / (count - 1))] if count > 1 else np.ones(1)
    start = arguments.probabilities(priors, "priors", (count,))
    if transitions is None:
        return start, np.tile(start, (count, 1))
    return start, arguments.probabilities(transitions, "transitions", (count, count))


class PseudoBayesState(NamedTuple):
    belief: Belief
    posterior: Array  # (hypotheses,), or (channels, hypotheses)


class PseudoBayes(Estimator):
    """Weighs hypotheses about the size of the measurement noise, and so shrugs off outliers."""

    takes_stacks = True

    def __init__(
        self,
        model: Model,
        *,
        scales: ArrayLike = (1.0, 25.0),
        priors: ArrayLike | None = None,
        transitions: ArrayLike | None = None,
        per_channel: bool = False,
        means: ArrayLike | None = None,
    ) -> None:
        super().__init__(model)
        self._scales = checked_scales(scales)
        self._priors, self._transitions = markov_chain(priors, transitions, 0.8, len(self._scales))
        self._means = None if means is None else arguments.vector(means, "means", len(self._scales))
        self._per_channel = bool(per_channel)
        if per_channel:
            _require_independent_channels(model.at(1).R)

    def start(self) -> PseudoBayesState:
        posterior = np.tile(self._priors, (self.model.n_outputs, 1)) if self._per_channel else self._priors
        return PseudoBayesState(self._prior, posterior)

    def start_extra(self) -> dict[str, Array]:
        return self._named(self.start().posterior)

    def about(self, state: PseudoBayesState) -> tuple[Array, Array | None]:
        return state.belief.x, None

    def update(
        self, state: PseudoBayesState, view: View, y: Array, Bu: Array | float
    ) -> tuple[PseudoBayesState, Estimate]:
        prior = scaled_prediction(state.belief, view, Bu, self._scales)
        r = y - apply(view.C, prior.x)
        chances = apply(self._transitions.T, state.posterior)
        if self._per_channel:
            belief, posterior = self._channel_by_channel(prior, view, y, chances)
            gain = beliefs.gain(prior, view.C, self._scales[0] ** 2 * view.R)
        else:
            belief, posterior, _, gain = weigh(prior, view.C, view.R, r, self._scales, chances, self._means)
        out = report(view, belief.x, belief.P, r, gain, len(view.R), **self._named(posterior))
        return PseudoBayesState(belief, posterior), out

    def _channel_by_channel(self, belief: Belief, view: View, y: Array, chances: Array) -> tuple[Belief, Array]:
        if self.model.time_varying:
            _require_independent_channels(view.R)
        runs = np.broadcast_shapes(belief.x.shape[:-1], y.shape[:-1], chances.shape[:-2])
        posterior = np.array(np.broadcast_to(chances, (*runs, *chances.shape[-2:])), order="F")
        for i, channel in enumerate(view.channels):
            one = slice(i, i + 1)
            C = view.C[..., one, :]
            r = y[..., one] - apply(C, belief.x)
            weighing = weigh(belief, C, view.R[one, one], r, self._scales, chances[..., channel, :], self._means)
            belief, posterior[..., channel, :] = weighing.belief, weighing.posterior
        return belief, posterior

    def _named(self, posterior: Array) -> dict[str, Array]:
        anomaly = posterior[..., 1:].sum(-1, keepdims=not self._per_channel)
        return {"fault_probability": anomaly, "posterior": posterior}


def _require_independent_channels(R: Array) -> None:
    if np.count_nonzero(R - np.diag(R.diagonal())):
        raise ValueError("per_channel needs a diagonal R: channels with correlated noise cannot be judged one by one")
