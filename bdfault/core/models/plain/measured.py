"""A disturbance that also enters the measurement, as one that enters only the state.

Write ``H = H₁ G``, where ``H₁`` are independent columns of ``H``. The measured part of ``d``, ``s = G d``, becomes
a state, which the new disturbance ``δ`` sets at each tick::

    s[k] = G δ        y[k] = C x[k] + H₁ s[k]        d[k-1] = V s[k-1] + (I − V G) δ        with G V = I

Kitanidis's filter on this is the filter of Yong, Zhu and Frazzoli (Automatica 63, 2016), for any rank of ``H``.
"""

from typing import NamedTuple

import numpy as np

from bdfault.core.models.dynamics import Dynamics
from bdfault.core.models.functions import Call
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.model import Model
from bdfault.core.models.plain.longer import layer, lengthened, padded, stacked, times
from bdfault.core.models.scales import natural_scales
from bdfault.core.models.view import HIDDEN_VARIANCE
from bdfault.core.numerics.factors import eliminate, product
from bdfault.core.numerics.linalg import Array


class Measured(NamedTuple):
    H1: Array
    G: Array
    V: Array
    rest: Array  # I − V G

    @classmethod
    def of(cls, H: Array, M: Matrices) -> "Measured":
        columns, inverse, _ = eliminate(H, natural_scales(M).channels)
        G, V = product(inverse, H, 1e-13), np.eye(H.shape[1])[:, columns]
        G[:, columns] = np.eye(len(columns))
        return cls(H[:, columns], G, V, np.eye(len(V)) - V @ G)

    def linear(self, model: Model, *, disturbed: bool) -> Model:
        """Nothing measures ``d[0]``. It is unknown to a filter that allows for a disturbance, and else zero."""
        n = model.n_states

        def at(k: int) -> Matrices:
            old = model.at(k)
            M = padded(old, len(self.G))
            M.A[:n, n:], M.C[:, n:] = old.E @ self.V, self.H1
            M.E[:n], M.E[n:] = product(old.E, self.rest, 1e-13), self.G
            return M

        variances = disturbed * HIDDEN_VARIANCE * natural_scales(at(1)).states[n:] ** 2
        return lengthened(model, at, [f"measured d{i}" for i in self.V.argmax(0)], variances)

    def equations(self, inner: Dynamics, linear: Model) -> Dynamics:
        n, known = inner.f.shape[0], inner.n_inputs

        def advance(x: Array, inputs: Array, call: Call) -> Array:
            d = times(self.V, x[n:]) + times(self.rest, inputs[known:])
            return stacked(inner.advance(x[:n], stacked(inputs[:known], d), call), times(self.G, inputs[known:]))

        def measure(x: Array, inputs: Array, call: Call) -> Array:
            return inner.measure(x[:n], inputs, call) + times(self.H1, x[n:])

        return layer(inner, advance, measure, linear.states, inner.scales[n + known :] @ self.V)
