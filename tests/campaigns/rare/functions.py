"""Problems in standard normal inputs with known probabilities, for the tests and for benchmarks/risk_bounds.py."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import norm

from bdfault.campaigns.rare.problem import Flown


class Function:
    """A problem whose margins are a function of the inputs, with a kind of risk for each."""

    surveyed = 0

    def __init__(self, channels, *margins, seed=0):
        self._channels, self._margins, self._rng = channels, margins, np.random.default_rng(seed)
        self._ordinary, self.covers = [], np.eye(len(margins), dtype=bool)

    def channels(self):
        return self._channels

    def inputs(self, runs):
        return np.concatenate(self._ordinary)[runs]

    def fly(self, runs, inputs=None):
        if inputs is None:
            inputs = self._rng.standard_normal((len(runs), sum(self._channels)), np.float32)
            self._ordinary.append(inputs)
        margins = np.stack([margin(inputs) for margin in self._margins], axis=1).astype(float)
        return Flown(runs, margins, margins < 0, inputs[:, :2].copy(), np.zeros(len(runs)))

    def realigning(self, margin, ordinary):
        return None


def peak(x):
    return lfilter([1], [1, -0.9], x).max(1)


def total(x):
    return x.sum(1) / np.sqrt(x.shape[1])


def either(*chances):
    return float(-np.expm1(np.log1p(-np.array(chances)).sum()))


# By name: the exact probability, the channels, and the margins. The first three values are by quadrature.
SMOOTH = {
    "peak past 13.5": (2.998e-7, [200], lambda x: 13.5 - peak(x)),
    "peak past 15.5": (1.1345e-9, [200], lambda x: 15.5 - peak(x)),
    "four regions": (8.035e-7, [1, 1], lambda x: 12.5 - np.abs(x[:, 0] * x[:, 1])),
    "sum": (norm.sf(5), [20], lambda x: 5 - total(x)),
    "steps": (norm.sf(5.25), [10], lambda x: 5.1 - np.round(2 * total(x)) / 2),
    "three limits": (
        either(norm.sf(6), norm.sf(6.1), norm.sf(9)),
        [1, 1, 1],
        lambda x: 6 - x[:, 0],
        lambda x: np.exp(6.1) - np.exp(x[:, 1]),
        lambda x: 9 - x[:, 2],
    ),
}


def _with_leap(leaps):
    return lambda x: np.where(leaps(x[:, 10:]), -1.0, 6 - total(x[:, :10]))


# In each, a margin that is smooth down to 1e-9 hides a likelier way to fail.
TRAPS = {
    "a cliff at 2e-4": (norm.sf(3.5), [10, 1], _with_leap(lambda x: x[:, 0] > 3.5)),
    "a cliff at 3e-7": (norm.sf(5), [10, 1], _with_leap(lambda x: x[:, 0] > 5)),
    "a rare tick": (50 * norm.sf(5.5), [10, 50], _with_leap(lambda x: x.max(1) > 5.5)),
    "one tick of fifty": (norm.sf(5), [10, 50], _with_leap(lambda x: x[:, 17] > 5)),
    "a burst": (norm.sf(4.5), [10, 50], _with_leap(lambda x: total(x[:, 13:33]) > 4.5)),
    "a steeper mode": (norm.sf(4.5), [1, 1], lambda x: np.minimum(6 - x[:, 0], 30 * (4.5 - x[:, 1]))),
    "a leap halfway": (
        norm.sf(4.5) * norm.sf(2) + norm.sf(6),
        [10, 1],
        lambda x: 6 - total(x[:, :10]) - 4 * (x[:, 10] > 4.5),
    ),
    "two events at once": (norm.sf(3) ** 2, [10, 1, 1], _with_leap(lambda x: x.min(1) > 3)),
    "two at one tick": (
        40 * norm.sf(3.5) ** 2,
        [10, 40, 40],
        _with_leap(lambda x: np.minimum(x[:, :40], x[:, 40:]).max(1) > 3.5),
    ),
    "a corner of three": (norm.sf(2.5) ** 3, [10, 1, 1, 1], _with_leap(lambda x: x.min(1) > 2.5)),
    "a flat margin": (norm.sf(5), [1], lambda x: np.where(x[:, 0] > 5, -1.0, 1.0)),
}

# Ways to fail that neither the levels nor the scouts lead to. The search finds them only by luck.
BLIND = {
    "three at one tick": (
        10 * norm.sf(2.7) ** 3,
        [10, 10, 10, 10],
        _with_leap(lambda x: x.reshape(-1, 3, 10).min(1).max(1) > 2.7),
    ),
    "a narrow notch": (1e-6 * norm.pdf(0), [10, 1], _with_leap(lambda x: np.abs(x[:, 0]) < 5e-7)),
}
