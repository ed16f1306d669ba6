"""What each estimator assumes about the plant, as one linear Gaussian system for each tick.

Arrays over time are ``(ticks, runs, ...)``, where an axis of one run is shared. Row ``i`` is tick ``i + 1``.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dpotrf
from scipy.ndimage import correlate1d, maximum_filter1d

from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.pseudo_bayes import PseudoBayes
from bdfault.core.estimators.random_walk import entries, joint_matrices
from bdfault.core.estimators.registry import ESTIMATORS
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.scales import natural_scales
from bdfault.core.models.structure import noticeable
from bdfault.core.numerics.factors import above, beside, root_of
from bdfault.core.numerics.linalg import Array, apply, eye, mul
from bdfault.core.numerics.rows import soonest

_SPANS = (1, 4, 16)  # ticks over which the filter's estimate of d is seen to move
_AROUND = 25  # ticks over which that is averaged, nearly all of them ahead, since a filter is late
_SLOWEST = 200  # ticks in which the calmest walk covers the step that the sensors notice in as many
_RESTLESS = 2.2  # the mean square of those many unit corrections that chance passes once in 2,000 times
_STILL_RESTLESS = 1.4  # and once in ten times, which is enough where the pace was found too slow before
_GROSS = 25.0  # the most that one of them counts
_PLAIN = 1e-8  # the share of a variance that the others must leave unexplained
_FREE = 1e4  # natural sizes of d that stand for any size: its sigma at tick 0, and the most that a pace is raised to


class System(NamedTuple):
    """``z = A z⁻ + E δ + W w`` and ``y = C z + F δ + V v``, for unit noises ``w`` and ``v``, and any ``δ``."""

    A: Array
    C: Array
    W: Array
    V: Array
    E: Array
    F: Array


class Plain:
    """The model as it stands, with no disturbance and no sensor fault. The state ``z`` is ``x``."""

    #: Whether the system differs between ticks even if the model does not.
    varies = False
    #: Whether a row's ``disturbance`` drives the step after it, and not the step that led to it.
    leads = False

    def __init__(self, estimator: Any, filtered: Mapping[str, Array], measured: Array) -> None:
        self.model = model = estimator.model
        self.scales = natural_scales(model.at(1))
        #: The mean and covariance of ``z`` at tick 0, and its natural sizes.
        self.z0, self.P0, self.sizes = model.x0, model.P0, self.scales.states

    def system(self, k: int, M: Matrices) -> System:
        n, m = len(M.Q), len(M.R)
        return System(M.A, M.C, _root(M.Q), _root(M.R), np.zeros((n, 0)), np.zeros((m, 0)))

    def noise_mean(self, M: Matrices) -> Array | float:
        return 0.0

    def revise(self, corrections: Array) -> bool:
        """Learn from the forward pass's corrections to ``z``, in their sigmas. True if the fit must be made again."""
        return False

    def named(self, more: Array, free: Array) -> dict[str, Array]:
        """The estimator's own outputs, from what ``z`` has beyond ``x``, and from ``δ``."""
        return {}


class Healthy(Plain):
    """The noise of a pseudo-Bayes filter's first hypothesis."""

    def __init__(self, estimator: Any, filtered: Mapping[str, Array], measured: Array) -> None:
        super().__init__(estimator, filtered, measured)
        means = estimator._means if isinstance(estimator, PseudoBayes) else None
        self._scale, self._mean = estimator._scales[0], 0.0 if means is None else means[0]

    def system(self, k: int, M: Matrices) -> System:
        return super().system(k, M)._replace(V=self._scale * _root(M.R))

    def noise_mean(self, M: Matrices) -> Array | float:
        return self._mean * np.sqrt(M.R.diagonal())


class Unknown(Plain):
    """Nothing is assumed about the disturbance and the sensor faults: ``δ = [d; f]``."""

    def system(self, k: int, M: Matrices) -> System:
        E, F = entries(M)
        return super().system(k, M)._replace(E=E, F=F)

    def named(self, more: Array, free: Array) -> dict[str, Array]:
        return {"disturbance": free[..., : self.model.n_disturbances]}


class Walking(Plain):
    """They are a random walk, and ``z = [x; d; f]``."""

    leads = True

    def __init__(self, estimator: Any, filtered: Mapping[str, Array], measured: Array) -> None:
        super().__init__(estimator, filtered, measured)
        self._Qb, self._Qxb = estimator._Qb, estimator._Qxb
        self.z0, self.P0 = np.r_[self.z0, np.zeros(len(self._Qb))], block_diag(self.P0, estimator._Pb0)
        self.sizes = np.concatenate(self.scales[1:])

    def system(self, k: int, M: Matrices) -> System:
        (E, F), size = entries(M), len(self.z0)
        A, C, Q = joint_matrices(M, E, F, self._Qb, self._Qxb)
        return System(A, C, _root(Q), _root(M.R), np.zeros((size, 0)), F[:, :0])

    def named(self, more: Array, free: Array) -> dict[str, Array]:
        p = self.model.n_disturbances
        return {"disturbance": more[..., :p], "fault": more[..., p:]}


