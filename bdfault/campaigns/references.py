"""What a Python function refers to outside itself, read from its bytecode."""

import builtins
import contextlib
import dis
import importlib
import types
from collections.abc import Iterator, Mapping
from typing import Any

_ABSENT = object()


def enclosed(function: types.FunctionType) -> dict[str, Any]:
    """The variables of its closure that have a value."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):
            values[name] = cell.cell_contents
    return values


def references(function: types.FunctionType) -> dict[str, Any]:
    """The globals, builtins, enclosed variables and imports that it uses, by their names.

    ``module.name`` counts as that one attribute. A module counts as a whole only where it is used as a whole.
    """
    cells, scope = enclosed(function), vars(builtins) | function.__globals__
    found = {name: value for name, value in cells.items() if not isinstance(value, types.ModuleType)}
    return found | dict(_loaded(function.__code__, scope, cells))


def _loaded(code: types.CodeType, scope: Mapping[str, Any], cells: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    module, imported = _ABSENT, dict[str, Any]()
    for i, step in enumerate(steps):
        name, value = step.argval, _ABSENT
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            value = scope.get(name, _ABSENT)
        elif step.opname.startswith("LOAD_") and step.opname.endswith("DEREF"):
            value = cells.get(name, _ABSENT)
        elif step.opname.startswith("LOAD_FAST"):
            value = imported.get(name, _ABSENT)
        elif step.opname == "IMPORT_NAME":
            value = module = _imported("." * steps[i - 2].argval + name, scope.get("__package__"))
        elif step.opname == "IMPORT_FROM" and isinstance(module, types.ModuleType):
            value = getattr(module, name) if hasattr(module, name) else _imported(f"{module.__name__}.{name}", None)
        if value is _ABSENT:
            continue
        if step.opname.startswith("IMPORT_") and steps[i + 1].opname == "STORE_FAST":
            imported[steps[i + 1].argval] = value
        for after in steps[i + 1 :]:
            chained = isinstance(value, types.ModuleType) and after.opname in ("LOAD_ATTR", "LOAD_METHOD")
            if not chained or not hasattr(value, after.argval):
                break
            name, value = f"{name}.{after.argval}", getattr(value, after.argval)
        yield f"{step.opname.startswith('IMPORT_') * 'import '}{name}", value
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from ((f"{inner.co_name}: {name}", value) for name, value in _loaded(inner, scope, cells))


def _imported(name: str, package: str | None) -> Any:
    try:
        return importlib.import_module(name, package)
    except ImportError:
        return _ABSENT
