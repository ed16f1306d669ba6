"""Absorbing the disturbance into the prediction, as the absorbing filter and the decoupled observer both do."""

from typing import NamedTuple

from bdfault.core.estimators.beliefs import Belief, fuse, predict
from bdfault.core.estimators.gaussian import Gain
from bdfault.core.estimators.unknown_input import UnknownInputEstimator, absorption, decoupled_prior, root_step
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics.factors import beside, product
from bdfault.core.numerics.linalg import Array, apply, mul, sandwich, symmetric, whitener


class TwoUses(NamedTuple):
    """A measurement is used first to cancel the disturbance, and then to correct the estimate."""

    first: Belief
    second: Belief
    residual: Array  # of the first
    gain: Gain
    first_d: Array
    second_d: Array


class AbsorbingEstimator(UnknownInputEstimator):
    """Base of the two filters, which differ in which of the two estimates they report."""

    def __init__(self, model: Model, *, as_published: bool = False) -> None:
        super().__init__(model)
        self._as_published = bool(as_published)

    def _use_twice(self, state: Belief, view: View, y: Array, Bu: Array | float) -> TwoUses:
        C, R, free = view.C, view.R, view.free
        G, M, Z = absorption(view, self._as_published)
        prior = decoupled_prior(state, view, Bu)
        surprise = y - apply(C, prior.x)
        x, d = prior.x + apply(M, surprise), apply(G, surprise)  # Z (A x + B u) + M y
        if prior.rooted:
            first = Belief.from_root(x, beside(product(Z, prior.factor()), product(M, view.R_root)))
        else:
            first = predict(prior, Z, 0.0, sandwich(M, R), view.sharpness)._replace(x=x)
        r = y - apply(C, x)

        if self._as_published:  # takes the error to be independent of the measurement noise
            second, gain = fuse(first, C, R, r)
            return TwoUses(first, second, r, gain, d, d)
        if prior.rooted or first.rooted:
            second, stage, _ = root_step(prior, view, surprise)
            return TwoUses(first, second, r, stage.gain, d, stage.d)
        X = -M @ R
        W = mul(first.P, C.T) + X
        S = mul(C, W) + R + (C @ X).T
        # S has the known rank m − rank(E). No tolerance could find it, since S may be all rounding error.
        root = mul(whitener(sandwich(free, S)), free)
        gain = Gain(mul(W, root.mT, root), root)
        second = Belief.plain(x + apply(gain.K, r), symmetric(first.P - mul(gain.K, W.mT)))
        noise = apply(sandwich(C, prior.P) + R, apply(root.mT, apply(root, r)))  # what the residual reveals of it
        return TwoUses(first, second, r, gain, d, d - apply(G, noise))

    def _dof(self, view: View) -> int:
        return len(view.C if self._as_published else view.free)
