"""Which channels a filter can do without."""

import numpy as np

from bdfault.core.estimators.base import group_rows
from bdfault.core.models.model import Matrices
from bdfault.core.models.structure import channel_variances, not_decaying, unobservable_modes
from bdfault.core.numerics.linalg import Array


class Spare:
    """Given the channels that are retired, flags the members that still have a channel and lose no further state."""

    def __init__(self, matrices: Matrices) -> None:
        self._matrices, self._sigma = matrices, np.sqrt(channel_variances(matrices))
        self._known: dict[bytes, Array] = {}

    def __call__(self, retired: Array) -> Array:
        if not retired.any():
            return self._usable(retired[:, 0])
        usable = np.empty((len(retired) + 1, retired.shape[1]), bool)
        for runs in group_rows(retired.T):
            usable[:, runs] = self._usable(retired[:, runs[0]])
        return usable

    def _usable(self, retired: Array) -> Array:
        if (key := retired.tobytes()) not in self._known:
            lost, each = self._lost(retired), np.eye(len(retired), dtype=bool)
            spare = [not retired[one][0] and self._lost(retired | one) <= lost for one in each]
            self._known[key] = np.array([True, *spare])[:, None]
        return self._known[key]

    def _lost(self, out: Array) -> float:
        if out.all():
            return np.inf
        return len(not_decaying(unobservable_modes(self._matrices.A, self._matrices.C[~out], self._sigma[~out])))
