"""The fault-tolerant filter: it weighs a bank of suspicions, excludes a sensor once sure, and takes it back."""

from typing import NamedTuple

import numpy as np

from bdfault.core.estimators import gaussian
from bdfault.core.estimators.base import Estimate, Estimator, group_rows, report
from bdfault.core.estimators.fault_tolerant.explanation import OUTLIER
from bdfault.core.estimators.fault_tolerant.suspect_bank import FAULT_PRIOR, Members, Outcome, SuspectBank
from bdfault.core.estimators.gaussian import Gaussian
from bdfault.core.models.model import Model
from bdfault.core.models.structure import can_do_without
from bdfault.core.models.view import View
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array, apply, diagonal, sandwich

# Evidence is the logarithm of a likelihood ratio against "all sensors are healthy".
_PRIOR_ODDS = -11.0  # of a fault on one channel
_SURE = 22.0  # the lead over every other member at which a channel is excluded
_GIVE_UP = -1.5  # a suspect with less evidence starts afresh, as in Page's test
_PATIENCE = 15.0
_MOST_EVIDENCE = 40.0  # so that an unresolved suspicion fades once the fault has gone
_ERRATIC = 16.0  # outliers, less two for each good sample, that exclude a channel whose error follows no pattern
_RECOVERED = 15.0  # evidence of health, against a bias of one sigma either way, that brings a channel back


class FaultTolerantState(NamedTuple):
    members: Members  # each array with a leading axis of members
    evidence: Array  # (members,)
    excluded: Array  # (channels,)
    recovery: Array  # (channels, 2)
    strikes: Array  # (channels,)


