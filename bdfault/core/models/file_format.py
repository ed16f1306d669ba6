"""A model as the text of a TOML file, which ``load_model`` reads."""

import json
from collections.abc import Mapping
from typing import Any

from bdfault.core.models import names
from bdfault.core.numerics.linalg import Array

VERSION = 2
#: The keys that version 1 lacks. A file with none of them is written as version 1, which every release reads.
LATER = ("outputs", "inputs", "disturbances", "H", "angles", "delays")


def text(model: Any, rates: Mapping[str, Array] | None) -> str:
    """``rates`` are the matrices of ``dx/dt`` from which the model was discretised, and are written in its place."""
    continuous = model.continuous or bool(rates)
    arrays = {name: getattr(model, name) for name in "ABCDEFHQR"} | dict(rates or {})
    arrays |= {"x0": model.x0 if model.has_x0 else None, "P0": model.P0 if model.has_P0 else None}
    entries = {
        "version": VERSION,
        "states": model.states,
        "units": model.units if any(model.units) else None,
        **{kind: own for kind in LATER[:3] if names.are_given(kind, own := getattr(model, kind))},
        "angles": model.angles and {model.outputs[i]: period for i, period in model.angles.items()},
        "delays": None if model.delays is None else model.delays.tolist(),
        "dt": None if continuous else model.dt,
        "feedthrough": None if model.feedthrough == "previous" else model.feedthrough,
        **{"Qc" if continuous and name == "Q" else name: M.tolist() for name, M in arrays.items() if M is not None},
    }
    if all(entries.get(key) is None for key in LATER):
        entries["version"] = 1
    return "".join(f"{key} = {_toml(value)}\n" for key, value in entries.items() if value is not None)


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(", ", " = "))
