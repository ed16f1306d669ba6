"""Write docs/blocks.md from the blocks' signatures and docstrings: ``python tools/block_reference.py``."""

import inspect
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from bdfault import blocks
from bdfault.blocks import BLOCKS
from bdfault.blocks._estimator import EstimatorBlock
from bdfault.blocks._fault import FaultBlock
from bdfault.blocks.editor.description import REQUIRED, Parameter, Port, describe, documented
from bdfault.blocks.editor.publishing import SHORT_LABELS

PAGE = Path(__file__).parents[1] / "docs" / "blocks.md"

# Each section's modules, and the base class that documents what its blocks share.
SECTIONS = {
    "Plants and sensors": (("plants", "sensors", "logs"), None),
    "Controllers": (("controllers",), None),
    "Estimators": (("estimators",), EstimatorBlock),
    "Faults": (("faults",), FaultBlock),
    "Detectors": (("detectors",), None),
    "Aircraft and landing": (("aircraft", "jsbsim_aircraft", "piloting"), None),
}

OPENING = """\
# Block reference

<!-- Written by tools/block_reference.py from the docstrings. Edit those, and run it again. -->

Each block is a method of a diagram from `bdfault.simulator().blockdiagram()`. Its first argument is a `clock` from
`bd.clock(dt)`, and a `model` is a `bdfault.Model` with that `dt`. Every block takes bdsim's `name` and `inputs` too.

Ports are listed in order, and one that depends on a setting is left out when it does not apply. Reach a port by name or
by number: `filt.nis` or `filt[3]`. A word in brackets is the port's shorter label in [the editor](editor.md).
"""


def page() -> str:
    members = {title: _members(modules) for title, (modules, _) in SECTIONS.items()}
    if homeless := BLOCKS.keys() - {name for names in members.values() for name in names}:
        raise ValueError(f"{', '.join(sorted(homeless))} would be left out: add the module to SECTIONS")
    index = [f"| {_link(title)} | {', '.join(map(_link, names))} |" for title, names in members.items()]
    parts = [OPENING.strip(), "\n".join(["| Group | Blocks |", "|---|---|", *index])]
    for title, (_, base) in SECTIONS.items():
        parts += _section(title, members[title], base)
    return "\n\n".join(filter(None, parts)).replace("``", "`") + "\n"


def _members(modules: Iterable[str]) -> list[str]:
    """The modules' blocks, in the order of their source."""
    classes = (each for name in modules for each in vars(getattr(blocks, name)).values())
    return [each.__name__.upper() for each in classes if isinstance(each, type) and each in BLOCKS.values()]


def _section(title: str, names: list[str], base: type | None) -> Iterator[str]:
    yield f"## {title}"
    shared: list[str] = []
    if base is not None:
        said = [text for field in ("input", "output", "param") for text in documented(base, field).values()]
        shared = [row for row, text in _rows(BLOCKS[names[0]]) if text in said]
        yield inspect.cleandoc(base.__doc__ or "").split("\n\n:")[0]
        yield "Every block of this group has these, and its own ports come after them."
        yield _table(shared)
    for name in names:
        yield f"### {name}"
        yield f"`{_call(name)}`: {describe(BLOCKS[name]).prose}"
        yield _table([row for row, _ in _rows(BLOCKS[name]) if row not in shared])


def _call(name: str) -> str:
    *named, rest = inspect.signature(BLOCKS[name]).parameters
    return f"bd.{name}({', '.join(named + ['**options'] * (rest == 'options'))})"


def _rows(block: Any) -> list[tuple[str, str]]:
    """Each row of the block's table, with the docstring's text behind it."""
    _, inputs, outputs, parameters, _ = describe(block)
    ports = [(_port(side, port), port.text) for side, ports in (("in", inputs), ("out", outputs)) for port in ports]
    return ports + [(_parameter(each), each.text) for each in parameters if each.name not in ("clock", "model")]


def _port(side: str, port: Port) -> str:
    label = f" ({SHORT_LABELS[port.name]})" if port.name in SHORT_LABELS else ""
    return f"| {side} | `{port.name}`{label} | {port.text} |"


def _parameter(parameter: Parameter) -> str:
    name, _, default, text = parameter
    value = "" if default is REQUIRED else f"={default!r}"
    return f"| parameter | `{name}{value}` | {re.sub(', defaults to .*', '', text)} |"


def _table(rows: list[str]) -> str:
    return "\n".join(["| | Name | Meaning |", "|---|---|---|", *rows]) if rows else ""


def _link(heading: str) -> str:
    return f"[{heading}](#{heading.lower().replace(' ', '-')})"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