class Paced(Plain):
    """The disturbance walks at the pace at which the filter's estimate of it moved. ``z = [x; d]``, and ``δ = f``.

    The steps of a settled Kalman filter's estimate of a random walk have the variance of the walk's own steps. So the
    pace is fast where the filter had to follow a gust, and slow where it was calm. It is raised further wherever the
    smoother's own corrections to ``d`` are larger than it allows.
    """

    varies = True

    def __init__(self, estimator: Any, filtered: Mapping[str, Array], measured: Array) -> None:
        super().__init__(estimator, filtered, measured)
        d, p, natural = filtered["disturbance"], self.model.n_disturbances, self.scales.disturbances
        self.z0, self.sizes = np.r_[self.z0, np.zeros(p)], np.r_[self.sizes, natural]
        self.P0 = block_diag(self.P0, np.diag((_FREE * natural + np.abs(d[0]).max(0)) ** 2))
        rows, pace = np.arange(len(d)), np.zeros(d.shape)
        for span in _SPANS:
            moves = (d[np.minimum(rows + span - 1, len(d) - 1)] - d[np.maximum(rows - 1, 0)]) ** 2 / span
            pace = np.maximum(pace, _mean_ahead(moves))
        # Where nothing was measured the estimate could not move, so the next measured row speaks for it.
        heard = soonest(measured.max(-1), len(d) - 1)
        pace = np.maximum(pace, np.take_along_axis(pace, heard[..., None], 0))
        self._pace = np.sqrt(pace + noticeable(self.model.at(1), _SLOWEST)[:p] / _SLOWEST)
        self._raised = np.zeros(pace.shape, bool)

    def system(self, k: int, M: Matrices) -> System:
        q, n, size = M.F.shape[1], len(M.Q), len(self.z0)
        A = above(beside(M.A, M.E), eye(size)[n:])
        W = beside(eye(size)[:, :n] @ _root(M.Q), A[..., n:] * of_row(self._pace, k - 1)[..., None, :])
        return System(A, mul(M.C, eye(size)[:n]), W, _root(M.R), np.zeros((size, q)), M.F)

    def revise(self, corrections: Array) -> bool:
        energy = _mean_ahead(np.minimum(corrections[..., self.model.n_states :] ** 2, _GROSS))
        restless = energy > np.where(self._raised, _STILL_RESTLESS, _RESTLESS)
        factor = maximum_filter1d(np.where(restless, energy, 1.0), _AROUND, axis=0)
        self._pace = np.maximum(self._pace, np.minimum(self._pace * factor, _FREE * self.scales.disturbances))
        self._raised |= factor > 1
        return bool(restless.any())

    def named(self, more: Array, free: Array) -> dict[str, Array]:
        return {"disturbance": more}


class Modes(Plain):
    """The modes' process noises, mixed by their probabilities given all the data, and the likeliest mode's ``R``.

    The probabilities are carried backwards by Kim's approximation (1994).
    """

    varies = True

    def __init__(self, estimator: Any, filtered: Mapping[str, Array], measured: Array) -> None:
        super().__init__(estimator, filtered, measured)
        self._modes, transitions = [mode.model for mode in estimator._modes], estimator._transitions
        self._chances = chances = np.array(filtered["posterior"])
        for now, later in zip(chances[-2::-1], chances[::-1], strict=False):
            now *= apply(transitions, later / np.maximum(apply(transitions.T, now), 1e-300))
        for mode in self._modes:
            if _equations(mode) != _equations(self.model):
                self._refuse()

    def system(self, k: int, M: Matrices) -> System:
        chances, modes, own = of_row(self._chances, k - 1), [mode.at(k) for mode in self._modes], self.model.at(k)
        for one, other in ((getattr(mode, name), getattr(own, name)) for mode in modes for name in "ABCD"):
            if one is not other and not np.array_equal(one, other):
                self._refuse()
        W = beside(*(_root(mode.Q) * np.sqrt(chances[..., j, None, None]) for j, mode in enumerate(modes)))
        return super().system(k, M)._replace(W=W, V=np.array([_root(mode.R) for mode in modes])[chances.argmax(-1)])

    def _refuse(self) -> None:
        raise ValueError(
            "imm can be smoothed only if its models differ from the main one in nothing but Q and R: with other "
            "equations in each mode there is no one history to fit. Use estimate(), or smooth 'kalman' on a "
            "time-varying model that follows the modes"
        )


_KINDS: dict[type[Estimator], type[Plain]] = {
    ESTIMATORS[name]: kind
    for kind, names in {
        Plain: "kalman ekf ukf gated",
        Healthy: "pseudo_bayes adaptive_bayes",
        Unknown: "kitanidis robust_two_stage absorbing observer",
        Walking: "augmented two_stage",
        Paced: "fault_tolerant switching",
        Modes: "imm",
    }.items()
    for name in names.split()
}


def assumed_by(estimator: type[Estimator]) -> type[Plain]:
    if estimator is ESTIMATORS["ideal"]:
        raise ValueError("'ideal' is given the true state, so there is nothing to smooth: choose another estimator")
    if estimator not in _KINDS:
        raise ValueError(
            f"{estimator.__name__} cannot be smoothed, since its step does not say what it assumes about the plant: "
            "choose a built-in estimator, with NaN in y for the samples that yours rejects"
        )
    return _KINDS[estimator]


def of_row(column: Array, row: int) -> Array:
    """One row of an array over time, without the axis of runs if that is shared."""
    return column[row, 0] if column.shape[1] == 1 else column[row]


def _root(P: Array) -> Array:
    """Cholesky's factor where it plainly exists, which is much quicker to find."""
    L, failed = dpotrf(P, 1)
    return root_of(P) if failed or (L.diagonal() ** 2 < _PLAIN * P.diagonal()).any() else L


def _mean_ahead(values: Array) -> Array:
    """Each window is summed by itself, since a running sum would keep the rounding error of a huge value."""
    return correlate1d(values, np.full(_AROUND, 1 / _AROUND), axis=0, origin=2 - _AROUND // 2)


def _equations(model: Any) -> tuple[Any, ...]:
    """What decides a model's prediction, besides its matrices."""
    point = None if model.operating_point is None else [part.tolist() for part in model.operating_point]
    if not model.nonlinear:
        return (point,)
    params = {name: np.asarray(value).tolist() for name, value in model.params.items()}
    return point, model.dynamics.f.function, model.dynamics.h.function, params
