"""A digest of everything that decides a campaign's results, the same in every process.

Your code counts by its bytecode and all that it refers to, and installed code by its name. An object counts by the
state that pickle would carry, which is how Python itself sees into slots and extension types. Whatever is left over is
reported as *unseen*, and a digest with anything unseen proves nothing.
"""

import copyreg
import dataclasses
import functools
import hashlib
import os
import random
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from bdsim import BDSim, BlockDiagram
from bdsim.block import Block
from bdsim.components import Clock, SimulationState

from bdfault.blocks import _bdsim
from bdfault.campaigns import libraries
from bdfault.campaigns.references import enclosed, references
from bdfault.core.models.model import Model
from bdfault.core.numerics.noise import Noise

_PLAIN = (type(None), type(...), bool, float, complex, str, bytes, range)
_SOLVER_OPTIONS = ("dt", "atol", "rtol", "max_step", "method", "simtime", "setparam", "setglob")
_CODE = ("code", "consts", "names", "varnames", "freevars", "argcount", "kwonlyargcount", "exceptiontable")
# Installed functions that fetch what no digest holds. One that is missing here is left to flying a stored run again.
_FETCHING = frozenset(
    {"open", "eval", "exec", "globals", "input", "__import__", "import_module", "getenv", "urandom", "urlopen"}
    | {"load", "loadtxt", "genfromtxt", "fromfile", "loadmat", "memmap", "Path", "CDLL", "Popen", "check_output"}
)
_IMMUTABLE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE, which no class written in Python has
_SHARED_GENERATORS = (np.random.random.__self__, random.random.__self__)  # type: ignore[attr-defined]


def fingerprint(value: Any) -> str:
    return Fingerprint(value).digest


