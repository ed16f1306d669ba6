"""A second opinion, for failures that no margin leads to.

A scout is an ordinary run in which one or two stretches of its inputs are pushed far out: a rare outlier, a parameter
in its tail, a burst of noise that trips an alarm, two sensors lost at one tick. Others spread all the drawn parameters
to reach their corners. Weighted as in importance sampling, the scouts give a lower bound on any event's
probability. Levels that claim less have missed something.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betaincinv

from bdfault.campaigns.rare.problem import Failure, Flown, joined
from bdfault.core.numerics.linalg import Array

_NEAREST, _FARTHEST = 2.0, 7.0  # a push, in sigmas of the stretch's sum
_SINGLE = 0.4  # the share of a channel's pushes that are of a single tick
_PAIRED = 0.25  # the share of scouts for each sort of pair: at one tick, and anywhere
_PAIRS = 20_000  # of each sort, which stand for all that there are
_CORNERS = 0.2  # the share of scouts that spread the parameters, where pairs cannot cover them
_DOUBT = 1e-3  # of a lower bound
_LEADS = 8  # failed scouts of each margin that the second party follows up
_NUMBERS = 20_000_000  # inputs flown at once
_KEPT = 3  # failures


class Party(NamedTuple):
    flown: Flown
    weights: Array
    errands: Array
    parameters: Array

    def at_least(self, event: Array) -> float:
        """The mean weight is the integral of the share of weights above each value, and each share is bounded."""
        weights = np.sort(self.weights[event])[::-1]
        count = np.arange(1, len(weights) + 1)
        return float(-np.diff(weights, append=0.0) @ betaincinv(count, len(event) - count + 1, _DOUBT))


class Scouts:
    """An errand is a pair of stretches on different channels, of which the second may be −1 for none.

    The errand with no stretch at all spreads the parameters, which are the channels of one tick.
    """

    def __init__(self, channels: list[int], fly: Callable[[Array], Flown], rng: np.random.Generator) -> None:
        self._fly, self._rng, self._size = fly, rng, sum(channels)
        self._parties: list[Party] = []
        self._failures: list[tuple[float, Failure]] = []
        channel, length, self._starts, self._stops, shares = _stretches(channels)
        self._roots = np.sqrt(self._stops - self._starts)
        sorts = [np.c_[np.arange(len(shares)), np.full(len(shares), -1)]]
        pairs = [rng.choice(len(shares), (_PAIRS, 2), p=shares), _simultaneous(np.array(channels), channel, rng)]
        sorts += [apart for pair in pairs if len(apart := pair[channel[pair[:, 0]] != channel[pair[:, 1]]])]
        self._errands = np.concatenate([*sorts, [[-1, -1]]])
        self._parameters = np.cumsum(channels)[np.equal(channels, 1)] - 1
        # This spread puts a typical scout as far out as a failure of 1e-9.
        self._spread, corners = np.sqrt(1 + 36 / max(len(self._parameters), 1)), _CORNERS * (len(self._parameters) > 2)
        self._centre = np.zeros(len(self._parameters))
        parts = [shares * (1 - _PAIRED * len(sorts[1:])), *(np.full(len(s), _PAIRED / len(s)) for s in sorts[1:])]
        self._shares = np.r_[np.concatenate(parts) * (1 - corners), corners]
        # Errands are alike if they differ only in time.
        likeness = np.r_[np.unique(channel * (self._size * 2) + length, return_inverse=True)[1], -1][self._errands]
        self._likeness = np.unique(likeness @ [likeness.max() + 2, 1], return_inverse=True)[1]

    def explore(self, runs: int) -> None:
        """Send most of the runs everywhere, and the rest to where the likeliest failures among those were."""
        first = self._send(runs - runs // 5, self._shares)
        likeliest = np.argsort(-first.weights)
        leads = np.concatenate([likeliest[past[likeliest]][:_LEADS] for past in first.flown.margins.T < 0])
        if leads.size:
            same = np.bincount(first.errands[leads], minlength=len(self._shares)) / len(leads)
            alike = (np.bincount(self._likeness, same) / np.bincount(self._likeness))[self._likeness]
            if (cornered := leads[first.errands[leads] == len(same) - 1]).size:
                self._centre, self._spread = first.parameters[cornered[first.weights[cornered].argmax()]], 1.0
            self._send(runs // 5, (same + alike) / 2)

    def at_least(self, event: Callable[[Flown], Array]) -> float:
        return max(party.at_least(event(party.flown)) for party in self._parties)

    def failures(self) -> list[Failure]:
        """The likeliest of the scouts that were unsafe."""
        return [failure for _, failure in self._failures]

    def _send(self, runs: int, shares: Array) -> Party:
        parts = np.array_split(np.arange(runs), -(-runs * self._size // _NUMBERS))
        flown, *rest = zip(*(self._batch(len(part), shares) for part in parts), strict=True)
        self._parties.append(Party(joined(flown), *map(np.concatenate, rest)))
        return self._parties[-1]

    def _batch(self, runs: int, shares: Array) -> Party:
        rng, count = self._rng, len(self._starts) + 1
        inputs, errands = rng.standard_normal((runs, self._size), np.float32), rng.choice(len(shares), runs, p=shares)
        pushes = rng.uniform(_NEAREST + 1e-3, _FARTHEST - 1e-3, (runs, 2)) * rng.choice([-1, 1], (runs, 2))
        used = np.flatnonzero(shares[:-1])
        mixture = csr_array((shares[used], tuple(self._errands[used].T % count)), shape=(count, count))
        weights = np.empty(runs)
        for i, row in enumerate(inputs):
            for stretch, push in zip(self._errands[errands[i]], pushes[i], strict=True):
                if stretch >= 0:
                    part = row[self._starts[stretch] : self._stops[stretch]]
                    part += push / self._roots[stretch] - part.sum() / len(part)
            if errands[i] == len(shares) - 1:
                row[self._parameters] = self._centre + self._spread * row[self._parameters]
            ratios, z = self._ratios(row), row[self._parameters].astype(float)
            own = (z - self._centre) / self._spread
            cornered = np.exp((z @ z - own @ own) / 2 - len(z) * np.log(self._spread))
            weights[i] = 1 / (ratios @ (mixture @ ratios) + shares[-1] * cornered)
        flown = self._fly(inputs)
        unsafe = np.flatnonzero(flown.flags.any(1))
        for i in unsafe[np.argsort(-weights[unsafe])[:_KEPT]]:
            self._failures.append((weights[i], Failure(flown.at(np.r_[i]), inputs[i].copy())))
        self._failures = sorted(self._failures, key=lambda pair: -pair[0])[:_KEPT]
        return Party(flown, weights, errands, inputs[:, self._parameters])

    def _ratios(self, inputs: Array) -> Array:
        """For each stretch, and then for none, how much likelier these inputs are if it was pushed."""
        running = np.concatenate([[0.0], inputs]).cumsum()
        sums = np.abs(running[self._stops] - running[self._starts]) / self._roots
        pushed, ratios = np.flatnonzero((sums >= _NEAREST) & (sums <= _FARTHEST)), np.zeros(len(sums) + 1)
        ratios[pushed] = np.sqrt(2 * np.pi) * np.exp(sums[pushed] ** 2 / 2) / (2 * (_FARTHEST - _NEAREST))
        ratios[-1] = 1.0
        return ratios


def _stretches(channels: list[int]) -> tuple[Array, ...]:
    """Each channel cut into stretches of 1, 2, 4, … ticks: their channels, lengths, starts, stops and shares."""
    cuts = []
    for channel, (end, ticks) in enumerate(zip(np.cumsum(channels), channels, strict=True)):
        lengths = 2 ** np.arange((ticks - 1).bit_length() + 1)
        for length in lengths:
            starts = np.arange(end - ticks, end, length)
            share = 1.0 if ticks == 1 else _SINGLE if length == 1 else (1 - _SINGLE) / (len(lengths) - 1)
            stops = np.minimum(starts + length, end)
            cuts.append(np.broadcast_arrays(channel, length, starts, stops, share / len(starts) / len(channels)))
    return tuple(map(np.concatenate, zip(*cuts, strict=True)))


def _simultaneous(ticks: Array, channel: Array, rng: np.random.Generator) -> Array:
    """Pairs of stretches of one and the same tick, which come first among a channel's."""
    series = np.flatnonzero(ticks > 1)
    pairs = rng.choice(series, (_PAIRS * bool(series.size), 2))
    return channel.searchsorted(pairs) + rng.integers(ticks[pairs].min(1))[:, None]
