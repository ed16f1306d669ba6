"""``bdfault sweep``."""

import argparse
import functools
from pathlib import Path

import bdfault
from bdfault.campaigns.sweep.kinds import KINDS
from bdfault.cli import landings
from bdfault.cli.common import chosen, out_folder, show
from bdfault.diagrams.catalogue import landing_estimators, scenario_named


def run(arguments: argparse.Namespace) -> None:
    build, (scenario, _) = landings.builder(arguments), scenario_named(arguments.scenario, arguments.aircraft)
    kinds = chosen(landings.given(arguments, "faults"), KINDS, "kind of fault")
    sizes = _numbers(arguments.sizes, "--sizes")
    if sizes is not None and len(kinds) != 1:
        raise ValueError("--sizes are those of one kind of fault: name it with --faults")
    if (onset := _numbers(arguments.onset, "--onset")) is not None and len(onset) > 2:
        raise ValueError("--onset takes the seconds, or the earliest and the latest")
    swept = bdfault.fault_sweep(
        functools.partial(build, scenario),
        landings.plane(arguments).seconds,
        chosen(arguments.estimators, landing_estimators(), "estimator"),
        faults=dict.fromkeys(kinds, sizes),
        channels=None if arguments.channels == "all" else [name.strip() for name in arguments.channels.split(",")],
        onset=onset and (onset[0], onset[-1]),
        runs=4 if arguments.runs is None and arguments.aircraft == "airliner" else arguments.runs,
        seed=arguments.seed,
        engine=arguments.engine,
        workers=_usual_workers() if arguments.workers is None else arguments.workers,
        client=arguments.scheduler,
        out=out_folder(arguments) / f"sweep-{landings.tag(arguments)}-{scenario}",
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
