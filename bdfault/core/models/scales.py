"""A model's natural units. Whatever is measured in them does not depend on the units that the user chose."""

from typing import NamedTuple

import numpy as np

from bdfault.core.models.model import Matrices
from bdfault.core.numerics.linalg import (
    Array,
    SingularError,
    mul,
    sandwich,
    sigmas_of,
    whitener,
    without_growth,
)

_DOUBLINGS = 10  # sharpness looks 2¹⁰ ticks ahead
WIDE = 1e7  # the ratio of variances up to which the covariance form keeps about eight digits


class Scales(NamedTuple):
    """A positive size for each variable, in its own units.

    A channel's is its sigma one step after the state was known. Any other's is the change that moves some channel by
    that much, along the strongest path. One that no channel sees takes its size from what drives it.
    """

    channels: Array
    states: Array
    disturbances: Array
    faults: Array


def natural_scales(matrices: Matrices) -> Scales:
    A, _, C, _, E, F, Q, R = matrices
    channels, states = sigmas_of(sandwich(C, Q) + R), sigmas_of(Q)
    return scales_from(A, C, channels, E=E, F=F, fallback=states)


def scales_from(
    A: Array,
    C: Array,
    channels: Array,
    *,
    E: Array | None = None,
    F: Array | None = None,
    fallback: Array | None = None,
) -> Scales:
    """The scales that follow from those of the channels, where zero means unknown.

    ``fallback`` has sizes for the states that nothing links to a channel of known size.
    """
    m, n = C.shape
    E, F = np.zeros((n, 0)) if E is None else E, np.zeros((m, 0)) if F is None else F
    x, d, f = slice(m, m + n), slice(m + n, m + n + E.shape[1]), slice(m + n + E.shape[1], None)
    size = m + n + E.shape[1] + F.shape[1]
    links, sizes, spare = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    links[:m, x], links[x, d], links[:m, f] = np.abs(C), np.abs(E), np.abs(F)
    links[x, x] = without_growth(np.abs(A))  # so that no loop makes a path stronger
    sizes[:m], spare[x] = channels, 0.0 if fallback is None else fallback
    while not sizes.all():
        known = np.count_nonzero(sizes)
        sizes = _reciprocal(_strongest_paths(links.T, _reciprocal(sizes)))
        if not sizes.all():
            sizes = _strongest_paths(links, sizes)
        if np.count_nonzero(sizes) <= known:  # a part that is linked to nothing known: one size in it is free
            first = np.argmax((sizes == 0) * (1 + (spare > 0)))
            sizes[first] = spare[first] or 1.0
    return Scales(sizes[:m], sizes[x], sizes[d], sizes[f])


def sharpness(A: Array, C: Array, Q: Array, R: Array) -> Array:
    """For each state, the most information that one sample, now or later, has about it: one over a variance.

    An error in a state's variance does no harm if it is small beside that variance. With a channel that has no noise
    no error is small enough, and the result is NaN.
    """
    best, A = information(C, R), without_growth(A)
    if np.isnan(best).any():
        return best
    steps = [(A, Q)]
    for _ in range(len(A) - 2):  # a chain of delays shows each state at one tick only
        steps.append((A.dot(steps[-1][0]), sandwich(A, steps[-1][1]) + Q))
    for _ in range(_DOUBLINGS):
        power, noise = steps[-1]
        steps.append((power.dot(power), sandwich(power, noise) + noise))
    powers, noises = map(np.array, zip(*steps[: len(A) + _DOUBLINGS - int(np.log2(len(A)))], strict=True))
    variances = np.abs((C @ noises * C).sum(-1)) + R.diagonal()
    return np.maximum(best, ((C @ powers) ** 2 / variances[..., None]).max((0, 1), initial=0.0))


def is_wide(variances: Array, sharpness: Array) -> bool:
    """Whether rounding errors in a covariance with this diagonal would matter, in any run."""
    ratio = variances.dot(sharpness)
    return not (ratio if variances.ndim == 1 else ratio.max()) <= WIDE


def information(C: Array, R: Array) -> Array:
    """The diagonal of ``Cᵀ R⁻¹ C``, or NaN if ``R`` is singular. For a stack, the largest of any run."""
    try:
        found = (mul(whitener(R), C) ** 2).sum(-2)
    except SingularError:
        return np.full(C.shape[-1], np.nan)
    return found if found.ndim == 1 else found.max(0)


def _strongest_paths(links: Array, sizes: Array) -> Array:
    """The sizes, with each zero replaced by the most that reaches it along the links."""
    unknown = sizes == 0
    for _ in sizes:
        before, sizes = sizes, np.where(unknown, (links * sizes).max(1), sizes)
        if (sizes == before).all():
            break
    return sizes * (sizes > 1e-150)  # so that its square is a number


def _reciprocal(values: Array) -> Array:
    return 1.0 / np.where(values > 0, values, np.inf)
