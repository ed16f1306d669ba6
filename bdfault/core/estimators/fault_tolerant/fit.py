"""Whether a member's scores are what healthy sensors give: tests on their running means and their energy."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from bdfault.core.numerics.linalg import Array

CAP = 5.0  # sigmas that one sample may count for, so that it takes several to convict
_MEMORIES = np.array([4.0, 16.0, 64.0])  # samples, of the running means
_ENERGY_MEMORY = 32.0
_LEVEL_MEMORY = 256.0
_LEVEL_PRIOR = 8.0  # samples' worth of belief in the stated noise
_PINNED = 7.5  # the shortest mean after three capped samples on one side, which is no noise to learn from
_ERRATIC = 0.6  # the share of outliers beyond which a channel has failed


class Sums(NamedTuple):
    """Running statistics for each member and channel."""

    means: Array  # for each memory, scaled to be standard normal
    energy: Array  # the mean square, with an outlier counted as an ordinary sample


class Levels(NamedTuple):
    """How much noisier than stated each channel has been, in variance."""

    single: Array  # sample by sample
    lasting: Array  # between the shortest and the longest memory, which neither a bias nor a slow drift reaches
    samples: Array


class Noise(NamedTuple):
    """The variances of a healthy channel's score and of its running means, by the levels that were learnt."""

    single: Array
    means: Array
    wander: Array  # the factor by which correlation raises the variance of the energy
    margin: Array  # the factor by which those levels may yet be too low


class Fit:
    """The tests. A member has one for each channel and memory, and they share the chance ``false_alarm``."""

    def __init__(self, m: int, false_alarm: float, tolerance: float, correlation: float) -> None:
        self._m, tests, freedom = m, m * (len(_MEMORIES) + 1), 2 * _ENERGY_MEMORY - 1
        #: The strains that a sound member passes with the chance ``false_alarm``, and with that to the power 0.6.
        self.threshold, self.doubt = (float(chdtri(1, false_alarm**power / tests)) for power in (1, 0.6))
        self._energy = chdtri(freedom, false_alarm / tests) / freedom
        #: The mean square of the scores that is beyond any tolerated noise.
        self.loud = tolerance**2 * self._energy
        keep = 1 - 1 / _MEMORIES
        self._keep, self._take = keep[:, None, None, None], np.sqrt(1 - keep**2)[:, None, None, None]

        def covariance(a: Array, b: Array, rho: float) -> Array:
            """Of two running means of unit noise whose neighbouring samples are correlated by ``rho``."""
            return (1 - a) * (1 - b) / (1 - a * b) * (1 - a * b * rho**2) / ((1 - a * rho) * (1 - b * rho))

        def band(rho: float) -> float:
            """The variance of the shortest running mean less the longest."""
            return float(ends @ covariance(keep[:, None], keep, rho) @ ends)

        ends, white = np.array([1, 0, -1]), covariance(keep, keep, 0.0)
        coloured = covariance(keep, keep, correlation) / white
        self._band, self._single = ends * np.sqrt(white / band(0.0)), tolerance**2
        self._lasting = band(correlation) / band(0.0)
        # A level found in the band is put down to correlation, which raises the long means the most.
        self._growth = np.maximum((coloured - 1) / max(self._lasting - 1, 1e-9), 1.0)[:, None, None]
        self._tolerated = np.maximum(coloured, self._single)[:, None, None]

    def start(self) -> Sums:
        shape = self._m + 1, self._m, 1
        return Sums(np.zeros((len(_MEMORIES), *shape)), np.ones(shape))

    def start_levels(self) -> Levels:
        ones = np.ones((self._m, 1))
        return Levels(ones, ones, _LEVEL_PRIOR * ones)

    def add(self, sums: Sums, scores: Array, aside: Array, measured: Array) -> Sums:
        z = scores.clip(-CAP, CAP)
        means = sums.means * self._keep**measured
        means += self._take * z
        z *= z
        z[aside] = 1.0
        return Sums(means, running(sums.energy, z, measured / _ENERGY_MEMORY))

    def add_calm(self, mean: Array, scores: Array, measured: Array) -> Array:
        """The longest running mean alone."""
        return mean * self._keep[-1] ** measured + self._take[-1] * scores.clip(-CAP, CAP)

    def add_outliers(self, share: Array, aside: Array, measured: Array) -> Array:
        share = share * (1 - measured / _ENERGY_MEMORY)
        share[aside] += 1 / _ENERGY_MEMORY
        return share

    def learn(self, old: Levels, means: Array, scores: Array, aside: Array, trusted: Array) -> Levels:
        """From one member's statistics, in the runs where it is ``trusted``."""
        counts = trusted & (scores != 0) & (np.abs(means[0]).max(0) < _PINNED)
        samples = np.minimum(old.samples + counts, _LEVEL_MEMORY)
        single = running(old.single, np.minimum(scores**2, CAP**2), counts * ~aside / samples)
        band = (self._band @ means.reshape(len(means), -1)).reshape(means.shape[1:])
        return Levels(
            single,
            running(old.lasting, np.minimum(band**2, 9 * np.maximum(old.lasting, 1.0)), counts / samples),
            samples,
        )

    def noise(self, levels: Levels) -> Noise:
        """Never below what is stated, and not above what is tolerated in size and in correlation at once."""
        lasting = np.maximum(levels.lasting, levels.lasting.mean(0)).clip(1.0, self._single * self._lasting)
        single, margin = levels.single.clip(1.0, self._single), 1.5 + _MEMORIES[-1] / levels.samples
        return Noise(single, 1 + (lasting - 1) * self._growth, np.maximum(lasting / single, 1.0).mean(0), margin)

    def strain(self, sums: Sums, noise: Noise) -> Array:
        """Each member's worst test, as a squared standard normal."""
        means = sums.means**2
        means *= 1 / noise.means[:, None]
        excess = np.maximum((sums.energy / noise.single).max(1) - 1, 0.0) / (self._energy - 1)
        return np.maximum(means.max((0, 2)), self.threshold * excess**2 / noise.wander)

    def refutes(self, sums: Sums, outliers: Array, noise: Noise, strain: Array) -> Array:
        """Whether a member fails a test even for the worst noise that is tolerated, or that has been seen."""
        refuted = np.zeros(strain.shape, bool)
        if (at := np.flatnonzero((strain.max(0) > self.doubt) | (outliers.max((0, 1)) > _ERRATIC / 2))).size:
            worst = np.maximum(noise.means[..., at] * noise.margin[:, at], self._tolerated)
            limit, loud = self.threshold * worst, self.loud * np.sqrt(worst[0] / self._tolerated[0])
            erratic = (sums.energy[..., at] - 1) / (loud - 1) + outliers[..., at] / _ERRATIC > 1
            refuted[:, at] = (sums.means[..., at] ** 2 > limit[:, None]).any((0, 2)) | erratic.any(1)
        return refuted


def running(mean: Array, sample: Array, rate: Array | float) -> Array:
    """A running mean after one more sample, whose array is used up."""
    sample -= mean
    sample *= rate
    sample += mean
    return sample
