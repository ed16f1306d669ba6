"""An input that means zero when nothing is wired to it."""

from typing import Any

import numpy as np
from bdsim.blocks.sources import Constant

from bdfault.blocks import _bdsim


def zero_if_unwired(block: Any, name: str, width: int) -> None:
    """While the diagram compiles, give the port a constant of zeros, or take that away if it has a wire since."""
    ports, bd = (
        list(block.inputs(block.settings) if isinstance(block, _bdsim.Settings) else block.inlabels),
        _bdsim.compiling(block),
    )
    if name not in ports or bd is None:
        return
    port, label = ports.index(name), f"no {name} for {block.name}"
    wires = [wire for wire in bd.wirelist if wire.end.block is block and wire.end.port == port]
    if not wires:
        zero = Constant(np.zeros(width), name=label, bd=bd)
        zero.compile()
        bd.connect(zero, block[port])
    elif len(wires) > 1:
        bd.wirelist[:] = [wire for wire in bd.wirelist if wire not in wires or wire.start.block.name != label]
