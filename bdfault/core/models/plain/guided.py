"""A nonlinear output function whose angles jump, as those of ``arctan2`` do, made continuous.

The equations get further inputs: the tangent of each angle at the last estimate. Wherever the function is called, for
a Jacobian, a sigma point or a mode of a mixture, its angle is taken on the turn that is nearest that tangent.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from bdfault.core.models.dynamics import Dynamics
from bdfault.core.models.functions import Call
from bdfault.core.models.plain.longer import layer, stacked
from bdfault.core.numerics.linalg import Array, apply


def nearest(angle: Array, near: Array, period: Array | float) -> Array:
    """The angle on the turn that is nearest another."""
    return angle - period * np.round((angle - near) / period)


class Guide:
    def __init__(self, inner: Dynamics, angles: Mapping[int, float], states: Sequence[str]) -> None:
        self._channels, self._n = list(angles), len(states)
        n, known, periods = self._n, inner.n_inputs, np.array(list(angles.values()))[:, None, None]
        count = len(angles) * (n + 1)

        def own(inputs: Array) -> Array:
            return np.delete(inputs, slice(known, known + count), axis=0)

        def advance(x: Array, inputs: Array, call: Call) -> Array:
            return inner.advance(x, own(inputs), call)

        def measure(x: Array, inputs: Array, call: Call) -> Array:
            y, tangent = np.array(inner.measure(x, own(inputs), call)), inputs[known : known + count]
            near = (tangent.reshape(-1, n + 1, *tangent.shape[1:]) * stacked(x, np.ones((1, 1, 1)))).sum(1)
            y[self._channels] = nearest(y[self._channels], near, periods)
            return y

        def beside_the_first(x: Array, inputs: Array, call: Call) -> Array:
            y = np.array(inner.measure(x, inputs, call))
            y[self._channels] = nearest(y[self._channels], y[self._channels, :1], periods)
            return y

        self.equations = layer(inner, advance, measure, states, np.zeros(0), count)
        self._local = layer(inner, inner.advance, beside_the_first, states, np.zeros(0))

    def inputs(self, k: int, x: Array, u: Array | None) -> Array:
        """``u`` with the tangents at ``x``. Where it is both the input held and that at the sample, each gets them."""
        x, known = x[..., : self._n], self._local.n_inputs
        value, C, _ = self._local.output_tangent(k, x, None if u is None else u[..., -known:])
        rows = np.concatenate([C, (value - apply(C, x))[..., None]], axis=-1)[..., self._channels, :]
        tangents = rows.reshape(*rows.shape[:-2], -1)
        if u is None:
            return tangents
        parts = np.split(np.broadcast_to(u, (*tangents.shape[:-1], u.shape[-1])), u.shape[-1] // known, axis=-1)
        return np.concatenate([each for part in parts for each in (part, tangents)], axis=-1)
