"""From a diagram for each estimator to the cases of a sweep, and its record."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from bdsim import BlockDiagram

from bdfault.campaigns.case import Case, Flight
from bdfault.campaigns.plan import check_clocks
from bdfault.campaigns.portable import DiagramCopies
from bdfault.campaigns.sweep.cells import Cell, SweptCase, cells_of, onset_law, packed
from bdfault.campaigns.sweep.channels import Channel, Where, chosen, find_channels
from bdfault.campaigns.sweep.kinds import SweptFault
from bdfault.campaigns.sweep.scales import Survey, survey

FORMAT = 1  # of the manifest's "sweep"
USUAL_RUNS = {"batch": 24, "bdsim": 2}
_ONSETS = (0.05, 0.85)  # of a typical run's length


def plan_sweep(
    plain: Sequence[Case],
    faults: Sequence[SweptFault],
    where: Where,
    names: Sequence[str] | None,
    onset: Any,
    runs: int | None,
    engine: str,
) -> tuple[list[SweptCase], dict[str, Any]]:
    """For each estimator a case with no fault, and then those of its cells."""
    T, flights = plain[0].T, [Flight(_as_swept(case)) for case in plain]
    onset = None if onset is None else onset_law(onset, T)
    found = [chosen(find_channels(flight.bd, where), names) for flight in flights]
    _require_alike(plain, found)
    for flight in flights:
        check_clocks(flight.bd, T)
    objections = [None if engine == "bdsim" else flight.objection() for flight in flights]
    engines = ["bdsim" if why or engine == "bdsim" else "batch" for why in objections]
    if engine == "batch" and (why := next(filter(None, objections), None)):
        raise ValueError(f"the batch engine cannot run this diagram, because {why}: use the engine 'auto' or 'bdsim'")
    surveyed, scaled_by = _survey(flights, engines, found)
    if onset is None:
        onset = onset_law([share * surveyed.seconds for share in _ONSETS], T)
    cells = cells_of(faults, found[0], surveyed.scales, onset, T)
    each, cases = runs or min(USUAL_RUNS[name] for name in engines), list[SweptCase]()
    for flight, own in zip(flights, engines, strict=True):
        assert isinstance(flight.case, SweptCase)
        base = dataclasses.replace(flight.case, each=each, onset=onset, announced=each * (len(cells) + 1))
        cases += [base, *packed(base, where, cells, own)]
    places = {id(cell): place for place, cell in enumerate(cells)}
    record = {
        "format": FORMAT,
        "channels": {
            name: {"place": channel.place, "unit": channel.label.unit} | surveyed.scales[name]._asdict()
            for name, channel in found[0].items()
        },
        "kinds": {fault.name: _about(fault, cells) for fault in faults},
        "onset": _span(onset),
        "scaled_by": scaled_by,
        "no_actuator": names is None and where.actuators is None and not _has_actuator(found[0]),
        "cells": [[cell.splice.channel, cell.kind, cell.size] for cell in cells],
        "cases": [[places[id(cell)] for cell in case.cells] for case in cases],
    }
    return cases, json.loads(json.dumps(record))


def _as_swept(case: Case) -> SweptCase:
    """A builder that gives the same diagram each time would have the faults put into the user's own."""
    swept = SweptCase(**{field.name: getattr(case, field.name) for field in dataclasses.fields(case)})
    (keywords,) = case.keywords(np.arange(1))
    if (bd := case.built(keywords)) is not case.built(keywords) or not isinstance(bd, BlockDiagram):
        return swept
    if keywords:
        raise ValueError("the builder gives the same diagram at each call: let it build a new one from its arguments")
    return dataclasses.replace(swept, make=DiagramCopies(bd))


def _require_alike(cases: Sequence[Case], found: list[dict[str, Channel]]) -> None:
    for case, own in zip(cases, found, strict=True):
        if odd := sorted(own.keys() ^ found[0].keys()):
            first, other = (each.labels["estimator"] for each in (cases[0], case))
            raise ValueError(
                f"only one of the diagrams for {first!r} and {other!r} has the channel {odd[0]!r}: give channels=, "
                "with those that all have, or sweep the estimators one by one"
            )


def _survey(flights: list[Flight], engines: list[str], found: list[dict[str, Channel]]) -> tuple[Survey, int]:
    """That of the first estimator with a safe run, so that all meet the same faults, and its place."""
    best = None
    for place, (flight, engine, channels) in enumerate(zip(flights, engines, found, strict=True)):
        if (surveyed := survey(flight, engine, channels)) is not None and surveyed.safe:
            return surveyed, place
        best = best or (surveyed and (surveyed, place))
    if not best:
        raise ValueError("the loop diverges with no fault at all, so no fault can be scaled to it: mend that first")
    return best


def _has_actuator(channels: dict[str, Channel]) -> bool:
    return any(channel.place == "actuator" for channel in channels.values())


def _about(fault: SweptFault, cells: Sequence[Cell]) -> dict[str, Any]:
    laws = next((cell.laws for cell in cells if cell.kind == fault.name), {})
    given = {name: law for name, law in laws.items() if name != "onset"} | fault._options
    options = {
        name: "drawn from {:.3g} to {:.3g}".format(*_span(value)) if hasattr(value, "ppf") else _text(value)
        for name, value in given.items()
    }
    return {key: getattr(fault._kind, key) for key in ("about", "unit", "neutral")} | {"options": options}


def _text(value: Any) -> str:
    return "a function" if callable(value) else f"{value!s:.40}"


def _span(law: Any) -> list[float]:
    return [float(end) for end in (law.ppf([1e-6, 1 - 1e-6]) if hasattr(law, "ppf") else (law, law))]
