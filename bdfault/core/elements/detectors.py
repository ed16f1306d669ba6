"""Tests on an estimator's residual, each set by its probability of a false alarm at one tick."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, ndtr

from bdfault.core.elements.element import Element, Step, flag, shifted_in
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise

_LONGEST_WINDOW = 100_000


def _chance(false_alarm: Any) -> float:
    return arguments.number(arguments.number(false_alarm, "false_alarm", 0, 1, strict=True), "false_alarm", 1e-12, 0.5)


def _each_of(count: int, chance: float) -> float:
    """The chance for each of several independent tests that gives this chance for any of them."""
    return float(-np.expm1(np.log1p(-chance) / count))


def _tested(width: int, channels: Array | None) -> Array:
    """A flag for each channel. The others' scores are taken as zero, as if they had not been measured."""
    return np.ones(width, bool) if channels is None else np.isin(np.arange(width), channels)


class ChiSquare(Element):
    """Sums the NIS over a window. Inputs: NIS and its degrees of freedom. Outputs: alarm, sum and threshold."""

    def __init__(self, window: Any, false_alarm: Any) -> None:
        self._window, self._chance = arguments.whole(window, "window", 1, _LONGEST_WINDOW), _chance(false_alarm)

    def start(self) -> tuple[Array, Array]:
        return np.zeros((self._window, 1)), np.zeros((self._window, 1))

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        nis, dof = (shifted_in(past, new, self._window) for past, new in zip(state, inputs, strict=True))
        total = nis.sum(-2)
        freedoms, place = np.unique(dof.sum(-2), return_inverse=True)
        threshold = chdtri(np.maximum(freedoms, 1), self._chance)[place]
        return (nis, dof), (flag(total > threshold), total, threshold)


class Cusum(Element):
    """Page's two-sided test on each channel's score. Outputs: alarm, each channel's sum, and the threshold.

    The sums start again after an alarm, so the mean time between false alarms is ``1 / false_alarm`` ticks.
    """

    def __init__(self, width: int, shift: Any, false_alarm: Any, channels: Array | None = None) -> None:
        self._tested = _tested(width, channels)
        self._width, self._slack = width, arguments.number(shift, "shift", 0.05, 10) / 2
        rate = _each_of(2 * self._tested.sum(), _chance(false_alarm))
        self._threshold = np.array([cusum_threshold(self._slack, rate)])

    def start(self) -> tuple[Array, Array]:
        return np.zeros(self._width), np.zeros(self._width)

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        z = inputs[0] * self._tested
        slack = self._slack * (z != 0)  # a score of exactly zero is a channel that was not measured
        high, low = np.maximum(state[0] + z - slack, 0.0), np.maximum(state[1] - z - slack, 0.0)
        going_on = (high <= self._threshold) * high, (low <= self._threshold) * low
        largest = np.maximum(high, low)
        return going_on, (flag(largest > self._threshold), largest, self._threshold)


@lru_cache(maxsize=64)
def cusum_threshold(slack: float, rate: float) -> float:
    """The threshold at which a one-sided CUSUM of standard normal samples alarms once in ``1 / rate`` samples."""

    def excess(h: float) -> float:
        # Page's integral equations for one excursion from zero, by Gauss-Legendre quadrature.
        nodes, weights = np.polynomial.legendre.leggauss(30 + int(3 * h))
        s = np.r_[0.0, h * (nodes + 1) / 2]
        kernel = np.exp(-0.5 * (s - s[:, None] + slack) ** 2) / np.sqrt(2 * np.pi) * np.r_[0.0, weights * h / 2]
        ends = np.stack([np.ones_like(s), ndtr(s - h - slack)], axis=1)
        length, alarms = np.linalg.solve(np.eye(len(s)) - kernel, ends)[0]
        return float(np.log(length * rate / alarms))

    if excess(0.0) >= 0:
        raise ValueError("a CUSUM for so large a shift never alarms that often: lower shift or false_alarm")
    high = 1.0
    while excess(high) < 0:
        high *= 1.5
    return float(brentq(excess, 0.0, high))


class Isolator(Element):
    """Names the channel whose scores over a window are furthest from zero, if that is too far for chance.

    The energy of the scores finds any kind of fault. Outputs: the channel or −1, a flag for each channel, and each
    channel's energy as a share of its threshold.
    """

    def __init__(self, width: int, window: Any, false_alarm: Any, channels: Array | None = None) -> None:
        self._tested = _tested(width, channels)
        self._shape = arguments.whole(window, "window", 1, _LONGEST_WINDOW), width
        samples = np.maximum(np.arange(self._shape[0] + 1), 1)
        self._thresholds = chdtri(samples, _each_of(self._tested.sum(), _chance(false_alarm)))

    def start(self) -> Array:
        return np.zeros(self._shape)

    def step(self, state: Array, k: int, noise: Noise, *inputs: Array) -> Step:
        energy = shifted_in(state, inputs[0] ** 2 * self._tested, self._shape[0])
        share = energy.sum(-2) / self._thresholds[np.count_nonzero(energy, axis=-2)]
        channel = np.where(share.max(-1) > 1, share.argmax(-1), -1)[..., None]
        return energy, (1.0 * channel, 1.0 * (channel == np.arange(self._shape[1])), share)
