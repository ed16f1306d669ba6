"""Whether a user's function depends on its arguments alone, judged from its code and from all that it can reach.

Trials cannot show that: a function may draw a random number in one call of a thousand, or latch at a level that no
trial reaches. What is not known to be harmless counts against it.
"""

import builtins
import collections
import dis
import functools
import itertools
import numbers
import operator
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

KEEPS = "may keep something between calls (pass it round through a ZOH)"

_PURE_PACKAGES = ("numpy", "scipy", "math", "cmath", "operator", "_operator", "functools", "bisect", "spatialmath")
_RANDOM = {"random", "rand", "randn", "rvs", "Rand", "empty", "empty_like"}
_OUTSIDE = {"open", "input", "eval", "exec", "globals", "vars", "next", "setattr", "getattr", "__import__", "id"}
_OUTSIDE |= {"load", "loadtxt", "genfromtxt", "fromfile"}
_CHANGING = {"append", "appendleft", "extend", "insert", "pop", "popitem", "remove", "clear", "update", "setdefault"}
_CHANGING |= {"discard", "sort", "reverse", "fill", "put", "copyto", "STORE_SUBSCR", "DELETE_SUBSCR", "STORE_SLICE"}
_KEEPING = {"STORE_GLOBAL", "DELETE_GLOBAL", "STORE_ATTR", "DELETE_ATTR", "nonlocal"}
_PLAIN = (numbers.Number, str, bytes, np.generic, np.dtype, np.ufunc, slice, range, types.NoneType, types.EllipsisType)
_FIELD = type(vars(collections.namedtuple("Pair", "first"))["first"])  # of a named tuple
_MAKING = ("__new__", "__init__", "__post_init__")
# The methods that run without being named: a call, an index and the operators.
_UNNAMED = {f"__{side}{name.strip('_')}__" for name in operator.__all__ for side in ("", "r")} | {"__iter__", "__len__"}


class Reach:
    """All that some functions and their arguments can reach. ``doubt`` says why they may not be pure, if so."""

    def __init__(self, *roots: Any) -> None:
        self.doubt: str | None = None
        self._seen: dict[int, Any] = {}
        self._words: set[str] = set()  # the names and operations in the code
        self._mutable: list[Any] = []
        self._holders: list[Any] = []  # modules and classes, of which only what the code names is reached
        for root in roots:
            self._visit(root)
        while named := [
            value
            for holder in self._holders
            for name, value in vars(holder).items()
            if (name in self._words or name in _UNNAMED) and id(value) not in self._seen
        ]:
            for value in named:
                self._visit(value)
        containers = any(not isinstance(value, np.ndarray) for value in self._mutable)
        if self._words & _RANDOM:
            self.doubt = "may draw random numbers (take them from a NOISE block)"
        elif self._words & _KEEPING or (containers and self._words & _CHANGING):
            self.doubt = KEEPS
        elif outside := self._words & _OUTSIDE:
            self.doubt = f"uses {min(outside)}, so it may depend on more than its inputs (pass values in fargs)"
        self._first = self._contents()

    def changed(self) -> bool:
        """Whether any array or container that it reaches is no longer as it was."""
        return self._contents() != self._first

    def _contents(self) -> list[Any]:
        return [
            value.tobytes() if isinstance(value, np.ndarray) else list(map(id, _members(value)))
            for value in self._mutable
        ]

    def _visit(self, value: Any) -> None:
        if id(value) in self._seen:
            return
        self._seen[id(value)] = value
        if isinstance(value, np.ndarray | list | dict | set):
            self._mutable.append(value)
        for part in self._parts(value):
            self._visit(part)

    def _parts(self, value: Any) -> Any:
        if isinstance(value, (*_PLAIN, _FIELD)) or (isinstance(value, np.ndarray) and value.dtype != object):
            return ()
        if isinstance(value, list | tuple | dict | set | frozenset):
            self._hold(type(value))
            return _members(value)
        if isinstance(value, functools.partial):
            return value.func, value.args, *value.keywords.values()
        if isinstance(value, staticmethod | classmethod | types.MethodType):
            return value.__func__, getattr(value, "__self__", None)
        if isinstance(value, property):
            return (value.fget,)
        module = value.__name__ if isinstance(value, types.ModuleType) else getattr(value, "__module__", None)
        owner = getattr(value, "__self__", None)
        if isinstance(value, types.BuiltinMethodType) and not isinstance(owner, types.ModuleType | types.NoneType):
            self._words.add(value.__name__)
            return (owner,)
        path = str(module or type(value).__module__).split(".")
        if {"random", "_random", "secrets"} & set(path):
            self._words.add("random")
        elif path[0] in _PURE_PACKAGES or getattr(builtins, getattr(value, "__name__", ""), None) is value:
            self._words.add(getattr(value, "__name__", ""))
        elif isinstance(value, types.FunctionType):
            return self._of_function(value)
        elif isinstance(value, types.ModuleType | type) and path[0] not in ("os", "sys", "time", "datetime"):
            self._hold(value)
            kinds = _own_classes(value) if isinstance(value, type) else ()
            return [vars(kind)[name] for kind in kinds for name in _MAKING if name in vars(kind)]
        elif not isinstance(value, types.ModuleType) and getattr(value, "__dict__", None):
            self._hold(type(value))
            return vars(value).values()
        else:
            name = getattr(value, "__name__", type(value).__name__)
            self.doubt = f"uses {name!r}, which may keep something between calls (use plain numbers and arrays)"
        return ()

    def _hold(self, holder: Any) -> None:
        self._holders += _own_classes(holder) if isinstance(holder, type) else [holder]

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        steps = list(_instructions(function.__code__))
        if function.__name__ in _MAKING:  # which may fill the object that it makes
            steps = [b for a, b in itertools.pairwise(steps) if not _fills(a, b, function.__code__.co_varnames[:1])]
        self._words |= {step.opname for step in steps} | {s.argval for s in steps if s.opcode in dis.hasname}
        if any(step.opname == "STORE_DEREF" and step.argval in function.__code__.co_freevars for step in steps):
            self._words.add("nonlocal")
        if any(step.opname == "IMPORT_NAME" and step.argval.split(".")[0] not in _PURE_PACKAGES for step in steps):
            self._words.add("__import__")
        named = [function.__globals__.get(step.argval) for step in steps if step.opname == "LOAD_GLOBAL"]
        cells = [cell.cell_contents for cell in function.__closure__ or () if "empty" not in repr(cell)]
        return [*named, *cells, function.__defaults__, *(function.__kwdefaults__ or {}).values()]


def reach_of(block: Any) -> Reach:
    """That of a FUNCTION block."""
    functions = block.func if isinstance(block.func, list | tuple) else [block.func]
    reach = Reach(*functions, *block.fargs, *block.fkwargs.values())
    reach.doubt = KEEPS if block.persistent else reach.doubt
    return reach


def _own_classes(kind: type) -> list[type]:
    return [each for each in kind.__mro__ if each.__module__ not in ("builtins", "typing", "abc")]


def _fills(before: dis.Instruction, step: dis.Instruction, first: tuple[str, ...]) -> bool:
    """Whether these two set an attribute of the function's first argument."""
    loaded = before.argval[-1:] if isinstance(before.argval, tuple) else (before.argval,)
    return step.opname == "STORE_ATTR" and "LOAD" in before.opname and before.opname != "LOAD_ATTR" and loaded == first


def _members(container: Any) -> list[Any]:
    return list(container.values() if isinstance(container, dict) else container)


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)
