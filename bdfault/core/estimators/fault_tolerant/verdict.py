"""From the members' tests to whom to believe, and whom to name."""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators.fault_tolerant.bank import ANY
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array

PATIENCE = 32.0  # good samples that end an episode, or bring a channel back
_ORDINARY = 9.0  # a strain of up to three sigmas counts for nothing
_NEGLIGIBLE = 14.0  # a member that costs this much more than the best gets no weight, however far off it is
_STEEPNESS = 3.0  # so that member 0 goes from trusted to dropped within a sigma of the doubt
_SLIGHT = 0.01  # a share that member 0 does not keep, since it may be off by any amount
_CLEAR_LEAD = 25.0  # times less energy than any other, by which a member stands out even on a wrong model
# A member that Kitanidis's filter could not run ends up resting on its drowned channel, with stakes of about ANY².
_DIVERGED = ANY**1.5
_USUAL_MEMORY, _ONSET_KEPT = 64.0, 0.97


class Evidence(NamedTuple):
    """This tick's, for each member."""

    strain: Array
    calm_strain: Array  # of the rung that assumes no disturbance
    refuted: Array
    energy: Array  # of its worst score, not capped
    usable: Array  # whether no state is lost without its channel
    on_trial: Array  # for the run: whether a jump of the state is being tried as the cause


class Episode(NamedTuple):
    """What is remembered for as long as member 0 is in trouble, since a wrong member may in time absorb a fault."""

    hold: Array  # good samples still needed to end it
    peak: Array  # each member's greatest strain
    calm_peak: Array
    calm_usual: Array  # the calm strain from before it began, which is the disturbance's doing
    coincidence: Array  # each suspect's cost for needing more of a new disturbance than another, at its greatest
    refuted: Array
    named: Array
    misfit: Array


def start_episode(members: int) -> Episode:
    zeros, flags = np.zeros((members, 1)), np.zeros((members, 1), bool)
    return Episode(zeros[0], zeros, zeros, zeros, zeros[1:], flags, flags, flags[0])


def _trouble(strain: Array) -> Array:
    """Member 0's strain. With no fault every member is sound, so one that feels it more may add to it."""
    return np.minimum(strain.max(0), 2 * strain[0])


def judge(old: Episode, now: Evidence, threshold: float, doubt: float) -> Episode:
    going = old.hold > 0
    kept = going & ~old.misfit
    peak = np.maximum(old.peak * kept, now.strain)
    # A disturbance that would have begun just as the trouble did is the more of a coincidence, and counts double.
    calm_peak = np.maximum(old.calm_peak * np.where(kept, 1.0, _ONSET_KEPT), now.calm_strain * (2 - kept))
    peak[0] = np.maximum(peak[0], _trouble(now.strain))
    usual = old.calm_usual + ~going / _USUAL_MEMORY * (
        now.calm_strain.clip(max=4 * old.calm_usual + doubt) - old.calm_usual
    )
    refuted, named = now.refuted | old.refuted & kept, old.named & going
    if refuted[0].any():
        left = ~refuted & (peak < 2 * threshold)
        alone = left & (left.sum(0) == 1) & (now.strain < doubt) & refuted[0]
        stands_out = refuted.all(0) & (now.energy * _CLEAR_LEAD < np.partition(now.energy, 1, axis=0)[1])
        named[1:] |= ((alone | stands_out) & now.usable & ~named.any(0) & ~now.on_trial)[1:]
    misfit = (refuted.all(0) | old.misfit & going) & ~named.any(0)
    # Once the fault is certain, that cost stays: a disturbance which comes later says nothing of who began it.
    needed = np.maximum(calm_peak / np.maximum(doubt, 4 * usual), 1.0)[1:]
    least = needed.min(0)
    coincidence = np.maximum(8 * np.log(needed / least) / least, old.coincidence * (kept & old.refuted[0]))
    return Episode(old.hold, peak, calm_peak, usual, coincidence, refuted, named, misfit)


def weigh(episode: Episode, now: Evidence, stakes: Array, threshold: float, doubt: float) -> tuple[Array, Array]:
    """Each member's probability of being the one that is right, and its weight in the estimate.

    ``stakes`` are the factors by which the members' variances exceed member 0's.
    """
    chances, undecided = 1.0 * episode.named, ~episode.named.any(0)
    chances[0] = undecided
    weights = chances.copy()
    at = np.flatnonzero(((_STEEPNESS * (episode.peak[0] - doubt) > -_NEGLIGIBLE) | episode.refuted[0]) & undecided)
    if len(at):
        episode, now, stakes = tree.map_leaves(lambda a: a[..., at] if a.shape[-1] > 1 else a, (episode, now, stakes))
        costs = _costs(episode, now.strain, threshold, doubt)
        behind = np.minimum(costs - costs.min(0), _NEGLIGIBLE)
        odds = np.exp(-behind / 2) * (behind < _NEGLIGIBLE)
        chances[:, at] = odds = odds / odds.sum(0)
        # A suspect gets only its lead over all the others together, so that a tie changes nothing. And the more that
        # would be lost without its channel, the surer the doubt must be.
        caution = (stakes - 1) * np.exp(np.minimum(doubt - episode.peak[0], 0.0) / 2)
        caution = np.where(episode.refuted[0], 0.0, np.where(stakes > _DIVERGED, np.inf, caution))
        lead = np.maximum(2 * odds - 1, 0.0) * now.usable / (1 + caution * (caution > _SLIGHT))
        lead[0] = 1 - lead[1:].sum(0)
        weights[:, at] = lead
    return chances, weights


def _costs(episode: Episode, strain: Array, threshold: float, doubt: float) -> Array:
    """−2 log of each member's probability, but for a constant."""
    # Once the fault is large, a wrong suspect that can show it does so plainly, and chance must not break a tie.
    now, ever = np.where(episode.refuted[0], [[doubt], [threshold]], [[_ORDINARY], [doubt]])
    costs = np.maximum(strain - now, 0.0) + np.maximum(episode.peak - ever, 0.0)
    costs[0] = _STEEPNESS * (episode.peak[0] - doubt)
    costs[episode.refuted] = np.inf
    # Of the suspects, one that needs less of a new disturbance is the likelier. That must not raise the doubt itself.
    favour = episode.coincidence
    best, favoured = (np.minimum(value.min(0), 1e300) for value in (costs[1:], costs[1:] + favour))
    costs[1:] += favour + (best - favoured)
    costs[0, episode.misfit] = -2 * _NEGLIGIBLE
    return costs


def prolong(episode: Episode, now: Evidence, astray: Array, heard: Array, doubt: float) -> Episode:
    """An episode begins a little short of the doubt, and lasts while the leading suspect's samples are ``astray``."""
    bad = astray | now.refuted[0] | (_trouble(now.strain) > 0.7 * doubt)
    return episode._replace(hold=wait(episode.hold, bad, heard))


def wait(hold: Array, bad: Array, measured: Array) -> Array:
    """A count of the good samples that are still needed. Each bad one adds two."""
    return np.clip(hold + np.where(bad, 2.0, -1.0 * measured), 0.0, PATIENCE)
