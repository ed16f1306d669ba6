"""What ``fault_tolerant`` can promise on a model: its protection level, and the smallest faults that it names."""

import numpy as np
from scipy.special import ndtri

from bdfault.core.estimators.fault_tolerant.bank import ANY
from bdfault.core.estimators.fault_tolerant.filter import RISK, FaultTolerant
from bdfault.core.estimators.steady import steady_sigma
from bdfault.core.models.model import Matrices, Model
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import Array

_HEALTHY_TICKS = 400  # before the fault, for the covariances and the noise levels to settle
_TRACE = 1e-6  # sigmas on each channel meanwhile, since a score of exactly zero counts as no sample
_SMALLEST, _LARGEST = 0.1, 1e4  # sigmas that the fault reaches
_SIZES, _ROUNDS = 8, 3  # each round narrows the bracket eightfold in the logarithm, in all to 2%


def steady_protection(matrices: Matrices) -> Array:
    """Each state's least protection level once the filter has settled: k sigmas of the worst member."""
    variances, sigmas = View(matrices).scales.channels ** 2, []
    for left_out in np.diag(ANY**2 * variances):
        view = View(matrices._replace(R=matrices.R + np.diag(left_out)), reject_faults=True)
        sigma = steady_sigma(view, decoupled=True)
        sigmas.append(np.full(len(matrices.A), np.inf) if sigma is None else sigma)
    return -ndtri(RISK / 2) * np.max(sigmas, axis=0)


def smallest_named(model: Model, ticks: int) -> tuple[Array, Array]:
    """For each channel, the least bias and the least drift a second that get it excluded within so many ticks.

    The filter itself is run on the fault with no noise, which is the middle of what noise makes of it. The result is
    infinite where no size is named.
    """
    M, m = model.at(1), model.n_outputs
    estimator = FaultTolerant(Model(M.A, M.C, M.Q, M.R, model.dt, E=model.E, F=model.F, P0=model.P0))
    settled, sigma = estimator.start(), View(M).scales.channels
    for k in range(1, _HEALTHY_TICKS + 1):
        settled, _ = estimator.step(settled, k, _TRACE * sigma * np.sin(k * np.arange(1, m + 1)))
    # For a bias and a drift, each channel and each size.
    low, high, found = np.full((2, m), _SMALLEST), np.full((2, m), _LARGEST), np.full((2, m), np.inf)
    for _ in range(_ROUNDS):
        sizes = np.geomspace(low, high, _SIZES + 1, axis=-1)
        faults, state, named = sizes[..., 1:, None] * np.diag(sigma)[:, None], settled, np.zeros((2, m, _SIZES), bool)
        for k in range(1, ticks + 1):
            y = faults * np.array([1.0, k / ticks])[:, None, None, None]
            state, out = estimator.step(state, _HEALTHY_TICKS + k, y.reshape(-1, m))
            named |= np.einsum("kcsc->kcs", out.extra["excluded"].reshape(y.shape)) > 0
        first = named.argmax(-1)[..., None]
        low, high = (np.take_along_axis(sizes, first + i, -1)[..., 0] for i in (0, 1))
        found = np.where(named.any(-1), high, found)
    return found[0] * sigma, found[1] * sigma / (ticks * model.dt)
