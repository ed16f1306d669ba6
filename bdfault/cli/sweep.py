"""``bdfault sweep``."""

import argparse
import functools
from pathlib import Path

import bdfault
from bdfault.campaigns.sweep.kinds import KINDS
from bdfault.cli.common import chosen, out_folder, show
from bdfault.core.numerics.arguments import known_name
from bdfault.diagrams.catalogue import AIRCRAFT, landing_estimators
from bdfault.diagrams.landing_loop import LANDING_SECONDS, landing
from bdfault.diagrams.scenarios import SCENARIOS


def run(arguments: argparse.Namespace) -> None:
    scenario = known_name(arguments.scenario, SCENARIOS, "scenario")
    aircraft = known_name(arguments.aircraft, AIRCRAFT, "aircraft")
    kinds, sizes = chosen(arguments.faults, KINDS, "kind of fault"), _numbers(arguments.sizes, "--sizes")
    if sizes is not None and len(kinds) != 1:
        raise ValueError("--sizes are those of one kind of fault: name it with --faults")
    if (onset := _numbers(arguments.onset, "--onset")) is not None and len(onset) > 2:
        raise ValueError("--onset takes the seconds, or the earliest and the latest")
    swept = bdfault.fault_sweep(
        functools.partial(landing, scenario, aircraft=aircraft),
        LANDING_SECONDS,
        chosen(arguments.estimators, landing_estimators(), "estimator"),
        faults=dict.fromkeys(kinds, sizes),
        channels=None if arguments.channels == "all" else [name.strip() for name in arguments.channels.split(",")],
        onset=onset and (onset[0], onset[-1]),
        runs=arguments.runs,
        seed=arguments.seed,
        engine=arguments.engine,
        workers=_usual_workers() if arguments.workers is None else arguments.workers,
        client=arguments.scheduler,
        out=out_folder(arguments) / f"sweep-{aircraft}-{scenario}",
        progress=True,
    )
    folder = swept.folder or Path()
    files = {"Figure:": "sweep.png", "Report:": "report.html", "Cells: ": "cells.csv", "FMEA:  ": "fmea.csv"}
    notes = [f"{title} {folder / name}" for title, name in files.items()]
    show(arguments, str(swept), swept.summary(), *notes, no_fault=swept.summary("no fault"))


def _numbers(text: str | None, flag: str) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{flag} takes numbers with commas between them, not {text!r}") from None


def _usual_workers() -> int:
    import loky  # a run with --workers 1 does without it

    return min(loky.cpu_count(), 4)
