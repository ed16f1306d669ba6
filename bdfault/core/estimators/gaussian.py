"""The equations that the filters share, on covariance matrices: predict, correct, and merge.

They lose digits as a belief grows wide beside the noise of its sensors. ``beliefs`` knows when, and what to do then.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bdfault.core.numerics.linalg import (
    Array,
    SingularError,
    apply,
    diagonal,
    dot,
    eye,
    log_determinant,
    mul,
    outer,
    sandwich,
    symmetric,
    whitener,
)

_GENTLE = 100.0  # the factor by which an update may narrow a variance without Joseph's form, which costs two digits


class Moments(Protocol):
    """Anything with a mean and a covariance."""

    @property
    def x(self) -> Array: ...
    @property
    def P(self) -> Array: ...


class Gaussian(NamedTuple):
    x: Array
    P: Array


class Gain(NamedTuple):
    """The Kalman gain, and the whitener ``W`` of the residual's covariance: ``S⁻¹ = Wᵀ W``."""

    K: Array
    W: Array

    @property
    def weight(self) -> Array:
        return mul(self.W.mT, self.W)


class RootGain(Gain):
    """A gain from square roots. Its ``W`` may hold digits that its ``weight`` cannot."""


def predict(belief: Moments, A: Array, Bu: Array | float, Q: Array) -> Gaussian:
    """``x⁻ = A x + B u`` and ``P⁻ = A P Aᵀ + Q``."""
    x = apply(A, belief.x)
    return Gaussian(x if isinstance(Bu, float) else x + Bu, sandwich(A, belief.P) + Q)


def gain(P: Array, C: Array, R: Array) -> Gain:
    """``S = C P Cᵀ + R`` and ``K = P Cᵀ S⁻¹``."""
    return _gain(P, C, R)[0]


def correct(prior: Moments, L: Array, C: Array, R: Array, r: Array) -> Gaussian:
    """``x = x⁻ + L r``, with Joseph's form of the covariance: right for any gain ``L``, and never indefinite."""
    keep = eye(L.shape[-2]) - mul(L, C)
    return Gaussian(prior.x + apply(L, r), symmetric(sandwich(keep, prior.P) + sandwich(L, R)))


def fuse(prior: Moments, C: Array, R: Array, r: Array) -> tuple[Gaussian, Gain]:
    """The Kalman update with the residual ``r``. A stack takes the short form ``P − K S Kᵀ`` where that is safe."""
    optimal, seen, S = _gain(prior.P, C, R)
    if S.ndim > R.ndim == 2 and _is_gentle(S, R):
        return Gaussian(prior.x + apply(optimal.K, r), symmetric(prior.P - mul(seen, seen.mT))), optimal
    return correct(prior, optimal.K, C, R, r), optimal


def only(kept: Array, C: Array, R: Array) -> tuple[Array, Array]:
    """``C`` and ``R`` in which each other channel measures nothing, so that every run can keep its own channels."""
    return np.multiply(C, kept[..., None], order="F"), np.where(outer(kept, kept), R, eye(R.shape[-1]))


def log_likelihood(W: Array, r: Array) -> Array:
    """``log N(r; 0, S)`` from the whitener of ``S``, without the constant that all hypotheses share."""
    white = apply(W, r)
    return -0.5 * (dot(white, white) + log_determinant(W))


def side_by_side(values: Sequence[Array]) -> Array:
    """One number a run for each hypothesis, as ``(..., hypotheses)``."""
    return np.array(np.broadcast_arrays(*values)).T


def normalise(log_weights: Array) -> Array:
    """Probabilities from logarithms of weights, along the last axis. Nothing underflows before it is compared."""
    weights = np.exp(log_weights - log_weights.max(-1, keepdims=True))
    return weights / weights.sum(-1, keepdims=True)


def log(probabilities: Array) -> Array:
    """The logarithm, for which an impossible hypothesis is no error."""
    with np.errstate(divide="ignore"):
        return np.log(probabilities)


def merge(weights: Array, parts: Sequence[Moments]) -> Gaussian:
    """The Gaussian with the mean and covariance of a mixture, including the spread of the means."""
    x = parts[0].x + sum(weights[..., i, None] * (part.x - parts[0].x) for i, part in enumerate(parts) if i)
    P = sum(weights[..., i, None, None] * (part.P + outer(part.x - x, part.x - x)) for i, part in enumerate(parts))
    return Gaussian(x, np.asarray(P))


def _gain(P: Array, C: Array, R: Array) -> tuple[Gain, Array, Array]:
    """The gain, a root of ``K S Kᵀ``, and ``S``."""
    PCt = mul(P, C.mT)
    W = whitener(S := mul(C, PCt) + R)
    return Gain(mul(seen := mul(PCt, W.mT), W), W), seen, S


def _is_gentle(S: Array, R: Array) -> bool:
    """Whether in every run each channel's predicted variance is near the noise that the others leave it."""
    try:
        precision = (whitener(R) ** 2).sum(0)
    except SingularError:
        return False
    return bool((diagonal(S) * precision).max(initial=0.0) <= _GENTLE)
