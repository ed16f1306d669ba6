"""The equations of ``gaussian`` for a belief that may be far wider than its sensors' noise.

A covariance matrix holds 16 digits. If a belief is 10¹⁸ times wider in one direction than in another, the narrow part
is lost in rounding. So a :class:`Belief` also carries a square root for as long as it is wide, and each function here
then works on that. Otherwise it uses the quicker equations of ``gaussian``. Only :func:`begin` and :func:`predict`
choose between the two, and they choose for a whole stack of runs.

*Wide* is judged against ``sharpness``, the information that the sensors can give about each state: ``view.sharpness``,
or ``scales.sharpness`` for a state of your own. Where the sensors are ``changing``, so that nobody knows what they will
resolve later, a belief is also wide if it is much wider in one direction than in another.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bdfault.core.estimators import gaussian
from bdfault.core.estimators.gaussian import Gain, RootGain
from bdfault.core.models.scales import WIDE, information, is_wide
from bdfault.core.numerics.factors import (
    ROUNDING,
    beside,
    condition,
    product,
    root_of,
    sound_whitener,
    square,
    triangular,
)
from bdfault.core.numerics.linalg import Array, apply, diagonal, eye, sandwich, zeros


class Belief(NamedTuple):
    """A mean and a covariance, with a root of the covariance where that is needed and zeros elsewhere."""

    x: Array
    P: Array
    root: Array

    @classmethod
    def plain(cls, x: Array, P: Array) -> "Belief":
        return cls(x, P, zeros(P.shape[-1]))

    @classmethod
    def from_root(cls, x: Array, root: Array) -> "Belief":
        """From a root with any number of columns."""
        root = root if root.shape[-1] == root.shape[-2] else triangular(root)
        return cls(x, square(root), root)

    @property
    def rooted(self) -> bool:
        """Whether any run carries a root."""
        return bool(np.count_nonzero(self.root))

    def factor(self) -> Array:
        """A root for every run: its own, or else one of ``P``."""
        carried = np.asarray(self.root.any((-2, -1)))
        return self.root if carried.all() else np.where(carried[..., None, None], self.root, root_of(self.P))

    def variances(self, C: Array) -> Array:
        """The diagonal of ``C P Cᵀ``."""
        return (product(C, self.factor()) ** 2).sum(-1) if self.rooted else diagonal(sandwich(C, self.P))

    def widened(self, factor: Array) -> "Belief":
        """With each run's covariance multiplied by a number."""
        factor = factor[..., None, None]
        return Belief(self.x, self.P * factor, self.root * np.sqrt(factor) if self.rooted else self.root)


def begin(x0: Array, P0: Array, sharpness: Array) -> Belief:
    """The belief at tick 0."""
    if not is_wide(P0.diagonal(), sharpness):
        return Belief.plain(x0, P0)
    root = root_of(P0)
    lost = ROUNDING * P0.diagonal()
    if ((triangular(root).diagonal() ** 2 < 100 * lost) & (lost * sharpness > 0.01)).any():
        warnings.warn(
            "P0 is so wide along a mix of states that its variance across that mix is lost in rounding, and may be "
            "taken as zero. Make P0 narrower, or choose the states so that the unknown direction is one of them",
            stacklevel=2,
        )
    return Belief(x0, P0, root)


def predict(belief: Belief, A: Array, Bu: Array | float, Q: Array, sharpness: Array, changing: bool = False) -> Belief:
    """``x⁻ = A x + B u`` and ``P⁻ = A P Aᵀ + Q``, whose root is ``[A L, √Q]``."""
    x, P = gaussian.predict(belief, A, Bu, Q)
    if _needs_root(P, sharpness, changing and not _is_floored(P, Q)) or (
        belief.rooted and _needs_root(belief.P, sharpness, changing)
    ):
        return Belief.from_root(x, beside(product(A, belief.factor()), root_of(Q)))
    return Belief(x, P, zeros(P.shape[-1]))


def spread(x: Array, G: Array, more: Array, Q: Array, sharpness: Array) -> Belief:
    """The belief with ``P = G Gᵀ + more + Q``, for sensors that are changing."""
    P = square(G)
    P += more
    P += Q
    return (
        Belief.from_root(x, beside(G, root_of(more + Q)))
        if _needs_root(P, sharpness, not _is_floored(P, Q))
        else Belief.plain(x, P)
    )


def gain(prior: Belief, C: Array, R: Array) -> Gain:
    """The Kalman gain, and the whitener of ``S = C P Cᵀ + R``."""
    return _root_update(prior, C, R)[0] if prior.rooted else gaussian.gain(prior.P, C, R)


def fuse(prior: Belief, C: Array, R: Array, r: Array) -> tuple[Belief, Gain]:
    """The Kalman update with the residual ``r``."""
    if prior.rooted:
        exact, root = _root_update(prior, C, R)
        return Belief.from_root(prior.x + apply(exact.K, r), root), exact
    after, optimal = gaussian.fuse(prior, C, R, r)
    return Belief(*after, prior.root), optimal


def merge(weights: Array, parts: Sequence[Belief]) -> Belief:
    """The belief with the mean and covariance of a mixture, including the spread of the means."""
    x, P = gaussian.merge(weights, parts)
    if not any(part.rooted for part in parts):
        return Belief.plain(x, P)
    shares = np.sqrt(weights)[..., None, None, :]
    roots = (shares[..., i] * beside(part.factor(), (part.x - x)[..., None]) for i, part in enumerate(parts))
    return Belief.from_root(x, beside(*roots))


def _needs_root(P: Array, sharpness: Array, changing: bool) -> bool:
    return is_wide(diagonal(P), sharpness) or (changing and sound_whitener(P, WIDE) is None)


def _is_floored(P: Array, Q: Array) -> bool:
    """Whether its noise alone keeps a stack of predictions from being nearly singular, which is quick to see."""
    return P.ndim > Q.ndim and not is_wide(diagonal(P), information(eye(len(Q)), Q))


def _root_update(prior: Belief, C: Array, R: Array) -> tuple[RootGain, Array]:
    """The residual is ``[C L, √R]`` and the state's error ``[L, 0]``, times the same unit noise."""
    L = prior.factor()
    K, W, root = condition(beside(product(C, L), root_of(R)), beside(L, np.zeros((L.shape[-1], R.shape[-1]))))
    return RootGain(K, W), root
