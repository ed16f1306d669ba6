"""Structural properties of a model: zeros, detectability, and how small a change its sensors notice.

Ranks are decided in the model's natural units (see ``scales``), so no verdict depends on the user's.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import null_space, orth

from bdfault.core.models.model import Matrices
from bdfault.core.models.scales import natural_scales, scales_from
from bdfault.core.numerics.factors import eliminate, product
from bdfault.core.numerics.linalg import Array, spectral_radius, without_growth

if TYPE_CHECKING:
    from bdfault.core.models.view import View

_TOLERANCE = 1e-10
_PARALLEL = 1e-8  # the squared sine below which two directions count as one


def unobservable_modes(A: Array, C: Array, sizes: Array | None = None) -> Array:
    """The eigenvalues of ``A`` on the largest invariant subspace that ``C`` does not see.

    ``sizes`` are the scales of the channels. Without them they follow from the first channel's.
    """
    states = scales_from(A, C, np.zeros(len(C)) if sizes is None else sizes).states
    return _hidden_modes(A * states / states[:, None], _unit_rows(C * states))


def invariant_zeros(view: "View") -> Array:
    """The invariant zeros of ``(A, E, C)``, given the rank condition: the modes that decoupling leaves unobservable.

    They are found from the part of the state that is not fixed by ``y`` alone, so that the filter's own dead-beat
    modes at the origin are not taken for zeros.
    """
    states, E = view.scales.states, view.decoupling.E
    A, C, E = view.A * states / states[:, None], _unit_rows(view.C * states), E / states[:, None]
    if not E.size:
        return _hidden_modes(A, C)
    N = C @ E
    solve = np.linalg.pinv(N) @ C
    free = np.linalg.svd(solve)[2][len(solve) :].T
    if not free.size:
        return np.zeros(0)
    return _hidden_modes(free.T @ (A - E @ solve @ A) @ free, null_space(N.T).T @ C @ free)


def undetectable_with_walk(matrices: Matrices, C: Array, F: Array) -> Array:
    """The lasting modes that ``C`` cannot see in the state, a constant disturbance and a constant fault along ``F``."""
    scales = natural_scales(matrices)
    sizes = np.abs(C) @ scales.states + np.abs(F) @ scales.faults
    E = matrices.E[:, eliminate(matrices.E, scales.states).columns]
    F = F[:, eliminate(F, np.where(sizes > 0, sizes, 1.0)).columns]
    n = len(E)
    A = np.eye(n + E.shape[1] + F.shape[1])
    A[:n, : n + E.shape[1]] = np.hstack([matrices.A, E])
    return not_decaying(unobservable_modes(A, np.hstack([C, np.zeros((len(C), E.shape[1])), F]), sizes))


def can_do_without(matrices: Matrices, excluded: Array) -> Array:
    """For each channel in use, whether the others pin down all that they and it pin down together."""

    def lost_without(out: Array) -> int:
        return len(undetectable_with_walk(matrices, matrices.C[~out], matrices.F[~out]))

    lost, each = lost_without(excluded), np.eye(len(excluded), dtype=bool)
    others_remain = (~excluded).sum() > 1
    return np.array([others_remain and not excluded[one][0] and lost_without(excluded | one) <= lost for one in each])


def sensor_faults(matrices: Matrices) -> tuple[str, ...]:
    """Whether a fault of any shape on each channel is "isolable", only "detectable", or "hidden".

    The parity relations are what the measurements must satisfy whatever ``d`` and ``f`` do. A fault shows if it enters
    them, and can be isolated if no other channel enters them in the same direction. It also counts as hidden if the
    other channels could not do without this one.
    """
    (m, n), (channels, states, d, f) = matrices.C.shape, natural_scales(matrices)
    A, C = matrices.A * states / states[:, None], matrices.C * states / channels[:, None]
    z = 1.1 * np.exp(0.7j) * max(spectral_radius(A), 1.0)  # any point that is no pole or zero
    moved = np.linalg.solve(z * np.eye(n) - A, matrices.E * d / states[:, None])
    seen = C @ moved
    seen = seen[:, np.linalg.norm(seen, axis=0) > 1e-14 * np.linalg.norm(moved, axis=0)]
    unknown = _independent(np.hstack([seen, matrices.F * f / channels[:, None]]))
    parity = np.eye(m) - unknown @ unknown.conj().T
    share = parity.diagonal().real
    shows = share > _PARALLEL
    alike = np.abs(parity) ** 2 > (1 - _PARALLEL) * np.outer(share, share)
    confused = (alike & shows & ~np.eye(m, dtype=bool)).any(1)
    found = shows & can_do_without(matrices, np.zeros(m, bool))
    return tuple(np.where(found, np.where(confused, "detectable", "isolable"), "hidden").tolist())


def not_decaying(roots: Array) -> Array:
    """The roots on or outside the unit circle."""
    return roots[np.abs(roots) >= 1 - 1e-7]


def describe_roots(roots: Array) -> str:
    return ", ".join(f"{root.real:.4g}" if abs(root.imag) < 1e-7 else f"{root:.4g}" for root in roots.astype(complex))


def channel_variances(matrices: Matrices) -> Array:
    """Each channel's variance one step after the state was known, made positive: the yardstick for its errors."""
    return natural_scales(matrices).channels ** 2


def noticeable(matrices: Matrices, ticks: int) -> Array:
    """For each ``d`` and then each ``f``, the squared size of a step that adds up to one sigma within these ticks.

    This gives the default tunings a scale that does not depend on the units of the model.
    """
    scales = natural_scales(matrices)
    weights = scales.channels**-2.0
    A = without_growth(matrices.A)  # growth is no help to a filter
    response, information = np.zeros_like(matrices.E), np.zeros(matrices.E.shape[1])
    for _ in range(max(ticks, len(A))):
        response = A @ response + matrices.E
        information += weights @ product(matrices.C, response, 1e-13) ** 2
    information = np.r_[information, ticks * weights @ matrices.F**2]
    return 1.0 / np.where(information > 0, information, np.r_[scales.disturbances, scales.faults] ** -2.0)


def _hidden_modes(A: Array, C: Array) -> Array:
    """``unobservable_modes`` for matrices in natural units."""
    hidden = _kernel(C, 1.0)
    while hidden.shape[1]:
        staying = _kernel(A @ hidden - hidden @ (hidden.T @ A @ hidden), max(np.abs(A).max(), 1.0))
        if staying.shape[1] == hidden.shape[1]:
            break
        hidden = hidden @ staying
    return np.linalg.eigvals(hidden.T @ A @ hidden)


def _unit_rows(matrix: Array) -> Array:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    return matrix / np.where(lengths > 0, lengths, 1.0)


def _kernel(matrix: Array, size: float) -> Array:
    _, values, Vt = np.linalg.svd(matrix)
    return Vt[int((values > _TOLERANCE * size).sum()) :].T


def _independent(directions: Array) -> Array:
    """Orthonormal columns with the same span."""
    directions = directions[:, directions.any(0)]
    return orth(_unit_rows(directions.T).T, 1e-13) if directions.size else directions
