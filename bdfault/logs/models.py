"""Models for logs: the ready ones, and TOML files of matrices."""

import os
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.models.file_format import LATER, VERSION
from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments
from bdfault.logs.formats.text import open_text
from bdfault.logs.log import MOST_CHANNELS, Log

#: Chains of integrators, with white noise on the rate of the last state. Every channel measures the first.
READY = {
    "level": ("level",),
    "constant-velocity": ("position", "velocity"),
    "constant-acceleration": ("position", "velocity", "acceleration"),
}

_MOST_BYTES = 2_000_000
_MOST_STATES = 100
_MATRICES = ("A", "B", "C", "D", "E", "F", "Q", "Qc", "R", "x0", "P0")
_KEYS = ("version", "dt", "states", "units", "feedthrough", *_MATRICES, *LATER)


def load_model(model: str | os.PathLike[str], *, q: float | None = None, r: ArrayLike | None = None) -> Model:
    """A TOML file of matrices, or one of "level", "constant-velocity" and "constant-acceleration".

    Those three need ``q``, the spectral density of the white noise that drives the last state, and ``r``, the variance
    of a sample: one for all channels, or one for each. They, and files with no ``dt``, give a model that is
    :attr:`~Model.continuous`.
    """
    if name := ready_name(model):
        return _ready(name, q, r)
    path = Path(model).expanduser()
    if not path.exists() and not path.suffix and len(path.parts) < 2:
        arguments.known_name(str(model), [*READY, "a TOML file"], "model")
    if q is not None or r is not None:
        raise ValueError(f"--q and --r are for the ready models: leave them out, and set the noise in {path}")
    with open_text(path, _MOST_BYTES) as file:
        text = file.read()
    try:
        return _from_entries(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}. Write matrices as A = [[0, 1], [0, 0.5]]") from None
    except (RecursionError, OverflowError):
        raise ValueError(f"{path} has a number too large or lists too deep: give plain rows of numbers") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def ready_name(model: object) -> str | None:
    name = model.strip().lower().replace("_", "-") if isinstance(model, str) else None
    return name if name in READY else None


def suited(model: Any, log: Log) -> Model:
    """The model with as many channels and inputs as the log, or an error that says how they differ."""
    if not isinstance(model, Model) or model.time_varying:
        raise ValueError("model must come from bdfault.load_model, or be a bdfault.Model that does not vary with time")
    channels, inputs = len(log.channels), 0 if log.u is None else log.u.shape[1]
    if model.ready:
        if (given := model.n_outputs) not in (1, channels):
            raise ValueError(f"r has {given} values for {channels} measured: give one for each, or one for all")
        if inputs > 1:
            raise ValueError(f"a ready model takes one input, the rate of its {model.states[-1]}: write a model file")
        B = np.eye(model.n_states)[:, -1:] if inputs else None
        model = model.replace(B=B, C=np.tile(model.C[0], (channels, 1)), R=model.R)._with(ready=True)
    if model.n_outputs != channels:
        raise ValueError(
            f"the model's C has {model.n_outputs} row(s), but {channels} column(s) are measured "
            f"({', '.join(log.channels)}): give C a row for each, repeated where they measure the same quantity"
        )
    if model.n_inputs != inputs:
        raise ValueError(
            f"the model takes {model.n_inputs} input(s), but the log has {inputs}: name one with --input for each "
            "column of B"
        )
    return model


def _ready(name: str, q: Any, r: Any) -> Model:
    if q is None or r is None:
        raise ValueError(
            f"the {name} model needs --q, the density of its process noise, and --r, the variance of a sample. "
            "If you do not know them, --fit finds them"
        )
    n, variances = len(READY[name]), arguments.real_array(r, "r").reshape(-1)
    if not 1 <= variances.size <= MOST_CHANNELS or (variances <= 0).any():
        raise ValueError(f"r must be a variance above 0, or one for each measured column, not {r!r:.60}")
    density = np.eye(n)[-1] * arguments.number(q, "q", 0)
    model = Model(np.eye(n, k=1), np.tile(np.eye(n)[0], (len(variances), 1)), density, variances, 1.0)
    return model._with(dt=0.0, states=READY[name], has_x0=False, has_P0=False, ready=True)


def _from_entries(entries: dict[str, Any]) -> Model:
    version = arguments.whole(entries.get("version", 1), "version", 1)
    if version > VERSION:
        raise ValueError(f"the file has version {version}, but this bdfault reads up to {VERSION}: upgrade bdfault")
    for key in entries:
        if meant := [known for known in _KEYS if known.lower() == key.lower() and known != key]:
            raise ValueError(f"unknown key {key!r}. Did you mean {meant[0]!r}?")
        arguments.known_name(key, _KEYS, "key")
    continuous = "dt" not in entries
    noise, other = ("Qc", "Q") if continuous else ("Q", "Qc")
    if other in entries:
        raise ValueError(
            f"{other} is given {'without' if continuous else 'with'} dt. A discrete model has dt and Q, the covariance "
            "over one step. A continuous model has no dt, and Qc, the density of the noise"
        )
    if lacking := [key for key in ("A", "C", noise, "R") if key not in entries]:
        raise ValueError(f"a {'continuous' if continuous else 'discrete'} model needs {' and '.join(lacking)} too")
    given = {key: _numbers(entries[key], key) for key in (*_MATRICES, "H", "dt") if key in entries}
    if continuous:
        size = len(np.atleast_2d(given["A"]))
        given |= {"Q": arguments.covariance(given.pop("Qc"), "Qc", size), "dt": 1.0}
    given |= {key: entries[key] for key in LATER if key in entries and key != "H"}
    for key in given.keys() & {"angles", "delays"}:
        _numbers(list(given[key].values()) if isinstance(given[key], dict) else given[key], key)
    model = Model(**given, feedthrough=entries.get("feedthrough", "previous"))
    states, units = _words(entries, "states", model.states), _words(entries, "units", model.units)
    if len({"", "time", *states}) != model.n_states + 2:
        raise ValueError("states must be names that differ from each other and from 'time'")
    dt = 0.0 if continuous else model.dt
    return model._with(dt=dt, states=states, units=units, has_x0="x0" in entries, has_P0="P0" in entries)


def _numbers(value: Any, key: str) -> Any:
    rows = value if isinstance(value, list) else [value]
    for row in rows:
        cells = row if isinstance(row, list) else [row]
        if max(len(rows), len(cells)) > _MOST_STATES:
            raise ValueError(
                f"{key} has more than {_MOST_STATES} rows or columns, which is the limit: reduce the model"
            )
        if wrong := [cell for cell in cells if type(cell) not in (int, float)]:
            raise ValueError(f"{key} holds {wrong[0]!r:.40}, but takes only numbers: nothing in a file is evaluated")
    return arguments.real_array(value, key)


def _words(entries: dict[str, Any], key: str, default: tuple[str, ...]) -> tuple[str, ...]:
    words = entries.get(key, list(default))
    if not isinstance(words, list) or len(words) != len(default) or not all(isinstance(word, str) for word in words):
        raise ValueError(f"{key} must be a list of {len(default)} strings, one for each state")
    return tuple(word.strip() for word in words)
