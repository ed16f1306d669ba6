"""A model as the text of a TOML file, which ``load_model`` reads."""

import json
from collections.abc import Mapping
from typing import Any

from bdfault.core.numerics.linalg import Array

VERSION = 1


def text(model: Any, rates: Mapping[str, Array] | None) -> str:
    """``rates`` are the matrices of ``dx/dt`` from which the model was discretised, and are written in its place."""
    continuous = model.continuous or bool(rates)
    arrays = {name: getattr(model, name) for name in "ABCDEFQR"} | dict(rates or {})
    arrays |= {"x0": model.x0 if model.has_x0 else None, "P0": model.P0 if model.has_P0 else None}
    entries = {
        "version": VERSION,
        "states": model.states,
        "units": model.units if any(model.units) else None,
        "dt": None if continuous else model.dt,
        "feedthrough": None if model.feedthrough == "previous" else model.feedthrough,
        **{"Qc" if continuous and name == "Q" else name: M.tolist() for name, M in arrays.items() if M is not None},
    }
    return "".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in entries.items() if value is not None
    )
