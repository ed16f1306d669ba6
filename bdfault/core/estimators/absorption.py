"""Absorbing the disturbance into the prediction, as the absorbing filter and the decoupled observer both do."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.gaussian import gain
from bdfault.core.estimators.unknown_input import free_dof
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array, eye, mul, sandwich, whitener


class Absorption(NamedTuple):
    M: Array  # E (C E)⁺
    Z: Array  # I − M C, so that Z E = 0
    solve: Array  # (C E)⁺, in the model's d
    free: Array  # orthonormal rows that span what the disturbance leaves of y


class SecondUse(NamedTuple):
    """The gain for a measurement that has already gone into the estimate through ``M``."""

    K: Array
    W: Array  # the covariance between the estimate's error and the residual
    weight: Array
    dof: int


@lru_cache(maxsize=256)
def absorption(view: View) -> Absorption:
    E, N, _, basis, *_ = view.decoupling
    U, values, Vt = np.linalg.svd(N)
    inverse = Vt.T @ (U[:, : len(values)] / values).T
    free = U[:, len(values) :].T
    M = E @ inverse
    return Absorption(M, eye(len(E)) - M @ view.C, basis @ inverse, np.where(np.abs(free) < 1e-12, 0.0, free))


def second_use(P: Array, view: View, as_published: bool) -> SecondUse:
    C, R = view.C, view.R
    if as_published:  # takes the error to be independent of the measurement noise
        printed = gain(P, C, R)
        return SecondUse(printed.K, mul(P, C.T), printed.weight, len(C))
    M, _, _, free = absorption(view)
    X = -M @ R
    W = mul(P, C.T) + X
    S = mul(C, W) + R + (C @ X).T
    # S has the known rank m − rank(E). No tolerance could find it, since S may be all rounding error.
    root = mul(whitener(sandwich(free, S)), free)
    return SecondUse(mul(W, root.mT, root), W, mul(root.mT, root), free_dof(view))
