"""What ``replay`` and ``fit`` share: from the arguments to a log and a model, and the words for a fit."""

import argparse
import csv
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bdfault.core.models.model import Model
from bdfault.logs.fitting import ROWS, NoiseFit, fit_noise
from bdfault.logs.log import Log
from bdfault.logs.models import load_model, ready_name
from bdfault.logs.reading import read_log

FITTED = "fitted.toml"


def chosen_model(arguments: argparse.Namespace, *, fitting: bool) -> Model:
    q, r = arguments.q, None if arguments.r is None else [number(part, "--r") for part in arguments.r.split(",")]
    if fitting and ready_name(arguments.model):
        q, r = 1.0 if q is None else q, r or [1.0]
    return load_model(arguments.model, q=q, r=r)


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
    )


def number(text: str, name: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{name} takes a number such as 0.25 or 1e-3, not {text!r}") from None


def keep_inputs(arguments: argparse.Namespace, outputs: Iterable[Path]) -> None:
    """Refuse, before any work is done, outputs that cannot be written or would replace what is being read."""
    inputs = [Path(name).expanduser() for name in (*arguments.logs, arguments.model)]
    for output in outputs:
        if output.is_dir():
            raise ValueError(f"{output} is a folder, but a result must go there: choose another --out")
        if output.exists() and any(path.exists() and path.samefile(output) for path in inputs):
            raise ValueError(f"a result would overwrite the input {output}: choose another --out")
        if blocking := next((path for path in output.parents if path.is_file()), None):
            raise ValueError(f"{blocking} is a file, but --out needs a folder: choose another")


def fit(arguments: argparse.Namespace, model: Model, log: Log) -> NoiseFit:
    return fit_noise(model, log, rows=ROWS if arguments.fit_rows is None else arguments.fit_rows)


def fit_record(found: NoiseFit) -> dict[str, Any]:
    M = found.model
    record = {"Q_scale": found.Q_scale, "R_scale": found.R_scale, "log_likelihood": found.log_likelihood}
    record |= {"Qc" if M.continuous else "Q": M.Q.tolist(), "R": M.R.tolist()}
    return record | ({"q": float(M.Q[-1, -1]), "r": M.R.diagonal().tolist()} if M.ready else {})


def fit_sentence(found: NoiseFit) -> str:
    M = found.model
    if M.ready:
        result = f"--q {M.Q[-1, -1]:.6g} --r {','.join(f'{r:.6g}' for r in M.R.diagonal())}"
    else:
        result = f"the model's {'Qc' if M.continuous else 'Q'} × {found.Q_scale:.6g}, R × {found.R_scale:.6g}"
    return f"Most likely noise: {result} (log likelihood {found.log_likelihood:,.2f})"


def describe(log: Log) -> str:
    return "\n".join([f"{len(log):,} rows, from {log.t[0]:.15g} to {log.t[-1]:.15g} s.", *log.notes])


def _names(lists: list[str] | None) -> list[str]:
    """A name with a comma in it may stand in double quotes, or have the comma within brackets."""
    names = []
    for text in lists or ():
        parts = next(csv.reader([text], skipinitialspace=True)) if '"' in text else re.split(r",(?![^(\[]*[)\]])", text)
        names += [part for part in parts if part.strip()]
    return names
