"""The names and units of a model's signals, and finding a signal by its name or its number."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array

#: Each kind of signal, and the letter of its default names.
LETTERS = {"states": "x", "outputs": "y", "inputs": "u", "disturbances": "d"}
#: For a port of a plant, a sensor or an estimator, the kind of signal for each of which it has a channel.
PORTS = {
    **dict.fromkeys(("x", "estimate", "sigma", "protection"), "states"),
    **dict.fromkeys(("y", "residual", "score", "valid", "excluded", "health", "outlier", "rejected"), "outputs"),
    "u": "inputs",
    "d": "disturbances",
    "disturbance": "disturbances",
}

Names = str | Sequence[str] | None
Units = Mapping[str, str] | None


def index_of(key: Any, names: Sequence[str], kind: str = "channel") -> int:
    """The position of a signal that is given by its name or its number. The error suggests the nearest name."""
    if isinstance(key, str):
        return list(names).index(arguments.known_name(str(key), names, kind))
    if isinstance(key, bool) or not isinstance(key, numbers.Real) or key not in range(len(names)):
        choices = f"give a number from 0 to {len(names) - 1}, or one of: {', '.join(names)}"
        raise ValueError(f"there is no {kind} {key}: {choices if names else 'there are none'}")
    return int(float(key))


def indices_of(keys: Any, names: Sequence[str], kind: str = "channel") -> Array:
    """The positions of one signal or several, each by its name or its number. ``None`` means all."""
    if keys is None:
        return np.arange(len(names))
    found = [index_of(key, names, kind) for key in np.array(keys, dtype=object).reshape(-1)]
    if len(set(found)) < len(found):
        raise ValueError(f"{keys} has the same {kind} twice: name each once")
    return np.array(found, dtype=int)


def defaults(kind: str, count: int) -> tuple[str, ...]:
    return tuple(f"{LETTERS[kind]}{i}" for i in range(count))


def are_given(kind: str, names: Sequence[str]) -> bool:
    return tuple(names) != defaults(kind, len(names))


def checked(given: Names, kind: str, count: int) -> tuple[str, ...]:
    if given is None:
        return defaults(kind, count)
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if len(names) != count or not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError(f"{kind} is {given!r:.80}, but the model has {count} {kind}: give a list of {count} names")
    if len(set(names)) < count:
        raise ValueError(f"{kind} has the name {max(names, key=names.count)!r} twice: give each its own")
    return tuple(map(str, names))


def checked_units(units: Units, names: Iterable[str]) -> dict[str, str]:
    if units is None:
        return {}
    if not isinstance(units, Mapping) or not all(isinstance(unit, str) for unit in units.values()):
        raise ValueError(f"units must map names to text, such as {{'height': 'm'}}, not be {units!r:.60}")
    known = dict.fromkeys(names)
    return {arguments.known_name(name, known, "signal in units"): unit for name, unit in units.items()}


def from_control(labels: Sequence[str], kind: str) -> list[str] | None:
    """A python-control system's labels, unless they are only that library's defaults."""
    return None if list(labels) == _bracketed(kind, len(labels)) else list(labels)


def for_control(names: Sequence[str], kind: str) -> list[str]:
    """The labels for a python-control system, in which a dot would separate a system's name from a signal's."""
    return [name.replace(".", "_") for name in names] if are_given(kind, names) else _bracketed(kind, len(names))


def _bracketed(kind: str, count: int) -> list[str]:
    return [f"{LETTERS[kind]}[{i}]" for i in range(count)]
