"""What ``watch=`` and ``limits=`` mean: an output, one channel of it, or a state, input or channel by its name."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from bdsim import BlockDiagram

from bdfault.blocks import _bdsim, _naming
from bdfault.blocks._naming import Labels
from bdfault.blocks._roles import Estimates, Moves, role_of
from bdfault.core.numerics import arguments
from bdfault.engines.signals import Signal, find_signal, signal_name

Watch = Mapping[str, Any] | Iterable[str] | None


class Watched(NamedTuple):
    signal: Signal
    channel: int | None = None  # if it is one channel only

    def labels(self) -> Labels:
        whole = _naming.labels_of(self.signal)
        return whole if self.channel is None else whole[self.channel : self.channel + 1]


def as_mapping(watch: Watch) -> dict[str, Any]:
    """In a list, each signal goes by the text that asks for it."""
    if isinstance(watch, Mapping):
        return dict(watch)
    listed = [watch] if isinstance(watch, str) else [] if watch is None else watch
    if not isinstance(listed, list | tuple) or not all(isinstance(name, str) for name in listed):
        raise ValueError('watch must map names to blocks, such as watch={"x": plant}, or be a list of names')
    return {name: name for name in listed}


def by_name(watch: Watch) -> dict[str, Any] | None:
    """The same signals, as a copy of the diagram knows them. ``None`` still asks for the default."""
    return None if watch is None else {name: signal_name(what) for name, what in as_mapping(watch).items()}


def find_watched(bd: BlockDiagram, what: Any, others: Iterable[str] = (), kind: str = "block or signal") -> Watched:
    """What is meant in a compiled diagram. The error for an unknown name also offers the ``others``."""
    blocks = bd.blocknames | bd.subsystems
    if not isinstance(what, str) or what in blocks:
        return Watched(find_signal(bd, what))
    named = _named(bd)
    if what in named:
        first, *rest = found = named[what]
        if rest:
            ways = " or ".join(repr(_address(each, what)) for each in found)
            raise ValueError(f"{what!r} is the name of {len(found)} signals: say which, as {ways}")
        return first
    splits = [(what[: at.start()], what[at.end() : -1]) for at in re.finditer(r"\[", what) if what.endswith("]")]
    for owner, rest_of_it in splits:
        if owner in blocks:
            return _within(bd, owner, *rest_of_it.split("][", 1))
    given = [name for name, (first, *_) in named.items() if first.labels()[0].given]
    name = splits[0][0] if splits else what
    raise _unknown(name, [*others, *given, *blocks], kind) or ValueError(
        f"cannot find {what!r}: brackets follow the name of a block, as in 'plant[angle]' or 'filter[score][gyro]'"
    )


def _unknown(name: str, known: list[str], kind: str) -> ValueError | None:
    try:
        arguments.known_name(name, dict.fromkeys(known), kind)
    except ValueError as error:
        return error
    return None


def _within(bd: BlockDiagram, owner: str, key: str, channel: str | None = None) -> Watched:
    """``block[port]``, ``block[port][channel]``, or ``block[name]`` for a channel of its first output or its input."""
    block = (bd.blocknames | bd.subsystems)[owner]
    ports = _bdsim.port_names(block, outputs=True)
    if channel is None and not key.isdigit() and key not in ports:
        signals = [find_signal(bd, owner), *(_bdsim.feeders(block) if role_of(block, Moves) else ())]
        labels = {signal: _naming.all_labels(signal) for signal in signals}
        places = {label.name: signal for signal in signals[::-1] for each in labels[signal] for label in each}
        arguments.known_name(key, [*ports, *filter(None, places)], f"output of {block.name!r}")
        return Watched(places[key], _naming.position(key, labels[places[key]], repr(owner)))
    signal = find_signal(bd, f"{owner}[{key}]")
    if channel is None:
        return Watched(signal)
    if len(shape := _bdsim.shape_on_wire(*signal) or ()) > 1 and min(shape) > 1:
        raise ValueError(f"{owner}[{key}] is a matrix, which has no channels: watch all of it")
    if not channel.isdigit():
        return Watched(signal, _naming.position(channel, _naming.all_labels(signal), f"{owner}[{key}]"))
    return Watched(signal, int(arguments.channel_indices(int(channel), max(shape, default=1), "the channel")[0]))


def _named(bd: BlockDiagram) -> dict[str, list[Watched]]:
    """The signals by name. A plant's true states and inputs come before measurements, and those before estimates."""
    ranks: list[dict[str, list[Watched]]] = [{}, {}, {}]
    for block in bd.blocklist:
        if not block.nout or not (labels := _naming.at_port(block, 0, output=True)):
            continue
        if role_of(block, Moves):
            inputs = enumerate(_bdsim.feeders(block))
            rank, found = 0, [((block, 0), labels), *((s, _naming.at_port(block, i, output=False)) for i, s in inputs)]
        elif role_of(block, Estimates):
            rank, found = 2, [((block, 0), labels)]
        else:
            rank, found = 1, [(end, labels) for end in _ends((block, 0), ())]
        for signal, each in found:
            for i, label in enumerate(each):
                if Watched(signal, i) not in (known := ranks[rank].setdefault(label.name, [])):
                    known.append(Watched(signal, i))
    return {name: next(rank[name] for rank in ranks if name in rank) for rank in ranks for name in rank}


def _ends(signal: Signal, path: tuple[Signal, ...]) -> Iterator[Signal]:
    """A measurement once it has been through all of its faults."""
    onward = [(block, 0) for block, port in _bdsim.consumers(*signal) if port == 0 and _naming.hands_on(block)]
    if not (onward := [each for each in onward if each not in path]):
        yield signal
    for each in onward:
        yield from _ends(each, (*path, signal))


def _address(watched: Watched, name: str) -> str:
    block, port = watched.signal
    return f"{block.name}{f'[{port}]' * bool(port)}[{name}]"
