"""Finding a diagram's sensor channels and actuators, and the wires on which a fault can be put for each."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block, SinkBlock
from bdsim.blocks.connections import Mux
from bdsim.blocks.sampled import Anoise_S, Mnoise_S

from bdfault.blocks import _bdsim
from bdfault.blocks._naming import Label, labels_of, model_of
from bdfault.blocks._roles import Estimates, Measures, Moves, role_of
from bdfault.blocks._wiring import Signal, Wiring, passes, width_of
from bdfault.core.numerics import arguments
from bdfault.engines.watching import find_watched

Input = tuple[Block, int]


class Site(NamedTuple):
    """Where faults go: after a signal, for those inputs that are to see them."""

    signal: Signal
    ends: tuple[Input, ...]


class Channel(NamedTuple):
    place: str  # "sensor" or "actuator"
    site: Site
    number: int  # among the channels of the site's signal
    label: Label
    address: str  # what it is called if its label does not tell it from the others
    noise: float = 0.0  # its sigma, if a model gives one


class Where(NamedTuple):
    """The signals that the user named, or ``None`` to find them."""

    sensors: Sequence[str] | None = None
    actuators: Sequence[str] | None = None


def find_channels(bd: BlockDiagram, where: Where) -> dict[str, Channel]:
    """Those of a compiled diagram, by name."""
    wiring = Wiring(bd)
    sensed = list(_sensors(bd, wiring))
    found = sensed if where.sensors is None else list(_named(bd, "sensor", where.sensors, sensed))
    driven = list(_actuators(bd, wiring, [channel.site.signal for channel in found + sensed]))
    found += driven if where.actuators is None else _named(bd, "actuator", where.actuators, driven)
    return _by_name(found)


def _by_name(found: list[Channel]) -> dict[str, Channel]:
    """A channel that was found twice, as when two estimators read it, is one. No two others share a name."""
    merged: dict[tuple[str, Signal, int], Channel] = {}
    for channel in found:
        first = merged.setdefault(key := (channel.place, channel.site.signal, channel.number), channel)
        ends = tuple(dict.fromkeys(first.site.ends + channel.site.ends))
        merged[key] = first._replace(site=Site(first.site.signal, ends))
    ways = [
        (c.label.name, c.address, f"{c.place} {c.site.signal[0].name}[{c.site.signal[1]}][{c.number}]")
        for c in merged.values()
    ]
    uses = collections.Counter(name for names in ways for name in set(names))
    names = [next(name for name in each if name and uses[name] == 1) for each in ways]
    return dict(zip(names, merged.values(), strict=True))


def filters(bd: BlockDiagram) -> list[Block]:
    """The estimators that read measurements."""
    return [block for block in bd.blocklist if (role := role_of(block, Estimates)) and not role.yardstick]


def _sensors(bd: BlockDiagram, wiring: Wiring) -> Iterator[Channel]:
    """Those of each SENSOR, and whatever else an estimator takes for a measurement."""
    for block in bd.blocklist:
        if role_of(block, Measures):
            site, first = _delivered((block, 0))
            yield from _channels("sensor", (block, 0), site, first, _sigmas(block, width_of((block, 0))))
    for block in filters(bd):
        yield from _unsensed(wiring, (block, 0), _sigmas(block, width_of(wiring.inputs(block)[0])))


def _unsensed(wiring: Wiring, end: Input, sigmas: Sequence[float]) -> Iterator[Channel]:
    signal = block, _ = wiring.inputs(end[0])[end[1]]
    if not any(role_of(source, Measures) for source, _ in wiring.chain(signal)):
        # A bare output of the plant is also the truth, which the fault must leave alone.
        site = _everywhere(signal) if wiring.is_measured(signal) else Site(signal, (end,))
        yield from _channels("sensor", signal, site, 0, sigmas)
    elif passes(signal):
        yield from _unsensed(wiring, (block, 0), sigmas)
    elif isinstance(block, Mux):
        edges = np.cumsum([0, *map(width_of, wiring.inputs(block))])
        for port in range(block.nin):
            yield from _unsensed(wiring, (block, port), sigmas[edges[port] : edges[port + 1]])


def _delivered(signal: Signal) -> tuple[Site, int]:
    """A measurement after its noise, channels and faults, and the number that its first channel has there."""
    first = 0
    while len(onward := [end for end in _bdsim.consumers(*signal) if not isinstance(end[0], SinkBlock)]) == 1:
        block, port = onward[0]
        if isinstance(block, Mux):
            first += sum(map(width_of, _bdsim.feeders(block)[:port]))
        elif port or role_of(block, Estimates) or not (passes((block, 0)) or isinstance(block, Anoise_S | Mnoise_S)):
            break
        signal = block, 0
    return _everywhere(signal), first


def _actuators(bd: BlockDiagram, wiring: Wiring, measured: list[Signal]) -> Iterator[Channel]:
    """The inputs of each PLANT. For a plant of other blocks, what leaves an ACTUATOR, or else an estimator's ``u``."""
    truly = [block for block in bd.blocklist if role_of(block, Moves) or role_of(block, Measures)]
    plants = [block for block in truly if role_of(block, Moves)]
    if signals := _inputs_named("u", wiring, plants):
        takers = {(block, port) for block in truly for port in range(block.nin)}
        sites = [Site(s, tuple(end for end in _bdsim.consumers(*s) if end in takers)) for s in signals]
    else:
        signals = [(block, 0) for block in bd.blocklist if block.type == "actuator"]
        told = _inputs_named("u", wiring, [block for block in bd.blocklist if role_of(block, Estimates)])
        sites = [site for signal in signals or told if (site := _towards_plant(wiring, signal, measured)).ends]
    for site in sites:
        yield from _channels("actuator", site.signal, site, 0, [0.0] * width_of(site.signal))


