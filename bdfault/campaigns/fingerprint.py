"""A digest of everything that decides a campaign's results, the same in every process."""

import dataclasses
import functools
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block
from bdsim.components import Clock, SimulationState

from bdfault.blocks import _bdsim
from bdfault.core.models.model import Model

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def fingerprint(value: Any) -> str:
    digest = hashlib.blake2b(digest_size=16)
    for token in _tokens(value, {}):
        digest.update(len(token).to_bytes(8, "little") + token)
    return digest.hexdigest()


def _tokens(value: Any, seen: dict[int, Any]) -> Iterator[bytes]:
    if value is None or isinstance(value, bool | int | float | complex | str | bytes | slice | range | np.generic):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif id(value) in seen and not isinstance(value, tuple | frozenset):
        yield b"again"
    else:
        seen[id(value)] = value  # kept alive, so that no other object takes its id
        yield type(value).__qualname__.encode()
        for part in _parts(value):
            yield from _tokens(part, seen)
        del seen[id(value)]
        yield b"end"


def _parts(value: Any) -> list[Any]:
    """What an object's behaviour depends on. A user's function counts by its code and the values that it refers to."""
    if isinstance(value, BlockDiagram):
        wires = [(w.start.block.name, w.start.port, w.end.block.name, w.end.port) for w in value.wirelist]
        return [*map(_block, value.blocklist), wires]
    if isinstance(value, Block | SimulationState | types.ModuleType):
        return [getattr(value, "name", getattr(value, "__name__", None))]
    if isinstance(value, Clock):
        return [value.T, value.offset]
    if isinstance(value, Model):
        return [value._arguments()]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or () if cell != types.CellType()]
        if _is_library(value):
            return [value.__module__, value.__qualname__, cells]
        used = [value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, cells, used]
    if isinstance(value, type):
        own = {
            name: item for name, item in vars(value).items() if not name.startswith(("_abc", "__")) or callable(item)
        }
        return (
            [value.__qualname__] if _is_library(value) else [value.__qualname__, value.__bases__, sorted(own.items())]
        )
    if hasattr(value, "ppf") and hasattr(value, "dist"):  # a frozen distribution also holds a random generator
        return [value.ppf(np.linspace(0.001, 0.999, 99))]
    if dataclasses.is_dataclass(value):
        return [type(value), {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}]
    return [type(value), getattr(value, "__name__", None), getattr(value, "__dict__", None)]


def _block(block: Block) -> list[Any]:
    ours = hasattr(block, "settings")
    plain = {} if ours or (_is_library(type(block)) and block.isgraphics) else _bdsim.own_attributes(block)
    start = block.getstate0() if block.hasstate else None
    return [
        type(block),
        block.name,
        _bdsim.clock_of(block),
        block.parameters(),
        getattr(block, "_kind", None),
        plain,
        start,
    ]


def _names(code: types.CodeType) -> list[str]:
    inner = (name for constant in code.co_consts if isinstance(constant, types.CodeType) for name in _names(constant))
    return [*code.co_names, *inner]


def _is_library(thing: Any) -> bool:
    """Whether it comes from Python, an installed package or bdfault, and so is known by its name."""
    module = thing.__module__ or ""
    if module.partition(".")[0] in ("bdfault", "builtins"):
        return True
    return module != "__main__" and (getattr(sys.modules.get(module), "__file__", None) or "").startswith(_LIBRARIES)
