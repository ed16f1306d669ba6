"""What ``replay`` and ``fit`` share: from the arguments to a log and a model, and the words for a fit."""

import argparse
import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bdfault.core.models.model import Model
from bdfault.logs.aligning import on_time
from bdfault.logs.fitting import ROWS, NoiseFit, fit_noise, likeliest_model
from bdfault.logs.log import Log
from bdfault.logs.models import load_model, ready_name, suited
from bdfault.logs.offsets import Choice
from bdfault.logs.reading import read_log

FITTED = "fitted.toml"

_UNASKED_ROWS = 10_000  # for a fit that the user did not ask for


def is_untuned(arguments: argparse.Namespace) -> bool:
    """Whether nothing says what the noise is, so that it has to be fitted."""
    return arguments.q is None and arguments.r is None and (not arguments.model or bool(ready_name(arguments.model)))


def chosen_model_and_log(arguments: argparse.Namespace, *, fitting: bool) -> tuple[Model, Log, list[str]]:
    """And a sentence if the model was chosen here."""
    q, r = arguments.q, None if arguments.r is None else [number(part, "--r") for part in arguments.r.split(",")]
    if not arguments.model and not is_untuned(arguments):
        raise ValueError(
            "--q and --r need a --model, such as constant-velocity. Leave out all three to have them chosen"
        )
    if fitting and (not arguments.model or ready_name(arguments.model)):
        q, r = 1.0 if q is None else q, r or [1.0]
    if arguments.model:
        model, log = load_model(arguments.model, q=q, r=r), chosen_log(arguments)
        return _with_sensors(model, log, arguments), log, []
    log = chosen_log(arguments)
    if log.u is not None:
        raise ValueError("--input needs a --model, which says whose rate it is: constant-velocity for an accelerometer")
    name = likeliest_model(on_time(log, _with_sensors(load_model("level", q=q, r=r), log, arguments)))
    model = _with_sensors(load_model(name, q=q, r=r), log, arguments)
    return model, log, [f"Most likely of the ready models: --model {name}"]


def _with_sensors(model: Model, log: Log, arguments: argparse.Namespace) -> Model:
    """With the angles and delays of the flags, which for their columns replace those of a file."""
    if not (arguments.angle or arguments.delay):
        return model
    model = suited(model, log)
    angles, delays = (
        {log._index(name): value for name, value in (_pair(text, flag, form) for text in _names(texts))}
        for texts, flag, form in ((arguments.angle, "--angle", "heading=360"), (arguments.delay, "--delay", "gps=0.3"))
    )
    late = {} if model.delays is None else dict(enumerate(model.delays))
    return model.replace(angles=(model.angles or {}) | angles, delays=late | delays)


def chosen_offsets(arguments: argparse.Namespace) -> Choice:
    words = {"auto": None, "on": True, "off": False}
    text = arguments.offsets or "auto"
    return words[text.lower()] if text.lower() in words else _names([text])


def chosen_log(arguments: argparse.Namespace) -> Log:
    return read_log(
        arguments.logs,
        time=_names(arguments.time),
        measure=_names(arguments.measure),
        inputs=_names(arguments.input),
        held=_names(arguments.held),
        fresh=_names(arguments.fresh),
        time_unit=arguments.time_unit,
        decimal=arguments.decimal,
        encoding=arguments.encoding,
        interval=arguments.interval,
        date_order=arguments.date_order,
        sheet=arguments.sheet,
        scale=dict(map(_pair, _names(arguments.scale))),
    )


def number(text: str, name: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{name} takes a number such as 0.25 or 1e-3, not {text!r}") from None


def keep_inputs(arguments: argparse.Namespace, outputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would replace what is being read."""
    inputs = [Path(name).expanduser() for name in (*arguments.logs, arguments.model) if name]
    for output in outputs:
        if output.is_dir():
            raise ValueError(f"{output} is a folder, but a result must go there: choose another --out")
        if output.exists() and any(path.exists() and path.samefile(output) for path in inputs):
            raise ValueError(f"a result would overwrite the input {output}: choose another --out")
        if blocking := next((path for path in output.parents if path.is_file()), None):
            raise ValueError(f"{blocking} is a file, but --out needs a folder: choose another")


def fit(arguments: argparse.Namespace, model: Model, log: Log) -> NoiseFit:
    return fit_noise(model, log, offsets=chosen_offsets(arguments), **_rows(arguments))


def fit_record(found: NoiseFit) -> dict[str, Any]:
    M = found.base
    record = {"Q_scale": found.Q_scale, "R_scale": found.R_scale, "log_likelihood": found.log_likelihood}
    record |= {"R_scales": found.R_scales.tolist(), "Qc" if M.continuous else "Q": M.Q.tolist(), "R": M.R.tolist()}
    return record | ({"q": float(M.Q[-1, -1]), "r": M.R.diagonal().tolist()} if M.ready else {})


def fit_sentence(found: NoiseFit) -> str:
    M = found.base
    if M.ready:
        result = f"--q {M.Q[-1, -1]:.6g} --r {','.join(f'{r:.6g}' for r in M.R.diagonal())}"
    else:
        factors = ", ".join(f"{factor:.6g}" for factor in found.R_scales)
        result = f"the model's {'Qc' if M.continuous else 'Q'} × {found.Q_scale:.6g}, R × {factors}"
    return f"Most likely noise: {result} (log likelihood {found.log_likelihood:,.2f})"


def describe(log: Log) -> str:
    return "\n".join([f"{len(log):,} rows, from {log.t[0]:.15g} to {log.t[-1]:.15g} s.", *log.notes])


def _rows(arguments: argparse.Namespace) -> dict[str, Any]:
    asked = arguments.model and getattr(arguments, "fit", True)
    usual = ROWS if asked else _UNASKED_ROWS
    return {"rows": usual if arguments.fit_rows is None else arguments.fit_rows, "spread": not asked}


def _pair(text: str, flag: str = "--scale", form: str = "alt_ft=0.3048") -> tuple[str, float]:
    name, equals, factor = text.rpartition("=")
    if not equals:
        raise ValueError(f"{flag} takes a form like {form}, not {text!r}")
    return name.strip(), number(factor, flag)


def _names(lists: list[str] | None) -> list[str]:
    """A name with a comma in it may stand in double quotes, or have the comma within brackets."""
    names = []
    for text in lists or ():
        parts = next(csv.reader([text], skipinitialspace=True)) if '"' in text else re.split(r",(?![^(\[]*[)\]])", text)
        names += [part for part in parts if part.strip()]
    return names
