"""One batch from the diagrams that a builder gives for many runs, where they differ only in numbers.

Every run's diagram is really built, and all of it is compared, so nothing is assumed about the builder.
"""

import copy
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block

from bdfault.blocks import _bdsim
from bdfault.blocks._roles import Estimates, role_of
from bdfault.campaigns import libraries
from bdfault.campaigns.fingerprint import Fingerprint
from bdfault.core.models.model import Model
from bdfault.core.numerics.linalg import Array
from bdfault.engines.nodes import NotBatchable
from bdfault.engines.parameters import set_parameter


class Unlike(NotBatchable):
    """The builder's diagrams differ in more than a batch can carry."""

    def __init__(self, what: str, cure: str) -> None:
        ValueError.__init__(self, f"{what} changes with the builder's drawn arguments ({cure})")


def differences(diagrams: Iterable[BlockDiagram]) -> dict[tuple[str, str], Array]:
    """For each block and parameter that is not the same in all, its value in each diagram after the first.

    Each diagram is noted before the next is built, since a builder may change something that they all refer to.
    """
    each = iter(diagrams)
    bd = next(each)
    layout, blocks = _layout(bd), {str(block.name): block for block in bd.blocklist}
    usual = {name: _parameters(block) for name, block in blocks.items()}
    hidden = {name: _hidden(block) for name, block in blocks.items()}
    changed: dict[tuple[str, str], dict[int, Array]] = {}
    count = 0
    for count, other in enumerate(each, 1):
        if _layout(other) != layout:
            raise Unlike("the diagram's layout", "keep its blocks, wires and clocks the same, or use a grid")
        for block in other.blocklist:
            name, own = str(block.name), _parameters(block)
            moved = {key: own.get(key) for key in own | usual[name] if not _same(own.get(key), usual[name].get(key))}
            for key, value in moved.items():
                _require_numbers(block, key, usual[name].get(key), value)
                changed.setdefault((name, key), {})[count - 1] = np.asarray(value)
            if not _same(_hidden(block), _hidden(_twin(blocks[name], moved)) if moved else hidden[name]):
                raise Unlike(f"block {name!r}", "let the arguments change only parameters that a batch can draw")
    return {
        (name, key): np.array([values.get(i, usual[name][key]) for i in range(count)], float)
        for (name, key), values in changed.items()
    }


def _require_numbers(block: Block, key: str, usual: Any, value: Any) -> None:
    if isinstance(value, np.ndarray) and isinstance(usual, np.ndarray) and value.shape == usual.shape:
        return
    if role_of(block, Estimates):
        cure = "a real filter does not know them, so give it the nominal model, built once outside the builder"
    elif key == "equations":
        cure = "pass them to the functions in params, and keep one operating point"
    else:
        cure = "only numbers may, as in a GAIN or a PLANT's matrices"
    raise Unlike(f"the {key} of block {block.name!r}", cure)


def _layout(bd: BlockDiagram) -> list[Any]:
    clocks = [(clock.T, clock.offset) for clock in bd.clocklist]
    blocks = [(type(b).__qualname__, b.name, b.nin, b.nout, getattr(_bdsim.clock_of(b), "T", 0)) for b in bd.blocklist]
    wires = [
        (w.start.block.name, w.start.port, w.end.block.name, w.end.port, vars(w.end).get("asked")) for w in bd.wirelist
    ]
    return [clocks, blocks, wires, Fingerprint(bd.runtime).digest]


def _parameters(block: Any) -> dict[str, Any]:
    """A block with a model says which of its numbers it uses."""
    values = block.numbers() if hasattr(type(block), "numbers") else block.parameters()
    return {key: _noted(value, block) for key, value in values.items()}


def _hidden(block: Block) -> Any:
    """What else decides a block's behaviour. Ours build all of that from their settings."""
    foreign = libraries.is_foreign(type(block).__module__)
    if isinstance(block, _bdsim.Settings) and not foreign:
        return _noted(vars(block).get("_kind"), block)
    if block.isgraphics:
        return None
    own = {name: value for name, value in _bdsim.own_attributes(block).items() if name != "_clock"}
    return _noted([type(block) if foreign else None, own], block)


def _twin(block: Block, values: dict[str, Any]) -> Block:
    """The block as a batch takes it to be with these parameters."""
    if isinstance(block, _bdsim.Settings):
        return block
    twin = copy.copy(block)
    try:
        for name, value in values.items():
            set_parameter(twin, name, value[()])
    except (TypeError, ValueError) as error:
        raise Unlike(f"block {block.name!r}", f"and cannot be set so: {error}") from error
    return twin


def _noted(value: Any, block: Block) -> Any:
    """A value as it is now: numbers as an array of floats, containers as lists, and anything else as a digest."""
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, numbers.Real) or (isinstance(value, np.ndarray) and value.dtype.kind in "iuf"):
        return np.array(value, float)
    if isinstance(value, Model):
        return _noted([value._arguments(), value.states, value.outputs, value.inputs, value.disturbances], block)
    if type(value) is dict:
        return [[_noted(key, block), _noted(item, block)] for key, item in value.items()]
    if isinstance(value, list | tuple):
        flat = value and all(isinstance(item, numbers.Real) for item in value)
        return np.array(value, float) if flat else [_noted(item, block) for item in value]
    seen = Fingerprint(value)
    if seen.unseen:
        raise NotBatchable(block, f"holds {seen.unseen[0]}, which may differ between the diagrams of the builder")
    return seen.digest


def _same(a: Any, b: Any) -> bool:
    if type(a) is not type(b):
        return False
    if isinstance(a, list):
        return len(a) == len(b) and all(map(_same, a, b))
    return a.shape == b.shape and a.tobytes() == b.tobytes() if isinstance(a, np.ndarray) else a == b
