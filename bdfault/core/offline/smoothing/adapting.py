"""Smoothing on a model with ``H``, ``delays``, ``uncertain`` or ``angles``, which is done on its plain model."""

from typing import Any

import numpy as np

from bdfault.core.estimators.adapted import Adapted
from bdfault.core.estimators.base import Estimate
from bdfault.core.numerics.linalg import Array, sigmas_of
from bdfault.core.offline.series import Series
from bdfault.core.offline.stepping import step_through


def plain_series(estimator: Adapted, series: Series) -> Series:
    """The data as the filter on the plain model was given them."""
    before, rows = [estimator.start()], []

    def record(i: int, state: Any, out: Estimate) -> None:
        _, y, u, valid = estimator.given(before[0], i + 1, *(None if part is None else part[i] for part in series))
        rows.append((y if valid is None else np.where(valid, y, np.nan), u))
        before[0] = state

    step_through(estimator, series, record)
    y, u = (None if part[0] is None else np.stack(np.broadcast_arrays(*part)) for part in zip(*rows, strict=True))
    assert y is not None
    return Series(y, u, ~np.isnan(y))


def own_results(estimator: Adapted, found: dict[str, Array], *, leads: bool) -> dict[str, Array]:
    """``leads`` says that a row has ``d[k]``, and not ``d[k−1]``."""
    x, P, n = found["x"], found["P"], estimator.model.n_states
    own = found | {"x": x[..., :n], "P": P[..., :n, :n]} | estimator.params_in(x, P)
    if (measured := estimator.plain.measured) is not None and "disturbance" in found:
        inner = estimator.inner.model
        where = [i for i in range(n, inner.n_states) if i not in inner._constants][-len(measured.G) :]
        s, sigma = x[..., where], sigmas_of(P)[..., where]
        if not leads:
            s, sigma = np.roll(s, 1, 0), np.roll(sigma, 1, 0)
            s[0], sigma[0] = 0.0, np.sqrt(inner.P0.diagonal()[where])
        own["disturbance"] = s @ measured.V.T + found["disturbance"] @ measured.rest.T
        # This is exact if the columns of H that are not zero are independent, and else a bound.
        own["disturbance_sigma"] = sigma @ measured.V.T + found["disturbance_sigma"] @ np.abs(measured.rest.T)
    return own
