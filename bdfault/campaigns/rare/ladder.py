"""Subset simulation (Au and Beck, 2001) along one margin.

Each level holds runs that came nearer to the limit than a threshold. Its nearest fifth set the next threshold, and each
starts a Markov chain that stays within it. The probability of the limit is the product of the shares that went on.
"""

from dataclasses import dataclass

import numpy as np

from bdfault.campaigns.rare.evidence import FEWEST_FAMILIES, descended, families
from bdfault.campaigns.rare.problem import Failure, Flown, Realign, joined
from bdfault.core.numerics.linalg import Array

STATES = 5  # of a chain, so that a fifth of a level goes on
LEVELS = 15  # which reach 3e-11
_ACCEPTANCE = 0.35  # the share of moves that the step's size is tuned to
_FEWEST_SURVIVORS = 10
_TAKEOVER_LEVELS = 5  # in which one run that always goes on fills a whole level

FLAT = "the levels stalled, as nearly all runs there have the same margin"
ABRUPT = "a few runs leapt ahead of the rest and took over the levels, so the failures are too abrupt to approach"


@dataclass(frozen=True)
class Level:
    chance: float  # that an ordinary run belongs here
    flown: Flown
    parents: Array  # for each run, its chain's start among the runs of the level before
    ancestors: Array  # and its forebear among the first runs

    def shares(self, weights: Array) -> Array:
        """The probability of an event within this level, split by ancestor."""
        return np.bincount(self.ancestors, weights, len(weights)) * (self.chance / len(weights))


class Ladder:
    """While ``climbing``: ``start`` it, then ``propose`` moves and ``take`` their results in turn."""

    def __init__(self, margin: int, first: Flown, rng: np.random.Generator, realign: Realign | None) -> None:
        self.margin, self.chains, self._rng = margin, len(first.runs) // STATES, rng
        self._realign = realign
        self.levels: list[Level] = []
        self.thresholds: list[float] = []  # one for each level, which is 0 once the limit is reached
        self.trouble: str | None = None
        self.failures: list[Failure] = []
        self._step, rows = 0.7, np.arange(len(first.runs))
        self._add(Level(1.0, first, rows, rows))

    @property
    def reached(self) -> bool:
        return self.thresholds[-1] == 0

    @property
    def climbing(self) -> bool:
        return not (self.trouble or self.reached or len(self.levels) == LEVELS)

    @property
    def chance(self) -> float:
        """The probability of passing the last threshold."""
        return self.levels[-1].chance * float(self.beyond().mean())

    def beyond(self, j: int = -1) -> Array:
        """Flags for the runs of a level that are past its threshold."""
        return self.levels[j].flown.margins[:, self.margin] < self.thresholds[j]

    def most(self) -> float:
        """The upper bound on that, which is also below the bound for any threshold before it."""
        return min(descended(level.shares(self.beyond(j))).bounds[1] for j, level in enumerate(self.levels))

    def starts(self) -> Array:
        """The numbers of the ordinary runs at which the first chains start."""
        return self.levels[0].flown.runs[self._seeds]

    def start(self, inputs: Array) -> None:
        """Begin a level, from the inputs of the runs that go on."""
        self._inputs, self._states = inputs, [self.levels[-1].flown.at(self._seeds)]
        # Only a level's nearest runs can go on, so only their inputs are kept, with their rows in the level.
        self._kept, self._kept_rows = inputs.copy(), np.arange(self.chains)

    def propose(self, fresh: Array, out: Array) -> None:
        """Crank–Nicolson moves, which keep the normal distribution however many inputs there are."""
        steps = np.minimum(self._step * self._rng.uniform(0.6, 1.4, self.chains), 1.0).astype(out.dtype)
        for new, old, noise, step in zip(out, self._inputs, fresh, steps, strict=True):  # a row stays in the cache
            np.multiply(noise, step, out=new)
            new += np.sqrt(1 - step * step) * old
        if self._realign:
            self._realign(self._inputs, out)

    def take(self, inputs: Array, flown: Flown) -> None:
        moved, count = flown.margins[:, self.margin] < self.thresholds[-1], self.chains
        self._inputs[moved] = inputs[moved]
        self._states.append(joined([self._states[-1], flown]).at(np.arange(count) + count * moved))
        self._step = min(self._step * np.exp(moved.mean() - _ACCEPTANCE), 1.5)

        states = joined(self._states)
        rows = np.r_[self._kept_rows, len(states.runs) - count + np.arange(count)]
        stays = np.zeros(2 * count, bool)
        stays[np.argsort(states.margins[rows, self.margin], kind="stable")[:count]] = True
        out, into = ~stays[:count], stays[count:]
        self._kept[out], self._kept_rows[out] = self._inputs[into], rows[count:][into]
        if len(self._states) == STATES:
            self._finish_level(states)

    def _finish_level(self, states: Flown) -> None:
        last, parents = self.levels[-1], np.tile(self._seeds, STATES)
        self._add(Level(self.chance, states, parents, last.ancestors[parents]))
        places = np.zeros(len(parents), int)
        places[self._kept_rows] = np.arange(self.chains)
        if self.climbing:
            self.start(self._kept[places[self._seeds]])
            return
        failed = self._kept_rows[states.flags[self._kept_rows].any(1)]
        unrelated = failed[np.unique(self.levels[-1].ancestors[failed], return_index=True)[1]]
        self.failures = [Failure(states.at(row[None]), self._kept[places[row]].copy()) for row in unrelated[:3]]
        del self._inputs, self._kept

    def _add(self, level: Level) -> None:
        self.levels.append(level)
        # The threshold is strict, so that a signal with steps in it is followed from one step to the next.
        self.thresholds.append(max(float(np.sort(level.flown.margins[:, self.margin])[self.chains]), 0.0))
        survivors = forebears = np.flatnonzero(self.beyond())
        for each in self.levels[-_TAKEOVER_LEVELS:][::-1]:
            forebears = each.parents[forebears]
        if len(survivors) < _FEWEST_SURVIVORS:
            self.trouble = FLAT
        elif families(np.bincount(forebears)) < FEWEST_FAMILIES:
            self.trouble = ABRUPT
        else:
            self._seeds = np.resize(self._rng.permutation(survivors), self.chains)
