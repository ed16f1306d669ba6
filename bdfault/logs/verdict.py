"""Whether a channel's residuals are what the filter claims: white, of the right size, and about zero."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, chdtrc, chdtri

from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.statistics import chi_square_bounds

_LEVEL = 0.01  # the chance that a right model fails each test
_MEAN_LEVEL = 1e-3  # and the test of the mean
_LAGS = 20
_FEWEST = 10
_TAIL = 1e-3  # the share of Gaussian residuals that count as far out


class _Tests(NamedTuple):
    channel: str
    samples: int
    mean_square: float  #: 1 for a consistent filter
    lag_one: float  #: the correlation of neighbouring residuals
    p_white: float  #: of Ljung and Box's test
    far_out: int  #: residuals beyond 3.29 sigma, of which one in a thousand is expected
    white: bool | None
    consistent: bool | None
    advice: str


class Verdict(_Tests):
    """On one channel's normalised residuals. ``white`` and ``consistent`` are ``None`` if there are too few to say.

    ``mean`` is no field of the tuple, since programs unpack that.
    """

    mean: float = np.nan  #: 0 for a consistent filter


def judge(channel: str, z: Array) -> Verdict:
    n = len(z)
    if n < _FEWEST or not np.ptp(z):
        return Verdict(channel, n, np.nan, np.nan, np.nan, 0, None, None, "too few different residuals to judge")
    centred, lags = z - z.mean(), np.arange(1, min(_LAGS, n // 5) + 1)
    correlations = np.array([centred[lag:] @ centred[:-lag] for lag in lags]) / (centred @ centred)
    p_white = float(chdtrc(len(lags), n * (n + 2) * (correlations**2 / (n - lags)).sum()))
    mean_square, (low, high) = float(z @ z / n), chi_square_bounds(n, 1 - _LEVEL)
    far_out = int((z * z > chdtri(1, _TAIL)).sum())
    heavy_tails = far_out > 0 and bdtrc(far_out - 1, n, _TAIL) < _LEVEL
    mean = float(z.mean())
    biased = n * mean**2 > chdtri(1, _MEAN_LEVEL) * max(z.var(), 1.0)
    white, consistent = p_white > _LEVEL, bool(low <= mean_square <= high and not heavy_tails and not biased)

    findings = [f"{'above' if mean > 0 else 'below'} zero on average: look for an offset or a missing state"] * int(
        biased
    )
    if not white:
        cause = "lags: raise Q, or add a state" if correlations[0] > 0 else "chases noise: lower Q against R"
        clear = abs(correlations[0]) > 2 / np.sqrt(n)
        findings.append(f"not white, as if the filter {cause}" if clear else "not white: the model lacks some dynamics")
    if mean_square > high:
        findings.append("larger than the filter claims: raise Q or R, or look for faults")
    elif mean_square < low:
        findings.append("smaller than the filter claims: lower Q or R")
    elif heavy_tails:
        findings.append("too often far out for Gaussian noise: look for faults, which also inflate a fit")
    advice = "; ".join(findings) or "white and consistent"
    verdict = Verdict(channel, n, mean_square, float(correlations[0]), p_white, far_out, white, consistent, advice)
    verdict.mean = mean
    return verdict


def dead(channel: str, samples: int) -> Verdict:
    return Verdict(channel, samples, np.nan, np.nan, np.nan, 0, None, False, "of no use, since the channel is stuck")
