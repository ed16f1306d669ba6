"""The two ways in which the bank starts again, in some runs. Only these make the runs' covariances differ."""

import numpy as np

from bdfault.core.estimators.fault_tolerant import jumps
from bdfault.core.estimators.fault_tolerant.bank import Bank, Sample, of_member, put
from bdfault.core.estimators.fault_tolerant.members import Members
from bdfault.core.estimators.fault_tolerant.state import Memory, State, where
from bdfault.core.estimators.fault_tolerant.verdict import PATIENCE
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array


def retire(state: State, blank: State, leader: Array, runs: Array) -> State:
    """The member that was named has failed too. Go on from it, with its channel left out by every member."""
    memory, (x, raw, record) = state.memory, state.memory.members
    x, root = (np.where(runs, of_member(each, leader, 1)[:, None], each) for each in (x, state.root))
    memory = memory._replace(
        members=Members(x, np.where(runs, of_member(raw, leader), raw), record),
        retired=np.where(memory.episode.named[1:] & runs, PATIENCE, memory.retired),
    )
    return State(_forget(memory, blank.memory, runs), root, state.trial)


def try_afresh(
    state: State, blank: State, bank: Bank, now: Sample, noise: Array, loud: float, signs: jumps.Signs
) -> State:
    """Step the trials that are running, act on those that pass, and begin those that are due."""
    count = now.y.shape[-1]
    trial = tree.map_leaves(lambda leaf: np.array(np.broadcast_to(leaf, (*leaf.shape[:-1], count))), state.trial)
    going = trial.left.any(0)
    if (at := np.flatnonzero(going)).size:
        fresh = jumps.advance(bank, tree.map_leaves(lambda leaf: leaf[..., at], trial), now.of_runs(at), noise[:, at])
        needs_disturbance, fails = fresh.energy.max(1) > loud
        put(trial, at, fresh._replace(left=fresh.left * ~fails))
        # A sensor that explains it all by itself is likelier than a jump and a disturbance together.
        passed = np.zeros(count, bool)
        passed[at] = ~(fresh.left.any(0) | fails | needs_disturbance & signs.calm_suspect[at])
        if passed.any():
            state = _adopt(state, blank, trial, passed)
    if (at := np.flatnonzero(signs.channels.any(0) & ~going)).size:
        x = state.memory.members.x[..., at]
        fresh, fixed = jumps.begin(bank, x, signs.channels[:, at], signs.residual[:, at]), bank.constants
        # What is known of the parameters still holds, or they and a jump together could explain a sensor's bias.
        known = np.linalg.norm(state.root[:, :, fixed], axis=-2)
        fresh.root[:, :, fixed, fixed] = known[..., at] if known.shape[-1] > 1 else known
        put(trial, at, fresh)
    return state._replace(trial=trial if trial.left.any() else blank.trial)


def _adopt(state: State, blank: State, trial: jumps.Trial, passed: Array) -> State:
    memory, (x, raw, record) = state.memory, state.memory.members
    x, raw, root, moved = jumps.adopt(trial, passed, x, raw, state.root)
    memory = memory._replace(
        members=Members(x, raw, record),
        unrest=where(moved, blank.memory.unrest, memory.unrest),
        retired=memory.retired * ~moved,
    )
    return State(_forget(memory, blank.memory, moved), root, state.trial)


def _forget(memory: Memory, blank: Memory, runs: Array) -> Memory:
    members = memory.members._replace(record=where(runs, blank.members.record, memory.members.record))
    return memory._replace(members=members, episode=where(runs, blank.episode, memory.episode))
