"""Logs of messages, in which each topic has its own time. A column is ``topic.field`` or ``topic[1].field``."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats import timing
from bdfault.logs.formats.arrays import as_floats
from bdfault.logs.formats.table import Contents, Request, Table, folded, position, without_infinity

Topics = dict[str, dict[str, Any]]


def read_topics(
    path: Path, request: Request, load: Callable[[Collection[str] | None], Topics], clocks: Mapping[str, float]
) -> Contents:
    """``load`` takes the folded names of the topics to read, or ``None`` for all.

    ``clocks`` are the fields that hold a topic's time, the first for choice, and how many of each make a second.
    """
    if request.interval:
        raise ValueError(f"{path} gives each message its time: leave --interval out")
    asked = {name: re.sub(r"^([^.]*)\[0]\.", r"\1.", name) for name in request.columns}
    topics = load({_topic_and_instance(name)[0] for name in asked})
    contents = Contents(path, _columns(topics), timed=True)
    places = {name: position(spelling, contents.names, path, numbered=False) for name, spelling in asked.items()}
    found = {name: contents.names[place].partition(".") for name, place in places.items() if place is not None}
    for topic, fields in topics.items():
        if columns := {name: as_floats(fields[field]) for name, (home, _, field) in found.items() if home == topic}:
            where = f"{path}, topic {topic}"
            name, time = _time(where, topic, list(fields), request.times, list(clocks))
            contents.times.add(name)
            unit = next((unit for clock, unit in clocks.items() if _is_a(time, clock)), request.per_second)
            contents.tables.append(_table(where, time, as_floats(fields[time]), columns, unit, request))
    if not found or any("." in name and name not in found for name in asked):  # so that an error can suggest a name
        contents.names = _columns(load(None))
    return contents


def _columns(topics: Topics) -> list[str]:
    return [f"{topic}.{field}" for topic, fields in topics.items() for field in fields]


def _topic_and_instance(name: str) -> tuple[str, str]:
    topic, _, instance = folded(name).partition(".")[0].partition("[")
    return topic, instance.removesuffix("]")


def _is_a(field: str, clock: str) -> bool:
    """Whether a field is the clock, or one of its kind such as ``timestamp_sample``."""
    return folded(field) == folded(clock) or (len(clock) > 1 and folded(field).startswith(folded(clock)))


def _time(where: str, topic: str, fields: list[str], times: Sequence[str], clocks: list[str]) -> tuple[str, str]:
    """Which of ``times`` is meant for this topic, and the field that it names. The most particular name wins.

    A name with no topic is for the CSV files that are read alongside, unless it starts like the format's own clock.
    """
    own, instance = _topic_and_instance(topic)
    for meant in ((own, instance or "0"), (own, "")):
        names = [name for name in times if "." in name and _topic_and_instance(name) == meant]
        if len(set(map(folded, names))) > 1:
            raise ValueError(f"{where} has one time, but --time names {' and '.join(names)}: choose one")
        if names:
            break
    else:
        names = [name for name in times if _is_a(name, clocks[0]) and "." not in name] or clocks
    for name in names:
        if (place := position(name.split(".", 1)[-1], fields, where, numbered=False)) is not None:
            return name, fields[place]
    offered = ", ".join(field for field in fields if "time" in folded(field)) or ", ".join(fields)
    raise ValueError(f"{where} has no field {names[0].split('.', 1)[-1]!r}: choose --time from {offered}")


def _table(
    where: str, time: str, stamps: Array, columns: dict[str, Array], per_second: float | None, request: Request
) -> Table:
    if per_second is None:
        raise ValueError(f"{where}: the file does not say in which unit {time!r} counts: give --time-unit")
    if not np.isfinite(stamps).all() or (len(stamps) > 1 and not stamps.any()):
        raise ValueError(f"{where}: the logger did not fill {time!r}: choose another field with --time")
    if (back := np.flatnonzero(np.diff(stamps) < 0)).size:
        raise ValueError(
            f"{where}, message {back[0] + 2}: time runs backward, from {stamps[back[0]] / per_second:.6f} s to "
            f"{stamps[back[0] + 1] / per_second:.6f} s. Export the topic as CSV, with ulog2csv or mavlogdump.py, and "
            "sort or split it"
        )
    table = Table(stamps, per_second, {name: without_infinity(where, name, y) for name, y in columns.items()})
    timing.check(where, time, table, request, lambda i: f"message {i + 1}")
    return table
