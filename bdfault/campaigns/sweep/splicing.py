"""Putting fault blocks into a fresh copy of a diagram."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block
from bdsim.blocks.sinks import Null
from bdsim.components import Clock
from bdsim.connect import StartPlug

from bdfault.blocks import _bdsim
from bdfault.blocks._base import ElementBlock, Ports
from bdfault.blocks._fault import FaultBlock
from bdfault.blocks._wiring import Signal, Wiring, width_of
from bdfault.blocks.sensors import Sensor_Channel
from bdfault.campaigns.asking import Builder
from bdfault.campaigns.sweep.channels import Input, Site, Where, filters, find_channels
from bdfault.core.elements.element import Element, Step
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise
from bdfault.engines.signals import compiled, row_clock


@dataclass(frozen=True)
class Splice:
    """A fault block, and the channel that it goes on."""

    name: str
    block: type[FaultBlock]
    channel: str
    settings: Mapping[str, Any]
    told: bool  # whether it loses samples of which the estimators are told


@dataclass(frozen=True)
class Spliced:
    """Called, it builds the diagram with these faults in it."""

    make: Builder
    where: Where
    splices: tuple[Splice, ...]

    def __call__(self, **drawn: Any) -> BlockDiagram:
        bd = compiled(self.make(**drawn))
        channels, tails, losing = find_channels(bd, self.where), dict[Site, Signal](), dict[Site, list[Any]]()
        clocks = {channel.site: clock_at(bd, channel.site) for channel in channels.values()}
        for splice in self.splices:
            site, number = (channel := channels[splice.channel]).site, channel.number
            settings = {**splice.settings, "channels": number, "name": splice.name, "bd": bd}
            settings |= {"validity": True} if splice.told and site in losing else {}
            block: Any = splice.block(clocks[site], **settings)
            _connect(bd, tails.get(site, site.signal), (block, 0))
            if splice.told:
                if site in losing:
                    _connect(bd, _valid(losing[site][-1]), (block, 1))
                losing.setdefault(site, []).append(block)
            elif "valid" in splice.block.outlabels:  # a lost command is no news for the estimator
                _connect(bd, _valid(block), (Null(name=f"{splice.name}, untold", bd=bd), 0))
            tails[site] = block, 0
        for site, tail in tails.items():
            _move(bd, site.ends, tail)
        if losing:
            _tell_estimators(compiled(bd), [chain[-1] for chain in losing.values()])
        return bd


def clock_at(bd: BlockDiagram, site: Site) -> Clock:
    """That of the nearest of our blocks: a plant that it drives, or one that it comes from."""
    wiring = Wiring(bd)
    behind = wiring.upstream([site.signal], lambda signal: wiring.inputs(signal[0]))
    near = [site.signal[0], *(block for block, _ in (*site.ends, *behind))]
    ours = (_bdsim.clock_of(block) for block in near if isinstance(block, ElementBlock))
    return next(ours, None) or row_clock(bd, [])


def _tell_estimators(bd: BlockDiagram, dropouts: list[Block]) -> None:
    """Take the lost samples out of each estimator's validity.

    A SENSOR_CHANNEL on the way is told in its place, so that the news is as late as the sample would have been.
    """
    wiring, passed_on = Wiring(bd), {block: np.zeros(width_of((block, 0)), bool) for block in dropouts}
    lines = [block for block in bd.blocklist if isinstance(block, Sensor_Channel) and _bdsim.consumers(*_valid(block))]
    lines.sort(key=lambda line: len(wiring.chain((line, 0))))
    reaches = {block: wiring.faults_on(wiring.inputs(block)[:1]) for block in (*lines, *filters(bd))}
    for block, reach in reaches.items():
        ports = dict(zip(_bdsim.port_names(block, outputs=False), wiring.inputs(block), strict=True))
        port = "valid_in" if block in lines else "valid"
        valid = ports.get(port)
        for dropout in dropouts:
            if dropout not in reach or not (flags := reach[dropout] & ~passed_on[dropout]).any():
                continue
            passed_on[dropout] |= flags.any(0) & (block in lines)
            name = f"valid for {block.name} after {dropout.name}"
            gate = _Gate(_bdsim.clock_of(dropout), flags, valid is not None, name=name, bd=bd)
            for place, signal in enumerate([_valid(dropout), *([valid] if valid else [])]):
                _connect(bd, signal, (gate, place))
            valid = gate, 0
        if valid and port in ports:
            _move(bd, [(block, list(ports).index(port))], valid)
        elif valid:
            _connect(bd, valid, (block, _add_port(bd, block, port)))


def _add_port(bd: BlockDiagram, block: Any, name: str) -> int:
    """Give a block the port that ``validity=True`` would have, and say which it is."""
    if "validity" not in getattr(block, "settings", ()):
        raise ValueError(f"{block.name!r} has no port `valid` to tell it of lost samples: leave out 'dropout'")
    block._adopt(block.settings | {"validity": True})
    names = list(block.inputs(block.settings))
    block.nin, place = len(names), names.index(name)
    block.inport_names(names)
    for wire in bd.wirelist:
        if wire.end.block is block and (port := cast(int, wire.end.port)) >= place:
            wire.end = block[port + 1]
    return place


def _valid(block: Block) -> Signal:
    return block, _bdsim.port_names(block, outputs=True).index("valid")


def _connect(bd: BlockDiagram, signal: Signal, end: Input) -> None:
    bd.connect(signal[0][signal[1]], end[0][end[1]])


def _move(bd: BlockDiagram, ends: Sequence[Input], signal: Signal) -> None:
    for wire in bd.wirelist:
        if (wire.end.block, wire.end.port) in ends:
            wire.start = StartPlug(*signal)


class _Gating(Element):
    def __init__(self, reach: Array) -> None:
        self._reach = reach.T.astype(float)

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        kept = 1.0 * ((1 - inputs[0]) @ self._reach == 0)
        return state, (kept * inputs[1] if len(inputs) > 1 else kept,)


class _Gate(ElementBlock):
    """A block's validity, less the channels that are made from a lost sample."""

    nin = 1
    nout = 1
    outlabels = ("valid",)

    def __init__(self, clock: Clock, reach: Array, chained: bool, **blockargs: Any) -> None:
        super().__init__(clock, {"reach": reach, "chained": chained}, **blockargs)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        theirs, ours = np.shape(settings["reach"])
        return {"kept": ours} | ({"valid_in": theirs} if settings["chained"] else {})

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        return _Gating(settings["reach"])
