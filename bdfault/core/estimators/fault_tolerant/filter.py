"""The fault-tolerant filter: one tick, from the samples to the verdict and the outputs."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from bdfault.core.estimators.base import Estimate, Estimator, Whitened
from bdfault.core.estimators.fault_tolerant import blend, frozen, jumps, members, restarts, spikes, verdict
from bdfault.core.estimators.fault_tolerant.bank import CALM, TOP, Bank, Gains, Sample, of_member, through
from bdfault.core.estimators.fault_tolerant.fit import Fit
from bdfault.core.estimators.fault_tolerant.spare import Spare
from bdfault.core.estimators.fault_tolerant.state import Memory, State, start_state, where
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments, tree
from bdfault.core.numerics.linalg import Array

RISK = 1e-6
NO_BOUND = 1e30  # the protection level while the model does not fit, since a wire cannot carry infinity
_LARGEST = 1e60  # sigmas, to which a sample is cut so that no power of it overflows


class FaultTolerant(Estimator):
    """Follows disturbances, sets outliers aside, excludes a faulty sensor until it recovers, and bounds its error."""

    takes_stacks = True
    _passes = 3  # so that the error of a first linearisation is not laid on a sensor

    def __init__(
        self,
        model: Model,
        *,
        false_alarm: float = 1e-6,
        risk: float = RISK,
        tolerance: float = 2.0,
        correlation: float = 0.8,
    ) -> None:
        super().__init__(model)
        self._fit = Fit(
            model.n_outputs,
            arguments.number(false_alarm, "false_alarm", 1e-12, 1e-2),
            arguments.number(tolerance, "tolerance", 1, 2.5),
            arguments.number(correlation, "correlation", 0, 0.95),
        )
        self._k = float(-ndtri(arguments.number(risk, "risk", 1e-15, 0.5) / 2))
        self._bank, self._spare = Bank(model.at(1), model._constants), Spare(model.at(1))
        self._blank = start_state(*self._bank.start(model.x0, model.P0), self._fit)

    def start(self) -> State:
        return tree.map_leaves(lambda leaf: leaf.T[0], self._blank)

    def start_extra(self) -> dict[str, Array]:
        m, p = self.model.n_outputs, self.model.n_disturbances
        return {
            "health": np.ones(m),
            "excluded": np.zeros(m),
            "outlier": np.zeros(m),
            "disturbance": np.zeros(p),
            "misfit": np.zeros(1),
            "protection": self._k * np.sqrt(self.model.P0.diagonal()),
        }

    def about(self, state: State) -> tuple[Array, Array | None]:
        x, d = np.split(state.memory.estimate, [self._bank.n], axis=-1)
        return x, d

    def _step_alike(self, state: State, k: int, y: Array, u: Array | None, valid: Array | None) -> tuple[Any, Estimate]:
        """Repeats are counted on the samples as they came, since taking off ``D u`` or a linearisation hides them."""
        old = state.memory.repeats
        repeats = frozen.count_repeats(old, y / self._bank.sigma[:, 0])
        memory = state.memory._replace(repeats=repeats if valid is None else where(valid, repeats, old))
        return super()._step_alike(state._replace(memory=memory), k, y, u, valid)

    def update(self, state: State, view: View, y: Array, Bu: Array | float) -> tuple[State, Estimate]:
        runs = np.broadcast_shapes(state.memory.gross.shape[:-1], y.shape[:-1], np.shape(Bu)[:-1])
        count = runs[0] if runs else 1

        def runs_last(leaf: Array, blank: Array, width: int = 1) -> Array:
            return leaf.T if leaf.ndim == blank.ndim else np.repeat(leaf.T[..., None], width, axis=-1)

        def runs_first(leaf: Array) -> Array:
            return leaf.T if runs and leaf.shape[-1] == count else leaf.T[0]

        column = self._blank.memory.gross
        memory = tree.map_leaves(lambda leaf, blank: runs_last(leaf, blank, count), state.memory, self._blank.memory)
        y = runs_last(view.spread(y), column, count).clip(-_LARGEST * self._bank.sigma, _LARGEST * self._bank.sigma)
        Bu = np.zeros((1, 1)) if isinstance(Bu, float) else runs_last(Bu, column)
        now = Sample(view.whole, np.ascontiguousarray(y), Bu, view.spread(np.ones(len(view.R)))[:, None] > 0)
        state, out, W = self._tick(State(memory, *tree.map_leaves(runs_last, state[1:], self._blank[1:])), now)
        state, out = tree.map_leaves(runs_first, (state, out))
        return state, out if W is None else Whitened.of(out, runs_first(W.swapaxes(0, 1)))

    def _tick(self, state: State, now: Sample) -> tuple[State, Estimate, Array | None]:
        bank, fit, old = self._bank, self._fit, state.memory
        retired, noise = old.retired > 0, fit.noise(old.levels)
        gains = bank.gains(state.root, now, retired)

        # Each channel by itself, and then every filter.
        spiking, spiky = spikes.follow(old.spikes, now.y / bank.sigma)
        if not now.measured.all():
            spiking, spiky = where(now.measured, (spiking, spiky), (old.spikes, False))
        still = old.repeats.surprise > fit.threshold / 2
        clean = now._replace(y=spikes.replaced(bank, gains, old.members.x, now, spiking, spiky)) if spiky.any() else now
        quiet = blend.at_rest(old.unrest)
        new, step, r = members.advance(old.members, bank, fit, gains, now, clean, retired, noise.single, quiet)

        # The verdict.
        strain, calm_strain, refuted = members.tested(new.record, step, fit, noise)
        if still.any():
            refuted |= ~bank.left_out @ (still & ~retired)
        usable = self._spare(retired)
        evidence = verdict.Evidence(
            strain, calm_strain, refuted, new.record.energy, usable, state.trial.left.max(0) > 0
        )
        episode = verdict.judge(old.episode, evidence, fit.threshold, fit.doubt)
        chances, trust = verdict.weigh(episode, evidence, gains.stakes, fit.threshold, fit.doubt)
        leader, named, excluded = trust.argmax(0), episode.named.any(0), episode.named[1:] | retired

        # The outputs.
        x, P, unrest = blend.blend(new.x, step.move, gains, trust, leader, old.unrest, noise.single.max(0), bank.n)
        residual, weight, dof, W = self._residual(gains, now, r[TOP], step.move[TOP], leader * named, excluded)
        aside = of_member(step.aside, leader)
        extra = {
            "health": (1 - chances[1:]) * ~excluded,
            "excluded": 1.0 * excluded,
            "outlier": 1.0 * (aside | (clean.y != now.y)),
            "disturbance": x[bank.n :],
            "misfit": 1.0 * episode.misfit[None],
            "protection": self._protection(x[: bank.n], new.raw, gains, noise.single, episode),
        }
        out = Estimate(x[: bank.n], P, residual + (now.y - clean.y), weight, dof, extra)

        # What is remembered. A channel that is left out is held against the leader, to see whether it has recovered.
        suspect = bank.left_out[leader].T
        off = still | (members.disagree(new, gains, now, leader, noise.single) if (suspect | retired).any() else False)
        astray, heard = (off & suspect).any(0), (now.measured & (suspect | (leader == 0))).any(0)
        trusted = (leader > 0) | (episode.hold == 0) | (strain.min(0) > fit.threshold / 2)
        means, scores = of_member(new.record.sums.means, leader, 1), of_member(step.scores[TOP], leader)
        lost = (episode.refuted | (strain > 2 * fit.threshold) | members.locked(new.record)) & ~episode.named
        gross, jumped = jumps.count_gross(old.gross, step.scores[CALM, 0], now.measured)
        memory = Memory(
            members.open_gates(new, lost, step.worst),
            fit.learn(old.levels, means, scores, aside, trusted),
            verdict.prolong(episode, evidence, astray, heard, fit.doubt),
            verdict.wait(old.retired, off, now.measured) * retired,
            unrest,
            old.repeats,
            spiking,
            gross,
            x,
        )
        if (astray & named).any():  # so that the others are ready when the channel comes back
            wrong = astray & named & episode.refuted & ~episode.named
            members.follow(memory.members, leader, wrong, self._blank.memory.members.record)
        state = State(memory, gains.root, state.trial)
        if (second := (episode.named & refuted).max(0)).any():
            state = restarts.retire(state, self._blank, leader, second)
        jumped |= now.measured & (lost | ~usable).all(0)
        if jumped.any() or evidence.on_trial.any():
            signs = jumps.Signs(jumped, r[CALM, 0] * now.measured, (usable & (calm_strain < fit.threshold))[1:].max(0))
            state = restarts.try_afresh(state, self._blank, bank, clean, noise.single, fit.loud, signs)
        return state, out, W

    def _protection(self, x: Array, raw: Array, gains: Gains, noise: Array, episode: verdict.Episode) -> Array:
        """If at most one sensor lies, a member that has not been refuted is sound, and the truth is near it."""
        bounds = np.abs(raw[:, : len(x)] - x)
        bounds += np.sqrt(gains.variance[TOP, :, : len(x)]) * (self._k * np.sqrt(noise.max(0)))
        bounds *= (episode.named | ~episode.refuted)[:, None]
        return np.where(episode.misfit, NO_BOUND, bounds.max(0))

    def _residual(
        self, gains: Gains, now: Sample, r: Array, move: Array, member: Array, excluded: Array
    ) -> tuple[Array, Array, Array, Array | None]:
        """A top member's residual less what d explains, its weight and degrees of freedom, and a root if need be."""
        explained = through(now.M.C @ now.M.E, of_member(move[:, self._bank.n :], member))
        weight = of_member(gains.maps[TOP, :, self._bank.size :], member)
        if excluded.any():
            weight = weight * (~excluded & ~excluded[:, None])
        W = None if gains.wide_whitener is None else of_member(gains.wide_whitener, member) * ~excluded
        return (of_member(r, member) - explained) * now.measured, weight, of_member(gains.dof, member).astype(int), W
