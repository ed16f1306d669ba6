"""The names of a signal's channels, found by following the wires to a block whose model knows them.

The diagram must be compiled, or at least so far into compiling that its wires are in place.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from bdsim.blocks import connections, functions, sampled

from bdfault.blocks import _bdsim
from bdfault.blocks._bdsim import Signal
from bdfault.blocks._roles import Estimates, Measures, Moves, Passes, role_of
from bdfault.core.flight import aircraft
from bdfault.core.models import names
from bdfault.core.models.model import Model
from bdfault.core.models.names import PORTS


class Label(NamedTuple):
    """One channel. ``given`` is false for a name such as ``x0``, which can be asked for, but says nothing."""

    name: str = ""
    unit: str = ""
    given: bool = False
    about: str = ""  # such as "score", where the channel holds something about the quantity, and not the quantity


Labels = tuple[Label, ...]

_KEEPING = (sampled.ZOH, sampled.Anoise_S, sampled.Mnoise_S, functions.Clip)


def labels_of(signal: Signal) -> Labels:
    """A label for each channel of a signal, which is empty where nothing knows one."""
    found = all_labels(signal)
    columns = zip(*found, (Label(),) * _width(signal), strict=True)
    return tuple(max(labels, key=lambda label: (label.given, bool(label.name))) for labels in columns)


def all_labels(signal: Signal) -> list[Labels]:
    """What the signal's source calls its channels, and then what each block that it leads to does."""
    return [each for each in (_behind(signal, ()), *_ahead(signal, ())) if each and len(each) == _width(signal)]


def position(name: str, candidates: Sequence[Labels], where: str) -> int:
    """The channel of this name, in a signal with these labels."""
    found = {i for labels in candidates for i, label in enumerate(labels) if label.name == name}
    if len(found) > 1:
        raise ValueError(f"{name!r} is both channel {min(found)} and {max(found)} of {where}: give the number")
    if not found:
        known = dict.fromkeys(label.name for labels in candidates for label in labels if label.name)
        if not known:
            raise ValueError(
                f"there is no channel {name!r}, since the channels of {where} have no names: give the number. Names "
                "come from a model, and go through faults, INDEX, MUX and the like, but not through arithmetic"
            )
        names.index_of(name, list(known), f"channel of {where},")
    return found.pop()


def model_of(block: Any) -> Model | None:
    """The model of a plant, a sensor or an estimator."""
    if not any(role_of(block, kind) for kind in (Moves, Measures, Estimates)):
        return None
    if isinstance(model := getattr(block, "settings", {}).get("model"), Model):
        return model
    return aircraft.NAMED if isinstance(getattr(block, "airframe", None), aircraft.Airframe) else None


def of_model(model: Model, kind: str) -> Labels:
    given = names.are_given(kind, getattr(model, kind))
    return tuple(Label(name, model.unit(name), given) for name in getattr(model, kind))


def at_port(block: Any, port: int, *, output: bool) -> Labels:
    """What a block itself calls the channels of one of its ports."""
    name = _bdsim.port_names(block, outputs=output)[port]
    if (model := model_of(block)) is not None:
        kind = PORTS.get(name)
        return () if kind is None else _about(of_model(model, kind), name)
    settings = block.settings if isinstance(block, _bdsim.Settings) else {}
    if (log := settings.get("log")) is not None and name in ("y", "valid"):
        return _about(tuple(Label(channel, given=True) for channel in log.channels), name)
    own = getattr(settings.get("system"), "output_labels", None) if output else None
    return tuple(Label(name, given=True) for name in (own and names.from_control(own, "outputs")) or ())


def hands_on(block: Any) -> bool:
    """Whether the first output is the first input, as a fault, a channel or an actuator has left it."""
    passes = role_of(block, Passes)
    return isinstance(block, _KEEPING) or block.type == "actuator" or (passes is not None and "out" in passes.outputs)


def _behind(signal: Signal, path: tuple[Signal, ...]) -> Labels:
    block, port = signal
    if signal in path or (own := at_port(block, port, output=True)):
        return () if signal in path else own
    if not block.nin:
        return ()
    feeders, path = _bdsim.feeders(block), (*path, signal)
    if isinstance(block, connections.Mux):
        parts = [_behind(source, path) or (Label(),) * _width(source) for source in feeders]
        return sum(parts, ()) if all(parts) else ()
    if isinstance(block, connections.DeMux):
        return _behind(feeders[0], path)[port : port + 1]
    if isinstance(block, connections.Index):
        whole = _behind(feeders[0], path)
        with contextlib.suppress(IndexError, TypeError):
            return tuple(whole[i] for i in np.ravel(np.arange(len(whole))[block.index]))
        return ()
    if hands_on(block) and port == 0:
        return _behind(feeders[0], path)
    name = _bdsim.port_names(block, outputs=True)[port]
    by_channel = name in ("valid", "isolated", "statistic") and isinstance(block, _bdsim.Settings)
    return _about(_behind(feeders[0], path), name) if by_channel else ()


def _ahead(signal: Signal, path: tuple[Signal, ...]) -> Iterator[Labels]:
    if signal in path:
        return
    for block, port in _bdsim.consumers(*signal):
        if own := at_port(block, port, output=False):
            yield own
        elif hands_on(block) and port == 0:
            yield from _ahead((block, 0), (*path, signal))
        elif isinstance(block, connections.Mux):
            for whole in _ahead((block, 0), (*path, signal)):
                yield _part(whole, [_width(source) for source in _bdsim.feeders(block)], port)


def _part(whole: Labels, widths: list[int], port: int) -> Labels:
    """The labels of one input of a MUX. Widths that are not known yet follow from the rest, if only one way fits."""
    spare, unknown = len(whole) - sum(widths), widths.count(0)
    widths = [width or (spare if unknown == 1 else 1) for width in widths]
    return whole[sum(widths[:port]) : sum(widths[: port + 1])] if sum(widths) == len(whole) else ()


def _about(labels: Labels, port: str) -> Labels:
    if port in ("x", "y", "u", "d", "estimate", "disturbance"):
        return labels
    return tuple(label._replace(unit=label.unit * (port in ("residual", "protection")), about=port) for label in labels)


def _width(signal: Signal) -> int:
    """0 while a diagram that is compiling has not come to that block."""
    shape = _bdsim.shape_on_wire(*signal)
    return 0 if shape is None else int(np.prod(shape))
