"""What bdedit is told about each block.

bdsim's library holds only the fields of each class's own docstring, and bdedit guesses types and defaults from their
wording. But bdedit imports a block's class before it reads them, so our entries are completed on import.
"""

import html
import re
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from bdfault.blocks import _bdsim
from bdfault.blocks.editor.description import REQUIRED, Description, Parameter, describe
from bdfault.blocks.editor.literals import FORMS, STANDARD_AIRCRAFT

#: A block is 100 pixels wide, which is room for about nine letters in each row of sockets.
SHORT_LABELS = {
    "active": "on",
    "channel": "ch",
    "command": "cmd",
    "covariance": "cov",
    "density": "pdf",
    "distance": "where",
    "wheels": "x",
    "disturbance": "d",
    "elevator": "elev",
    "estimate": "est",
    "excluded": "excl",
    "fault_probability": "p fault",
    "position": "pos",
    "posterior": "post",
    "protection": "bound",
    "reference": "ref",
    "residual": "res",
    "score": "z",
    "signal": "in",
    "statistic": "stat",
    "threshold": "limit",
    "trigger": "trig",
    "valid": "ok",
    "valid_in": "ok",
}

_FIRST_VALUES = {"clock": 0.025, "model": STANDARD_AIRCRAFT}  # so that a new block fits the landing
_TYPES = {"clock": "float", "array": "list int float", "function": "str", "object": "str"}
_BY_NAME = ("channels", "trigger_channel")  # a field has one type, and a text can hold numbers too
_NIN = "the number of input sockets, which must be that of the inputs that the settings give, in the order: "
_OPTIONS = Parameter("options", "object", None, "a dict of further options")


def publish(blocks: Iterable[Any]) -> None:
    """Complete these blocks' entries in bdsim's library, if it has them."""
    for block in blocks:
        if _bdsim.awaits_amendment(block):
            description = describe(block)
            fields = {each.name: _field(each) for each in _panel(block, description)}
            inputs, outputs = ([SHORT_LABELS.get(name, name) for name, _ in ports] for ports in description[1:3])
            _bdsim.amend(block, fields, nin=block.nin, nout=len(outputs), inlabels=inputs, outlabels=outputs)


def _panel(block: Any, description: Description) -> list[Parameter]:
    panel = description.parameters + [_OPTIONS] * description.open_ended
    if any(port.optional for port in description.inputs):  # bdedit redraws the sockets for a parameter of this name
        panel.append(Parameter("nin", "int", block.nin, _NIN + ", ".join(port.name for port in description.inputs)))
    return panel


def _field(parameter: Parameter) -> tuple[str, str]:
    """The type and the tooltip, worded for bdedit's parser."""
    name, kind, default, text = parameter
    text += f". Here: {FORMS[name]}" if name in FORMS else ""
    text = html.escape(text.replace("'", "’"))  # bdedit takes quoted words for the only values allowed
    text = re.sub(r"``(.+?)``", r"<code>\1</code>", text)
    default = _FIRST_VALUES.get(name, default)
    # bdedit takes the first "defaults to", and stops at a full stop. So that one is hidden, and has no decimal point.
    hidden = "" if default is None or default is REQUIRED else f"<!-- defaults to {_without_point(default)}. -->"
    return "str" if name in _BY_NAME else _TYPES.get(kind, kind), f"<p>{hidden}{text}</p>"


def _without_point(value: Any) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_without_point, value))}]"
    if isinstance(value, float):
        sign, digits, exponent = Decimal(repr(value)).as_tuple()
        return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"
    return str(value)