class FaultTolerant(Estimator):
    """Follows disturbances, sets outliers aside, and excludes a faulty sensor until it recovers."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._spare: dict[bytes, Array] = {}
        self._bank = SuspectBank(model, np.flatnonzero(self._dispensable(np.zeros(model.n_outputs, bool))))

    def start(self) -> FaultTolerantState:
        m, members = self.model.n_outputs, self._bank.start()
        return FaultTolerantState(members, np.zeros(len(members.x)), np.zeros(m, bool), np.zeros((m, 2)), np.zeros(m))

    def start_extra(self) -> dict[str, Array]:
        m, p = self.model.n_outputs, self.model.n_disturbances
        return {"health": np.ones(m), "excluded": np.zeros(m), "outlier": np.zeros(m), "disturbance": np.zeros(p)}

    def update(
        self, state: FaultTolerantState, view: View, y: Array, Bu: Array | float
    ) -> tuple[FaultTolerantState, Estimate]:
        template = self._template[0]
        shape = np.broadcast_shapes(state.evidence.shape[:-1], y.shape[:-1], np.shape(Bu)[:-1])
        runs, count = shape[0] if shape else 1, len(template.evidence)
        if state.evidence.shape[:-1] != (runs,):
            state = tree.map_leaves(lambda leaf: np.asfortranarray(np.broadcast_to(leaf, (runs, *leaf.shape))), state)

        def for_each_member(value: Array) -> Array:
            return np.tile(np.broadcast_to(value, (runs, value.shape[-1])).T, count).T

        flat = tree.map_leaves(lambda leaf: leaf.reshape(runs * count, *leaf.shape[2:], order="F"), state.members)
        drive = Bu if isinstance(Bu, float) else for_each_member(Bu)
        outcome = self._bank.step(
            flat, view, for_each_member(y), drive, for_each_member(state.excluded[:, view.channels])
        )
        outcome = tree.map_leaves(lambda leaf: leaf.reshape(runs, count, *leaf.shape[1:], order="F"), outcome)
        state, out = self._judge(state, outcome, view, y)
        if shape:
            return state, out
        return tree.map_leaves(lambda leaf: leaf[0], (state, out))

    def _judge(
        self, state: FaultTolerantState, outcome: Outcome, view: View, y: Array
    ) -> tuple[FaultTolerantState, Estimate]:
        members, suspects, n = outcome.members, self._bank.suspects, self.model.n_states
        possible = self._possible(state.excluded)
        evidence = (state.evidence + (outcome.cost[:, :1] - outcome.cost) / 2) * possible
        evidence[:, 1:] -= np.maximum(evidence.max(-1, keepdims=True) - _MOST_EVIDENCE, 0.0)
        odds = np.where(possible, evidence + _PRIOR_ODDS, -np.inf)
        odds[:, 0] = 0.0
        weights = gaussian.normalise(odds)
        parts = [Gaussian(members.x[:, j, :n], members.P[:, j, :n, :n]) for j in range(weights.shape[1])]
        x, P = gaussian.merge(weights, parts)

        recovery = self._recovery(state, view, y, Gaussian(x, P))
        excluded = state.excluded & ~(recovery > _RECOVERED).all(-1)
        # A suspect with a large bias has just explained a jump in its own way, and gets time to be proved right.
        afresh = (evidence < _GIVE_UP - np.minimum(members.x[..., -1] ** 2, _PATIENCE)) & possible
        lead = _lead(np.where(possible, evidence, -np.inf))
        outlier = 1.0 * ((outcome.outlier * weights[..., None]).sum(1) > 0.5)
        strikes = np.clip(state.strikes + view.spread(3 * outlier - 2), 0.0, _ERRATIC) * ~excluded
        for j, channel in enumerate(suspects, 1):
            faulty = (lead[:, j] > _SURE) | (strikes[:, channel] >= _ERRATIC) & possible[:, j]
            if (rows := np.flatnonzero(faulty & ~afresh[:, 0])).size:  # one channel at a time
                for leaf in members:
                    leaf[rows, 0] = leaf[rows, j]
                members.debt[rows, 0, channel] = 0.0
                excluded[rows, channel] = afresh[rows] = True
        afresh[(state.excluded & ~excluded).any(-1)] = True  # members that were out of the race are back in it
        _restart(members, afresh)
        evidence[afresh] = 0.0

        health = np.ones(excluded.shape, order="F")
        health[:, suspects] -= weights[:, 1:]
        extra = {
            "health": health * ~excluded,
            "excluded": 1.0 * excluded,
            "outlier": view.spread(outlier),
            "disturbance": (members.x[..., n:-2] * weights[..., None]).sum(1),
        }
        ignored, best = state.excluded[:, view.channels], (np.arange(len(x)), weights.argmax(-1))
        prior = Gaussian(
            *(np.asfortranarray(a[best]) for a in (outcome.prior.x[..., :n], outcome.prior.P[..., :n, :n]))
        )
        dof = (~ignored).sum(-1) - (np.linalg.matrix_rank(view.F) if view.F.size else 0)
        out = report(view, x, P, *self._bank.residual(prior, view, y, ignored), dof, **extra)
        return FaultTolerantState(members, evidence, excluded, recovery * excluded[..., None], strikes), out

    def _recovery(self, state: FaultTolerantState, view: View, y: Array, belief: Gaussian) -> Array:
        """Two CUSUMs for each excluded channel, of "healthy" against "a sigma high" and "a sigma low"."""
        if not state.excluded.any():
            return state.recovery
        variance = diagonal(sandwich(view.C, belief.P) + view.R) + 1e-300
        z = ((y - apply(view.C, belief.x)) / np.sqrt(variance))[..., None]
        gained = np.where(z * z > OUTLIER, -1.0, 0.5 + z * np.array([-1.0, 1.0]))
        recovery = state.recovery.copy(order="F")
        recovery[:, view.channels] = np.clip(recovery[:, view.channels] + gained, 0.0, 2 * _RECOVERED)
        return recovery

    def _possible(self, excluded: Array) -> Array:
        """Which members stand for a channel that could still be spared."""
        possible = np.ones((len(excluded), len(self._bank.suspects) + 1), bool, order="F")
        if excluded.any():
            for runs in group_rows(excluded):
                possible[runs, 1:] = self._dispensable(excluded[runs[0]])[self._bank.suspects]
        return possible

    def _dispensable(self, excluded: Array) -> Array:
        key = excluded.tobytes()
        if key not in self._spare:
            self._spare[key] = can_do_without(self.model.at(1), excluded)
        return self._spare[key]


def _lead(evidence: Array) -> Array:
    """How far each member is ahead of the runner-up. The healthy one, at zero, is always in the race."""
    if evidence.shape[-1] < 2 or evidence.max() < _SURE:
        return np.zeros_like(evidence)
    return evidence - np.sort(evidence, axis=-1)[:, -2:-1]


def _restart(members: Members, afresh: Array) -> None:
    """Make these members copies of the first, with a new bias."""
    rows, which = np.nonzero(afresh)
    for leaf in members:
        leaf[rows, which] = leaf[rows, 0]
    members.x[rows, which, -2:] = members.P[rows, which, -2:] = members.P[rows, which, :, -2:] = 0.0
    members.P[rows, which, -2:, -2:] = FAULT_PRIOR
