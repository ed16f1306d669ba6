"""Giving a block's parameter a value from a grid or a draw."""

from typing import Any

import numpy as np
from bdsim.block import Block
from bdsim.blocks.sources import Ramp, Step

from bdfault.blocks import _bdsim
from bdfault.core.numerics.arguments import is_real

#: bdsim wants these parameters of a block to be of one type.
_ALIKE = {Step: ("off", "on"), Ramp: ("off", "slope")}


def set_parameter(block: Block, name: str, value: Any) -> None:
    """Set a parameter, in full precision whatever type the block was made with. Then call ``compiled`` again."""
    value = value.item() if isinstance(value, np.generic) else value
    block, name = _bdsim.forwarded(block, name)
    if not isinstance(block, _bdsim.Settings):
        old = getattr(block, name, None)
        if isinstance(old, list | tuple) and isinstance(value, list | tuple | np.ndarray):
            # To bdsim a list is no array: GAIN multiplies by it element by element.
            value = (tuple if isinstance(old, tuple) else list)(np.asarray(value).tolist() if is_real(value) else value)
        elif is_real(value):
            alike = next((names for kind, names in _ALIKE.items() if isinstance(block, kind) and name in names), [name])
            _widen(block, alike, floats=np.asarray(value).dtype.kind == "f")
    block.set_param(name, value)


def _widen(block: Block, names: Any, *, floats: bool) -> None:
    """bdsim casts a new value to the NumPy type of the old one, or refuses it. So give the old ones room."""
    olds = {name: old for name in names if isinstance(old := getattr(block, name, None), np.ndarray | np.generic)}
    if all(is_real(old) for old in olds.values()):
        kind = float if floats or any(old.dtype.kind == "f" for old in olds.values()) else np.int64
        for name, old in olds.items():
            if old.dtype != kind:
                setattr(block, name, old.astype(kind))
