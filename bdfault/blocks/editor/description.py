"""A block's ports and parameters, gathered from its signature and from its own and its bases' docstrings."""

import inspect
import re
import typing
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from bdsim.components import Clock

from bdfault.blocks._base import BlockOptions

Kind = Literal["clock", "bool", "int", "float", "array", "function", "object"]

REQUIRED = inspect.Parameter.empty
_FIELD = re.compile(r"^:(input|output|param) (\w+): (.*(?:\n +.*)*)", re.MULTILINE)


class Port(NamedTuple):
    name: str
    text: str

    @property
    def optional(self) -> bool:
        """Whether the settings decide if it is there, which its text says with ", if ..." or ", with ``option``"."""
        return bool(re.search(r", (if |with ``\w+``$)", self.text))


class Parameter(NamedTuple):
    name: str
    kind: Kind
    default: Any  # or REQUIRED
    text: str


class Description(NamedTuple):
    prose: str
    inputs: list[Port]
    outputs: list[Port]
    parameters: list[Parameter]
    open_ended: bool  # whether it takes keywords beyond these


def describe(block: Any) -> Description:
    """The description of a block's class. What no docstring mentions has an empty text."""
    _, *named, rest = inspect.signature(block.__init__).parameters.values()
    hints, texts = typing.get_type_hints(block.__init__), documented(block, "param")
    defaults = {parameter.name: parameter.default for parameter in named}
    keywords = typing.get_args(hints[rest.name])  # the TypedDict behind ``**options: Unpack[...]``
    options = {name: hint for each in keywords for name, hint in typing.get_type_hints(each).items()}
    for name, default in getattr(block, "option_defaults", dict)().items():
        defaults[name], hints[name] = default, options.pop(name, type(default))
    for name in options.keys() - BlockOptions.__annotations__.keys():
        defaults[name], hints[name] = REQUIRED, options[name]
    parameters = [Parameter(name, _kind(hints[name]), value, texts.get(name, "")) for name, value in defaults.items()]
    prose = _FIELD.sub("", inspect.cleandoc(block.__doc__ or "")).strip()
    inputs, outputs = _ports(block, "input", "inlabels"), _ports(block, "output", "outlabels")
    return Description(prose, inputs, outputs, parameters, not keywords)


def documented(block: type, field: str) -> dict[str, str]:
    """The text of each ``:field name:`` in the docstrings of a class and its bases, except bdsim's."""
    ours = [base for base in reversed(block.__mro__) if not base.__module__.startswith("bdsim.")]
    found = (match for base in ours for match in _FIELD.findall(inspect.cleandoc(base.__doc__ or "")))
    return {name: " ".join(text.split()) for kind, name, text in found if kind == field}


def full_docstring(block: type) -> str:
    """The block's docstring with what it shares with its family, for ``help``."""
    prose, inputs, outputs, parameters, _ = describe(block)
    fields: dict[str, Sequence[Port | Parameter]] = {"input": inputs, "output": outputs, "param": parameters}
    return "\n".join([prose, "", *(f":{field} {it.name}: {it.text}" for field, each in fields.items() for it in each)])


def _ports(block: type, field: str, labels: str) -> list[Port]:
    """The labelled ports, then those that are only documented, without any that the class has renamed."""
    texts, own = documented(block, field), getattr(block, labels) or ()
    labelled = {name for base in block.__mro__ for name in getattr(base, labels, None) or ()}
    return [Port(name, texts.get(name, "")) for name in (*own, *(name for name in texts if name not in labelled))]


def _kind(hint: Any) -> Kind:
    members = {typing.get_origin(member) or member for member in (hint, *typing.get_args(hint))}
    kinds: dict[Any, Kind] = {complex: "array", Sequence: "array", Callable: "function"}  # ArrayLike has complex
    kinds |= {Clock: "clock", bool: "bool", float: "float", int: "int"}
    return next((kind for member, kind in kinds.items() if member in members), "object")
