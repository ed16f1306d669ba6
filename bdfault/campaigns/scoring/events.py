"""What happens in a case, as plain data for its description: each fault and disturbance, with its settings."""

from typing import Any

import numpy as np
from bdsim import BlockDiagram

from bdfault.blocks._naming import labels_of
from bdfault.blocks._roles import Disturbs, Strikes, role_of

_UNSAID = ("seed", "channels", "validity")
_MOST_NUMBERS = 6


def events(bd: BlockDiagram) -> list[dict[str, Any]]:
    """For each: its ``block``, its ``kind``, the channels that it is ``on``, and the ``settings`` that were given."""
    found = []
    for block in bd.blocklist:
        if (fault := role_of(block, Strikes)) is None and role_of(block, Disturbs) is None:
            continue
        labels = labels_of((block, 0))
        defaults: dict[str, Any] = getattr(type(block), "option_defaults", dict)()
        given = {name: _text(value) for name, value in block.parameters().items() if name not in _UNSAID}
        given = {name: text for name, text in given.items() if text and text != _text(defaults.get(name))}
        channels = range(len(labels)) if fault is None else fault.channels()
        on = [labels[i].name if labels[i].given else f"channel {i}" for i in channels]
        found.append({"block": block.name, "kind": str(block.type).upper(), "on": on, "settings": given})
    return found


def _text(value: Any) -> str:
    if value is None or isinstance(value, bool | str):
        return "" if value is None else str(value)
    if not isinstance(value, int | float | np.ndarray | np.number) or np.asarray(value).dtype.kind not in "iuf":
        return "a function" if callable(value) else type(value).__name__
    if np.size(value) > _MOST_NUMBERS:
        return f"{np.size(value):,} values"
    listed = ", ".join(f"{number:.4g}" for number in np.ravel(value))
    return listed if np.size(value) == 1 else f"({listed})"
