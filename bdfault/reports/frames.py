"""Runs, estimates and campaigns as pandas tables."""

import importlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bdfault.blocks._naming import Label
from bdfault.campaigns.outcome import Outcome, named_columns
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array


def pandas() -> Any:
    try:
        return importlib.import_module("pandas")
    except ImportError as error:
        raise ImportError("to_dataframe() needs pandas, which bdfault does not install: pip install pandas") from error


def over_time(t: Array, columns: Mapping[str, Array], runs: int | None = None) -> Any:
    """A row for each time, or for each run and time."""
    pd = pandas()
    index = pd.Index(t, name="t") if runs is None else pd.MultiIndex.from_product([range(runs), t], names=["run", "t"])
    return pd.DataFrame(dict(columns), index=index)


def spread(name: str, values: Array, names: Sequence[str] = ()) -> Iterator[tuple[str, Array]]:
    """A column for each channel of a ``(rows, ...)`` signal: ``name``, ``name[channel]``, or ``name[i, j]``."""
    flat = values.reshape(len(values), -1)
    named = len(names) == flat.shape[1] and len(set(filter(None, names))) == len(list(filter(None, names)))
    for i, place in enumerate(np.ndindex(values.shape[1:])):
        channel = (named and names[i]) or ", ".join(map(str, place))
        yield name if flat.shape[1] == 1 else f"{name}[{channel}]", flat[:, i]


def of_run(t: Array, signals: Mapping[str, Array], labels: Mapping[str, Sequence[Label]]) -> Any:
    names = {name: [label.name * label.given for label in labels.get(name, ())] for name in signals}
    return over_time(t, dict(pair for name, values in signals.items() for pair in spread(name, values, names[name])))


def of_campaign(outcomes: Sequence[Outcome], table: str) -> Any:
    pd = pandas()
    if arguments.known_name(table, ("runs", "cases"), "table") == "cases":
        return pd.json_normalize([_summary(outcome) for outcome in outcomes])
    frames = []
    for outcome in outcomes:
        labels = {key: [value] * outcome.summary["runs"] for key, value in outcome.labels.items()}
        chunks = pd.concat(map(pd.DataFrame, outcome.chunks()), ignore_index=True)
        frames.append(pd.concat([pd.DataFrame(labels), chunks.rename(columns=named_columns(outcome))], axis=1))
    return pd.concat(frames, ignore_index=True)


def _summary(outcome: Outcome) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in outcome.summary.items():
        if key == "risk_bounds":
            flat |= {
                "risk": outcome.summary["unsafe"] / outcome.summary["runs"],
                "risk_low": value[0],
                "risk_high": value[1],
            }
        else:
            flat |= {f"rmse[{i}]": each for i, each in enumerate(value)} if key == "rmse" else {key: value}
    names = named_columns(outcome)
    return {names.get(key, key): value for key, value in flat.items()}
