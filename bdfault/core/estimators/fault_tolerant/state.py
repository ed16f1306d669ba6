"""What the filter carries from tick to tick."""

from typing import Any, NamedTuple

import numpy as np

from bdfault.core.estimators.fault_tolerant import blend, frozen, jumps, members, spikes, verdict
from bdfault.core.estimators.fault_tolerant.fit import Fit, Levels
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array


class Memory(NamedTuple):
    members: members.Members
    levels: Levels
    episode: verdict.Episode
    retired: Array  # for each channel that every member leaves out, the good samples that it still needs
    unrest: blend.Unrest
    repeats: frozen.Repeats
    spikes: spikes.Spikes
    gross: Array  # each channel's gross samples in a row
    estimate: Array  # the last one of [x; d], about which a nonlinear model is linearised


class State(NamedTuple):
    memory: Memory  # differs from run to run
    root: Array  # these two are shared by the runs for as long as they can be
    trial: jumps.Trial


def start_state(x: Array, root: Array, fit: Fit) -> State:
    rungs, m, size = len(x), x.shape[1] - 1, x.shape[2]
    memory = Memory(
        members.start_members(x, fit),
        fit.start_levels(),
        verdict.start_episode(m + 1),
        np.zeros((m, 1)),
        blend.start_unrest(rungs, size),
        frozen.start_repeats(m),
        spikes.start_spikes(m),
        np.zeros((m, 1)),
        x[0, 0],
    )
    return State(memory, root, jumps.no_trial(x, root, m))


def where(condition: Array, yes: Any, no: Any) -> Any:
    """``np.where`` for trees."""
    return tree.map_leaves(lambda a, b: np.where(condition, a, b), yes, no)
