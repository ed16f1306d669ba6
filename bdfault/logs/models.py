"""Models for logs: the ready ones, and TOML files of matrices."""

import dataclasses
import json
import os
import tomllib
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments
from bdfault.logs.formats.text import open_text
from bdfault.logs.log import MOST_CHANNELS, Log
from bdfault.logs.stepping import Stepper

#: Chains of integrators, with white noise on the rate of the last state. Every channel measures the first.
READY = {
    "level": ("level",),
    "constant-velocity": ("position", "velocity"),
    "constant-acceleration": ("position", "velocity", "acceleration"),
}

_VERSION = 1
_MOST_BYTES = 2_000_000
_MOST_STATES = 100
_MATRICES = ("A", "B", "C", "D", "E", "F", "Q", "Qc", "R", "x0", "P0")
_KEYS = ("version", "dt", "states", "units", *_MATRICES)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LogModel:
    """A model that is not yet tied to the steps of a log.

    If it is ``continuous``, the ``A``, ``B``, ``E`` and ``Q`` in ``matrices`` belong to ``dx/dt``, and the ``dt`` there
    means nothing.
    """

    matrices: Model
    continuous: bool
    states: tuple[str, ...]
    units: tuple[str, ...]
    has_x0: bool = False
    has_P0: bool = False
    ready: bool = False  # whether it adapts to the number of columns

    def discretised(self, dt: float) -> Model:
        """The :class:`Model` for a clock of this period, as blocks need it."""
        dt, stepper = arguments.positive(dt, "dt"), Stepper(self.matrices, self.continuous)
        return stepper.model(float(stepper.lengths(np.array([0.0, dt]))[0]))

    def scaled(self, Q: float, R: float) -> Self:
        """A copy with the noise covariances multiplied by these factors."""
        return dataclasses.replace(self, matrices=self.matrices.replace(Q=Q * self.matrices.Q, R=R * self.matrices.R))

    def to_toml(self) -> str:
        """The text of a model file."""
        M, entries = self.matrices, {"version": _VERSION, "states": self.states}
        entries |= {"units": self.units} if any(self.units) else {}
        entries |= {} if self.continuous else {"dt": M.dt}
        arrays = {name: getattr(M, name) for name in "ABCDEF"} | {"Qc" if self.continuous else "Q": M.Q, "R": M.R}
        arrays |= {"x0": M.x0 if self.has_x0 else None, "P0": M.P0 if self.has_P0 else None}
        entries |= {name: array.tolist() for name, array in arrays.items() if array is not None}
        return "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in entries.items())

    def __repr__(self) -> str:
        kind = "continuous" if self.continuous else f"dt={self.matrices.dt:g}"
        return f"LogModel({kind}, states: {', '.join(self.states)})"


def load_model(model: str | os.PathLike[str], *, q: float | None = None, r: ArrayLike | None = None) -> LogModel:
    """A TOML file of matrices, or one of "level", "constant-velocity" and "constant-acceleration".

    Those three need ``q``, the spectral density of the white noise that drives the last state, and ``r``, the variance
    of a sample: one for all channels, or one for each.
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


def suited(model: Any, log: Log) -> LogModel:
    """The model with as many channels and inputs as the log, or an error that says how they differ."""
    if isinstance(model, Model) and not model.time_varying:
        n = model.n_states
        model = LogModel(model, False, _numbered(n), ("",) * n, has_x0=True, has_P0=True)
    if not isinstance(model, LogModel):
        raise ValueError("model must come from bdfault.load_model, or be a bdfault.Model that does not vary with time")
    M, channels, inputs = model.matrices, len(log.channels), 0 if log.u is None else log.u.shape[1]
    if model.ready:
        if M.n_outputs not in (1, channels):
            raise ValueError(f"r has {M.n_outputs} values for {channels} measured: give one for each, or one for all")
        if inputs > 1:
            raise ValueError(f"a ready model takes one input, the rate of its {model.states[-1]}: write a model file")
        B = np.eye(M.n_states)[:, -1:] if inputs else None
        M = M.replace(B=B, C=np.tile(M.C[0], (channels, 1)), R=M.R.diagonal())
    if M.n_outputs != channels:
        raise ValueError(
            f"the model's C has {M.n_outputs} row(s), but {channels} column(s) are measured "
            f"({', '.join(log.channels)}): give C a row for each, repeated where they measure the same quantity"
        )
    if M.n_inputs != inputs:
        raise ValueError(
            f"the model takes {M.n_inputs} input(s), but the log has {inputs}: name one with --input for each column "
            "of B"
        )
    return dataclasses.replace(model, matrices=M)


def _ready(name: str, q: Any, r: Any) -> LogModel:
    if q is None or r is None:
        raise ValueError(
            f"the {name} model needs --q, the density of its process noise, and --r, the variance of a sample. "
            "If you do not know them, --fit finds them"
        )
    n, variances = len(READY[name]), arguments.real_array(r, "r").reshape(-1)
    if not 1 <= variances.size <= MOST_CHANNELS or (variances <= 0).any():
        raise ValueError(f"r must be a variance above 0, or one for each measured column, not {r!r:.60}")
    density = np.eye(n)[-1] * arguments.number(q, "q", 0)
    matrices = Model(np.eye(n, k=1), np.tile(np.eye(n)[0], (len(variances), 1)), density, variances, 1.0)
    return LogModel(matrices, True, READY[name], ("",) * n, ready=True)


def _from_entries(entries: dict[str, Any]) -> LogModel:
    version = arguments.whole(entries.get("version", 1), "version", 1)
    if version > _VERSION:
        raise ValueError(f"the file has version {version}, but this bdfault reads up to {_VERSION}: upgrade bdfault")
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
    given = {key: _numbers(entries[key], key) for key in (*_MATRICES, "dt") if key in entries}
    if continuous:
        size = len(np.atleast_2d(given["A"]))
        given |= {"Q": arguments.covariance(given.pop("Qc"), "Qc", size), "dt": 1.0}
    matrices = Model(**given)
    n = matrices.n_states
    states, units = _words(entries, "states", _numbered(n)), _words(entries, "units", ("",) * n)
    if len({"", "time", *states}) != n + 2:
        raise ValueError("states must be names that differ from each other and from 'time'")
    return LogModel(matrices, continuous, states, units, "x0" in entries, "P0" in entries)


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


def _numbered(n: int) -> tuple[str, ...]:
    return tuple(f"x{i}" for i in range(n))