class Fingerprint:
    """The digest of a value, and how far it can be trusted.

    A ``shallow`` one leaves out the objects, lists and dicts that your code holds, where a cache may fill as it runs.
    It is also the same for a copy of your code on a worker.
    """

    def __init__(self, value: Any, *, shallow: bool = False) -> None:
        #: What could not be seen into, in words.
        self.unseen: list[str] = []
        #: The names of the foreign functions and classes that were met: see ``libraries``.
        self.foreign: set[str] = set()
        #: The installed packages that those come from.
        self.packages: set[str] = set()
        self._shallow, self._block = shallow, ""
        self._known: dict[int, tuple[Any, bytes]] = {}  # each value is kept alive, so that no other takes its id
        self._depth = 0
        try:
            self.digest = self._digest(value).hex()
        except RecursionError:
            self._blind("objects that are nested too deeply")
            self.digest = ""
        self._known.clear()

    def _digest(self, value: Any) -> bytes:
        kind = type(value)
        if kind in _PLAIN or kind is int:
            return _hashed((hex(value) if kind is int else ascii(value)).encode())
        if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
            return _hashed(f"{value.dtype}{value.shape}".encode(), value.tobytes())
        if id(value) not in self._known:
            self._depth += 1
            self._known[id(value)] = value, _hashed(b"within %d" % self._depth)  # for a cycle that leads back here
            self._known[id(value)] = value, _hashed(kind.__name__.encode(), *map(self._digest, self._parts(value)))
            self._depth -= 1
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Any:
        """What a value's behaviour depends on."""
        kind = type(value)
        if kind in (list, tuple):
            return value
        if kind in (dict, types.MappingProxyType):
            return list(value.items())
        if kind in (set, frozenset):
            return sorted(map(self._digest, value))
        if isinstance(value, BlockDiagram | Block | Clock | BDSim | SimulationState):
            return self._of_bdsim(value)
        if isinstance(value, type):
            return self._of_class(value)
        if isinstance(value, types.ModuleType):
            if self._installed(value.__name__, value.__name__):
                return [value.__name__]
            return self._held({name: item for name, item in vars(value).items() if not name.startswith("__")})
        if kind is types.FunctionType:
            return self._of_function(value)
        if kind is types.CodeType:
            return [getattr(value, f"co_{name}") for name in _CODE]
        if kind in (types.MethodType, staticmethod, classmethod):
            return [value.__func__, getattr(value, "__self__", None)]
        if isinstance(value, property):
            return [kind, value.fget, value.fset, value.fdel]
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, functools.partial):
            return [kind, value.func, value.args, value.keywords]
        if isinstance(value, Model):
            return [kind, value._arguments(), value.states, value.outputs, value.inputs, value.disturbances]
        return self._of_object(value)

    def _of_bdsim(self, value: Any) -> Iterator[Any]:
        if isinstance(value, Clock):
            yield from (value.T, value.offset)
        elif isinstance(value, BDSim):
            yield [getattr(value.options, name, None) for name in _SOLVER_OPTIONS]
        elif isinstance(value, BlockDiagram):
            yield from (value.runtime, value.clocklist, value.blocklist)
            yield [(w.start.block.name, w.start.port, w.end.block.name, w.end.port) for w in value.wirelist]
        elif isinstance(value, Block):
            outer, self._block = self._block, f" in block {value.name!r}"
            yield from (type(value), value.name, _bdsim.clock_of(value), value.parameters(), _attributes(value))
            yield value.getstate0() if value.hasstate else None
            self._block = outer

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        # A decorator may have copied another function's module and name, but not its globals or its code.
        code, module = function.__code__, function.__globals__.get("__name__")
        defaults = [function.__defaults__, function.__kwdefaults__]
        if self._shallow and libraries.is_installed(module):  # a copy on a worker has lost the name of its file
            return [code.co_qualname]
        if libraries.is_installed_file(code.co_filename) and self._installed(module, code.co_qualname):
            place = [module, code.co_qualname, code.co_firstlineno]
            if _is_named(function) and libraries.is_installed(function.__module__):
                return [place, function.__module__, function.__qualname__]
            return [place, defaults, self._held(enclosed(function))]
        self.foreign.add(code.co_qualname)
        used = references(function)
        for name, item in used.items():
            called = getattr(item, "__name__", None) if callable(item) else None
            fetches = isinstance(called, str) and (called in _FETCHING or called.startswith("read_"))
            if item is os.environ or (fetches and libraries.is_installed(getattr(item, "__module__", None))):
                self._blind(f"what {code.co_qualname} gets from {name}")
        return [code, defaults, self._held(used), self._held(vars(function))]

    def _of_class(self, kind: type) -> list[Any]:
        installed, compiled = self._installed(kind.__module__, kind.__qualname__), kind.__flags__ & _IMMUTABLE
        if installed and (compiled or _is_named(kind)):
            return [kind.__module__, kind.__qualname__]
        if compiled:
            return self._blind(f"the compiled class {kind.__qualname__}")
        code = (staticmethod, classmethod, property)
        own = {
            name: item
            for name, item in sorted(vars(kind).items())
            if not name.startswith(("_abc_", "__")) or callable(item) or isinstance(item, code)
            if not isinstance(item, types.MemberDescriptorType)  # a slot, which a class sent to a worker may lack
        }
        return [kind.__name__, type(kind), kind.__bases__, self._held(own)]

    def _of_object(self, value: Any) -> list[Any]:
        kind, stats = type(value), sys.modules.get("scipy.stats")
        if any(value is stream for stream in (sys.stdout, sys.stderr)):
            return []
        if any(value is generator for generator in _SHARED_GENERATORS):
            return self._blind("the global random generator, which no campaign seeds")
        if stats and isinstance(value, stats.rv_continuous | stats.rv_discrete):  # its quantiles use no generator
            return [kind, {name: item for name, item in value.__getstate__().items() if name != "_random_state"}]
        if dataclasses.is_dataclass(value) and not libraries.is_foreign(kind.__module__):
            return [kind, {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}]
        if self._shallow and not isinstance(value, tuple):
            return [kind]
        try:
            reduced = copyreg.dispatch_table[kind](value) if kind in copyreg.dispatch_table else value.__reduce_ex__(4)
            if isinstance(reduced, str):
                return self._of_global(value, reduced)
            parts = [kind, *(list(part) if isinstance(part, Iterator) else part for part in reduced)]
            if isinstance(value, Path) and value.is_file():
                with value.open("rb") as file:
                    parts.append(hashlib.file_digest(file, "blake2b").digest())
        except RecursionError:
            raise
        except Exception:  # each type refuses in its own way
            return self._blind(f"a {kind.__module__}.{kind.__qualname__}".replace("builtins.", ""))
        if not libraries.is_installed(kind.__module__):  # its own __getstate__ or __reduce__ may leave something out
            parts.append(object.__getstate__(value))
        return parts

    def _of_global(self, value: Any, name: str) -> list[Any]:
        """Something that pickle knows only by its name, such as a compiled function."""
        module = getattr(value, "__module__", None)
        if isinstance(value, np.ufunc) and getattr(sys.modules.get("scipy.special"), name, None) is value:
            module = "scipy.special"
        elif getattr(np, name, None) is value:
            module = "numpy"
        if hasattr(value, "__wrapped__"):
            return [type(value), value.__wrapped__]
        if value is NotImplemented or self._installed(module, name):
            return [module, name]
        return self._blind(f"the compiled code of {name}")

    def _held(self, values: dict[str, Any]) -> list[Any]:
        return [item for item in values.items() if not (self._shallow and isinstance(item[1], dict | list | set))]

    def _installed(self, module: str | None, name: str) -> bool:
        installed = libraries.is_installed(module)
        if libraries.is_foreign(module):
            self.foreign.add(name)
            if installed:
                self.packages.add(str(module).partition(".")[0])
        return installed

    def _blind(self, what: str) -> list[Any]:
        self.unseen.append(what + self._block)
        return [what]


def _is_named(thing: Any) -> bool:
    """Whether its module and its name lead back to it."""
    found: Any = sys.modules.get(thing.__module__)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing


def _attributes(block: Block) -> dict[str, Any]:
    """What a block holds besides its parameters. Ours build all the rest from their settings."""
    foreign, own = libraries.is_foreign(type(block).__module__), _bdsim.own_attributes(block)
    if isinstance(block, _bdsim.Settings):
        built = ("element", "_noise", "_selected", "_state", "_shown")
        return {k: v for k, v in own.items() if k not in built and (foreign or k == "_kind" or not k.startswith("_"))}
    if foreign:
        return own
    return {} if block.isgraphics else {k: v for k, v in own.items() if not isinstance(v, Noise)}


def _hashed(*parts: bytes) -> bytes:
    digest = hashlib.blake2b(digest_size=16)
    for part in parts:
        digest.update(len(part).to_bytes(8, "little"))
        digest.update(part)
    return digest.digest()
