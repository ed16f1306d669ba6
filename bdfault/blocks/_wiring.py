"""Following a measurement back along the wires: to the true state behind it, and to the faults on each channel."""

import warnings
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block
from bdsim.blocks.sampled import ZOH, Anoise_S, Mnoise_S

from bdfault.blocks._bdsim import Signal, port_names
from bdfault.blocks._roles import Estimates, Measures, Moves, Passes, Strikes, role_of
from bdfault.blocks._routing import routes
from bdfault.blocks._timing import timing_of
from bdfault.core.numerics.linalg import Array

Reach = dict[Block, Array]  # for each fault block, a flag for each pair of a signal's channel and its own

_WITHOUT_DYNAMICS = (ZOH, Anoise_S, Mnoise_S)


class Wiring:
    """The wires of a diagram that is compiled, or far enough into compiling to have no subsystems left."""

    def __init__(self, bd: BlockDiagram) -> None:
        self._inputs: dict[Any, list[Any]] = {block: [] for block in bd.blocklist}
        for wire in sorted(bd.wirelist, key=attrgetter("end.port")):
            self._inputs[wire.end.block].append((wire.start.block, wire.start.port))

    def inputs(self, block: Block) -> list[Signal]:
        return self._inputs[block]

    def upstream(self, signals: Iterable[Signal], behind: Callable[[Signal], list[Signal]]) -> list[Signal]:
        """These signals and all that ``behind`` leads back to, first inputs first."""
        found: dict[Signal, None] = {}
        waiting = list(signals)[::-1]
        while waiting:
            if (signal := waiting.pop()) not in found:
                found[signal] = None
                waiting += behind(signal)[::-1]
        return list(found)

    def chain(self, signal: Signal) -> list[Signal]:
        """A measurement and the signals that it is made from, back to the sensors, or to the plant if it has none."""
        return self.upstream([signal], lambda s: [] if self._is_plant(s[0]) else self._sources(s))

    def is_measured(self, signal: Signal) -> bool:
        """Whether a signal comes through a sensor, noise or a fault, and is not what a sensor takes for the truth."""
        if any(role_of(block, Measures) and inputs[:1] == [signal] for block, inputs in self._inputs.items()):
            return False
        chain = (each for each in self.chain(signal) if not role_of(each[0], Estimates))
        return any(passes(each) or role_of(each[0], Measures) for each in chain)

    def true_states(self, signal: Signal, states: int) -> list[Signal]:
        """The true states of that size which a measurement is made from."""
        found = []
        for block, port in self.chain(signal):
            if (sensor := role_of(block, Measures)) and sensor.sees.shape[1] == states:
                found += [self._laid_on(state)[-1] for state in self.inputs(block)[:1]]
            elif role_of(block, Moves) == Moves(states) and port == 0:
                found.append((block, port))
        return list(dict.fromkeys(found))

    def faults_on(self, signals: list[Signal]) -> Reach:
        """The faults that falsify each channel of some measurements of one width. The diagram must be compiled."""
        found: Reach = {}
        for signal in signals:
            self._trace(signal, np.eye(width_of(signal), dtype=bool), found, ())
        for signal in signals:
            self._warn_of_lags(signal, found)
        return found

    def _trace(self, signal: Signal, flags: Array, found: Reach, path: tuple[Signal, ...]) -> None:
        block, port = signal
        if signal in path or not flags.any():
            return
        if role_of(block, Strikes) and port == 0:
            found[block] = found.get(block, False) | flags
        if sensor := role_of(block, Measures):
            for fault, _ in self._laid_on(self.inputs(block)[0])[:-1]:
                found[fault] = found.get(fault, False) | flags @ sensor.sees
        sources = self._sources(signal)
        if not sources or self._is_plant(block):
            return
        if passes(signal) and width_of(sources[0]) == flags.shape[1]:
            links = [np.eye(flags.shape[1], dtype=bool)]
        elif not self._has_fault(signal):
            return
        elif (known := routes(block, port)) is not None:
            links = known
        else:
            warnings.warn(
                f"cannot tell which channels pass through {block.name!r}, so a fault before it counts as one on all "
                "of them, and no blame for these is scored as wrong: put the fault after that block",
                stacklevel=2,
            )
            links = [np.ones((flags.shape[1], width_of(source)), bool) for source in sources]
        for source, link in zip(sources, links, strict=False):
            self._trace(source, flags @ link, found, (*path, signal))

    def _has_fault(self, signal: Signal) -> bool:
        chain = [block for block, _ in self.chain(signal)]
        sensed = [self.inputs(block)[0][0] for block in chain if role_of(block, Measures)]
        return any(role_of(block, Strikes) for block in chain + sensed)

    def _warn_of_lags(self, signal: Signal, found: Reach) -> None:
        """A fault between two blocks with dynamics may follow an actuator's lag, or come before a sensor's."""
        for plant in (block for block, _ in self.chain(signal) if self._is_plant(block)):
            for fault, port in (each for source in self.inputs(plant) for each in self.chain(source)):
                if not role_of(fault, Strikes) or fault in found or timing_of(fault) != "instant":
                    continue
                if any(_has_dynamics(block) for block, _ in self.chain((fault, port))):
                    warnings.warn(
                        f"{plant.name!r} is taken for the plant, so {fault.name!r} is scored as an actuator's fault. "
                        f"If it is a sensor's, put it after {plant.name!r}; if not, measure the plant with a SENSOR",
                        stacklevel=2,
                    )

    def _sources(self, signal: Signal) -> list[Signal]:
        """What a signal is made from. A sensor, a plant and an estimate each start afresh."""
        block = signal[0]
        if passes(signal):
            return self.inputs(block)[:1]
        return [] if any(role_of(block, kind) for kind in (Measures, Moves, Estimates)) else self.inputs(block)

    def _is_plant(self, block: Block) -> bool:
        """Dynamics that say nothing of themselves are the plant, unless they only filter what was measured."""
        if not _has_dynamics(block):
            return False
        before = [source for source, _ in self.upstream(self.inputs(block), self._sources)]
        return block in before or not any(role_of(source, kind) for source in before for kind in (Measures, Moves))

    def _laid_on(self, signal: Signal) -> list[Signal]:
        """The faults between a plant and a sensor's input, and then the true state. Other faults shape that truth."""
        line = self.upstream([signal], lambda s: self.inputs(s[0])[:1] if role_of(s[0], Strikes) else [])
        return line if role_of(line[-1][0], Moves) or line[-1][0].blockclass == "continuous" else [signal]


def width_of(signal: Signal) -> int:
    return int(np.size(signal[0].outport_value(signal[1])))


def passes(signal: Signal) -> bool:
    """Whether this output stands for its block's first input, channel by channel."""
    role = role_of(signal[0], Passes)
    return role is not None and port_names(signal[0], outputs=True)[signal[1]] in role.outputs


def _has_dynamics(block: Block) -> bool:
    declared = any(role_of(block, kind) for kind in (Passes, Measures, Moves, Estimates))
    return block.hasstate and not declared and not isinstance(block, _WITHOUT_DYNAMICS)