def _inputs_named(name: str, wiring: Wiring, blocks: list[Block]) -> list[Signal]:
    ports = [dict(zip(_bdsim.port_names(b, outputs=False), wiring.inputs(b), strict=True)) for b in blocks]
    return list(dict.fromkeys(each[name] for each in ports if name in each))


def _towards_plant(wiring: Wiring, signal: Signal, measured: list[Signal]) -> Site:
    """The inputs by which a signal reaches the sensors. An estimator goes on believing the command."""

    def behind(each: Signal) -> list[Signal]:
        return [] if each[0] is signal[0] or role_of(each[0], Estimates) else wiring.inputs(each[0])

    real = {block for block, _ in wiring.upstream(measured, behind) if not role_of(block, Estimates)}
    return Site(signal, tuple(end for end in _bdsim.consumers(*signal) if end[0] in real))


def _named(bd: BlockDiagram, place: str, names: Sequence[str], known: list[Channel]) -> Iterator[Channel]:
    """The channels of these signals. An actuator's fault reaches every block but the estimators."""
    for name in names:
        signal, only = find_watched(bd, name)
        ends = [end for end in _bdsim.consumers(*signal) if place == "sensor" or not role_of(end[0], Estimates)]
        if not ends:
            raise ValueError(f"{name!r} in {place}s feeds nothing that a fault could reach: name another signal")
        if len(shape := np.shape(signal[0].outport_value(signal[1]))) > 1 and min(shape) > 1:
            raise ValueError(f"{name!r} in {place}s is a matrix, but a fault needs a number or a vector")
        noises = {channel.number: channel.noise for channel in known if channel.site.signal == signal}
        sigmas = [noises.get(i, 0.0) for i in range(width_of(signal))]
        sigmas = _sigmas(signal[0], len(sigmas)) if role_of(signal[0], Measures) else sigmas
        channels = _channels(place, signal, Site(signal, tuple(ends)), 0, sigmas)
        yield from (channel for channel in channels if only in (None, channel.number))


def _channels(place: str, origin: Signal, site: Site, first: int, sigmas: Sequence[float]) -> Iterator[Channel]:
    labels, owner = labels_of(origin), str(origin[0].name) + f"[{origin[1]}]" * bool(origin[1])
    for i, (label, sigma) in enumerate(zip(labels, sigmas, strict=True)):
        address = owner + f"[{label.name or i}]" * (len(labels) > 1)
        yield Channel(place, site, first + i, label, address, sigma)


def _everywhere(signal: Signal) -> Site:
    return Site(signal, tuple(_bdsim.consumers(*signal)))


def _sigmas(block: Any, width: int) -> list[float]:
    model = model_of(block)
    return [0.0] * width if model is None else np.sqrt(model.at(1).R.diagonal()).tolist()


def chosen(found: dict[str, Channel], names: Sequence[str] | None) -> dict[str, Channel]:
    if not found:
        raise ValueError(
            "the diagram has no SENSOR, PLANT, ACTUATOR or estimator by which to find where faults belong: name the "
            'signals, as in sensors=["encoder"], actuators=["motor"]'
        )
    return found if names is None else {arguments.known_name(name, found, "channel"): found[name] for name in names}
