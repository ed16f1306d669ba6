"""The search for rare failures: ordinary runs, scouts, a ladder for each margin, and counting where those fail."""

from collections.abc import Callable

import numpy as np

from bdfault.campaigns.rare.evidence import FEWEST_FAMILIES, Chance, counted, descended, families
from bdfault.campaigns.rare.ladder import LEVELS, STATES, Ladder
from bdfault.campaigns.rare.problem import Failure, Flown, Problem, joined
from bdfault.campaigns.rare.scouts import Scouts
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.statistics import binomial_bounds

ENOUGH = 400  # counted failures, which give a probability to a tenth
_SCOUTS = 0.1  # their share of the runs
_FEWEST_CHAINS = 200
_FIRST_COUNT = 500
_NUMBERS = 20_000_000  # inputs of all the chains that move together. Five copies of them take 400 MB
_STEERED = 2**40  # the number of the first steered run, far past any ordinary one
_SLACK = 1.5  # by which a second opinion must pass a ladder's upper bound, since there are many comparisons
_COUNTED_AT_ONCE = 16_384

HIDDEN = "runs found another way fail more often than the levels allow, so a way to fail is hidden from them"


def usual_runs(margins: int) -> int:
    return max(100_000, 33_000 * margins)


class Search:
    """Making it does the work, in at most ``budget`` runs."""

    def __init__(self, problem: Problem, budget: int, seed: int) -> None:
        self._problem, self._seed, self._steered = problem, seed, 0
        self.ladders: list[Ladder] = []
        self._scouts: Scouts | None = None
        #: Why there are no ladders, if there are none.
        self.obstacle: str | None = None
        self.ordinary = problem.fly(np.arange(min(budget, _FIRST_COUNT)))
        if chains := self._chains(budget):
            self._count(chains * STATES)
            self._climb(int(_SCOUTS * budget) - problem.surveyed)
        if not self.ladders or any(ladder.trouble for ladder in self.ladders):
            while self.runs < budget and self.ordinary.flags.any(1).sum() < ENOUGH:
                done = len(self.ordinary.runs)
                self._count(done + min(budget - self.runs, done, _COUNTED_AT_ONCE))

    @property
    def runs(self) -> int:
        return len(self.ordinary.runs) + self._steered + self._problem.surveyed

    def chance(self, kind: int | None = None) -> Chance:
        """The probability of one kind of risk, or of any."""
        event = _event(kind)
        count = counted(int(event(self.ordinary).sum()), len(self.ordinary.runs))
        if self._counts(kind):
            return count if count.resolved else counted(0, len(self.ordinary.runs), self._at_least(event))
        parts = self._parts(kind)
        shares = sum((ladder.levels[-1].shares(weights) for ladder, weights in parts), np.zeros(1))
        short = [ladder for ladder in self._along(kind) if not ladder.reached]
        unreached, floor = sum(ladder.most() for ladder in short), sum(ladder.chance for ladder in short)
        # Runs at the limit that are of another kind leave room for this one, as they would in counting.
        alive = [(ladder, families(ladder.levels[-1].shares(ladder.beyond()))) for ladder, _ in parts]
        if shares.any() and families(shares) >= min(FEWEST_FAMILIES, *(0.9 * number for _, number in alive)):
            found = descended(shares)
            bounds, resolved = (found.bounds[0], min(found.bounds[1] + unreached, 1.0)), found.probability > floor
            return Chance(found.probability if resolved else bounds[1], bounds, bool(resolved), found.method)
        if count.resolved:
            return count
        room = (1.0 if shares.any() else binomial_bounds(0, max(int(number), 1))[1] for _, number in alive)
        high = min(unreached + sum(ladder.most() * part for (ladder, _), part in zip(alive, room, strict=True)), 1.0)
        return Chance(high, (0.0, high), False, "subset simulation") if high < count.probability else count

    def unsafe(self) -> tuple[Array, Array, float]:
        """The drawn parameters of unsafe runs, their weights, and how many independent runs they are worth."""
        if self._counts(None) or not (parts := self._parts(None)):
            drawn = self.ordinary.drawn[self.ordinary.flags.any(1)]
            return drawn, np.ones(len(drawn)), len(drawn)
        levels = [(ladder.levels[-1], weights) for ladder, weights in parts]
        drawn = np.concatenate([level.flown.drawn for level, _ in levels])
        weights = np.concatenate([level.chance * each for level, each in levels])
        worth = families(np.sum([level.shares(each) for level, each in levels], axis=0))
        return drawn[weights > 0], weights[weights > 0], worth

    def failures(self) -> list[Failure]:
        """A few unsafe runs of each kind, the likelier first."""
        rows = np.unique(np.concatenate([np.flatnonzero(flags)[:3] for flags in self.ordinary.flags.T]))
        found = [Failure(self.ordinary.at(row[None]), None) for row in rows]
        if self._scouts and any(ladder.trouble for ladder in self.ladders):
            found += self._scouts.failures()
        by_chance = sorted(self.ladders, key=lambda ladder: -ladder.chance)
        return found + [failure for ladder in by_chance for failure in ladder.failures]

    # The work.

    def _chains(self, budget: int) -> int:
        """As many for each ladder as the runs and the memory allow, or none."""
        runs_a_chain = (STATES + self._problem.covers.shape[1] * (LEVELS - 1) * (STATES - 1)) / (1 - _SCOUTS)
        if budget < (needed := int(_FEWEST_CHAINS * runs_a_chain) + 1):
            self.obstacle = f"subset simulation needs at least {needed:,} runs for these limits"
        elif not (size := sum(self._problem.channels())):
            self.obstacle = "the diagram has no noise of bdfault's blocks and no drawn parameter to steer"
        elif size * _FEWEST_CHAINS > _NUMBERS:
            self.obstacle = f"a run has {size:,} random inputs, and {_NUMBERS // _FEWEST_CHAINS:,} fit in memory"
        else:
            return min(int(budget / runs_a_chain), _NUMBERS // size)
        return 0

    def _count(self, total: int) -> None:
        self.ordinary = joined([self.ordinary, self._problem.fly(np.arange(len(self.ordinary.runs), total))])

    def _fly(self, inputs: Array) -> Flown:
        self._steered += len(inputs)
        return self._problem.fly(_STEERED + np.arange(self._steered - len(inputs), self._steered), inputs)

    def _rng(self, *purpose: int) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64([self._seed, *purpose]))

    def _climb(self, scouts: int) -> None:
        channels, margins = self._problem.channels(), range(self._problem.covers.shape[1])
        first, realigning = self.ordinary, self._problem.realigning
        self.ladders = [Ladder(margin, first, self._rng(1, margin), realigning(margin, first)) for margin in margins]
        if not (waiting := [ladder for ladder in self.ladders if ladder.climbing]):
            return
        self._scouts = Scouts(channels, self._fly, self._rng(2))
        self._scouts.explore(scouts)
        together = _NUMBERS // (sum(channels) * waiting[0].chains)
        for i in range(0, len(waiting), together):
            self._climb_together(waiting[i : i + together])
        for ladder in waiting:  # the ladders are second opinions of each other too
            self._cross_examine(ladder, self._at_least)

    def _climb_together(self, ladders: list[Ladder]) -> None:
        """A batch costs much the same for few runs as for many, so the ladders share it, and the noise of its moves."""
        assert self._scouts is not None
        inputs = self._problem.inputs(np.concatenate([ladder.starts() for ladder in ladders]))
        rows = [slice(first, first + ladders[0].chains) for first in range(0, len(inputs), ladders[0].chains)]
        for ladder, own in zip(ladders, rows, strict=True):
            ladder.start(inputs[own].copy())
        rng = self._rng(3, ladders[0].margin)
        while ladders := [ladder for ladder in ladders if ladder.climbing]:
            for _ in range(STATES - 1):
                fresh = rng.standard_normal(inputs[rows[0]].shape, np.float32)
                for ladder, own in zip(ladders, rows, strict=False):
                    ladder.propose(fresh, inputs[own])
                flown = self._fly(inputs[: rows[len(ladders) - 1].stop])
                for ladder, own in zip(ladders, rows, strict=False):
                    ladder.take(inputs[own], flown.at(own))
            for ladder in ladders:
                self._cross_examine(ladder, self._scouts.at_least)

    def _cross_examine(self, ladder: Ladder, at_least: Callable[[Callable[[Flown], Array]], float]) -> None:
        if not ladder.trouble:
            other = at_least(lambda flown: flown.margins[:, ladder.margin] < ladder.thresholds[-1])
            ladder.trouble = HIDDEN if other > _SLACK * ladder.most() else None

    # What it shows.

    def _along(self, kind: int | None) -> list[Ladder]:
        return [ladder for ladder in self.ladders if kind is None or self._problem.covers[kind, ladder.margin]]

    def _counts(self, kind: int | None) -> bool:
        """Whether counting is all there is, or is good enough."""
        along = self._along(kind)
        return not along or any(ladder.trouble for ladder in along) or _event(kind)(self.ordinary).sum() >= ENOUGH

    def _parts(self, kind: int | None) -> list[tuple[Ladder, Array]]:
        """Each ladder that reached its limit, and the weights of its last runs.

        A run that is past several limits could be found along each, so it is shared between them.
        """
        reached, parts = [ladder for ladder in self._along(kind) if ladder.reached], []
        for ladder in reached:
            flown = ladder.levels[-1].flown
            past = (flown.margins[:, [each.margin for each in reached]] < 0).sum(1)
            parts.append((ladder, (_event(kind)(flown) & ladder.beyond()) / np.maximum(past, 1)))
        return parts

    def _at_least(self, event: Callable[[Flown], Array]) -> float:
        """The best lower bound on an event from the scouts, or from the last level of a sound ladder."""
        bounds = [self._scouts.at_least(event) if self._scouts else 0.0]
        for level in (ladder.levels[-1] for ladder in self.ladders if not ladder.trouble):
            if families(shares := level.shares(event(level.flown))) >= FEWEST_FAMILIES:
                bounds.append(descended(shares).bounds[0])
        return max(bounds)


def _event(kind: int | None) -> Callable[[Flown], Array]:
    return lambda flown: np.asarray(flown.flags.any(1)) if kind is None else flown.flags[:, kind]
