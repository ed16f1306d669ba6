"""What the augmented and two-stage filters share: ``d`` and ``f`` as one random walk ``b = [d; f]``."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from bdfault.core.estimators.base import Estimator
from bdfault.core.models.model import Model
from bdfault.core.models.structure import noticeable
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array

# Unless told otherwise, the walk covers in this many ticks the step that the sensors notice in as many.
_HORIZON = 16
_WIDE_PRIOR = 1e6


class RandomWalkEstimator(Estimator):
    """Base of the filters that carry the disturbance and the sensor faults as states."""

    linear = True

    def __init__(
        self,
        model: Model,
        *,
        Qd: ArrayLike | None = None,
        Pd0: ArrayLike | None = None,
        Qxd: ArrayLike | None = None,
        Qf: ArrayLike | None = None,
        Pf0: ArrayLike | None = None,
    ) -> None:
        super().__init__(model)
        n, p, q = model.n_states, model.n_disturbances, model.n_faults
        for name, value in {"Qd": Qd, "Pd0": Pd0, "Qxd": Qxd, "Qf": Qf, "Pf0": Pf0}.items():
            if value is not None and not (q if "f" in name else p):
                raise ValueError(f"{name} is given, but the model has no {'F' if 'f' in name else 'E'}: add it")
        d, f = np.split(noticeable(model.at(1), _HORIZON), [p])

        def given(value: ArrayLike | None, name: str, default: Array) -> Array:
            return np.diag(default) if value is None else arguments.covariance(value, name, len(default))

        self._Qb = block_diag(given(Qd, "Qd", d / _HORIZON), given(Qf, "Qf", f / _HORIZON))
        self._Pb0 = block_diag(given(Pd0, "Pd0", d * _WIDE_PRIOR), given(Pf0, "Pf0", f * _WIDE_PRIOR))
        self._Qxb = np.zeros((n, p + q))
        if Qxd is not None and np.any(arguments.real_array(Qxd, "Qxd")):
            self._Qxb[:, :p] = arguments.matrix(Qxd, "Qxd", n, p, "one row a state and one column a disturbance")
            arguments.covariance(self._joint_noise(model.at(1).Q), "[[Q, Qxd], [Qxd.T, Qd]]", n + p + q)

    def start_extra(self) -> dict[str, Array]:
        return self._named(np.zeros(len(self._Qb)))

    def _joint_noise(self, Q: Array) -> Array:
        return np.block([[Q, self._Qxb], [self._Qxb.T, self._Qb]])

    def _named(self, b: Array) -> dict[str, Array]:
        p = self.model.n_disturbances
        return {"disturbance": b[..., :p], "fault": b[..., p:]}


def entries(view: View) -> tuple[Array, Array]:
    """How ``b`` enters the state and the measurement: ``[E 0]`` and ``[0 F]``."""
    (n, p), (m, q) = view.E.shape, view.F.shape
    return np.hstack([view.E, np.zeros((n, q))]), np.hstack([np.zeros((m, p)), view.F])


def with_zeros(Bu: Array | float, size: int) -> Array | float:
    """The drive of a state that was lengthened to ``size``."""
    if isinstance(Bu, float):
        return Bu
    longer = np.zeros((*Bu.shape[:-1], size), order="F")
    longer[..., : Bu.shape[-1]] = Bu
    return longer
