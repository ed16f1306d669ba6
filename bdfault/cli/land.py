"""``bdfault land``."""

import argparse
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bdfault
from bdfault.blocks import Aircraft, JSBSim_Aircraft
from bdfault.cli.common import chosen, out_folder, show
from bdfault.core.numerics.arguments import known_name, whole
from bdfault.diagrams.catalogue import AIRCRAFT, landing_estimators
from bdfault.diagrams.landing_loop import LANDING_SECONDS, landing
from bdfault.diagrams.scenarios import SCENARIOS
from bdfault.files import make_folder
from bdfault.reports import plots, style
from bdfault.reports.one_landing import one_landing_figure
from bdfault.reports.results import Results


def run(arguments: argparse.Namespace) -> None:
    scenarios = chosen(arguments.scenario, SCENARIOS, "scenario")
    estimators = chosen(arguments.estimators, landing_estimators(), "estimator")
    known_name(arguments.aircraft, AIRCRAFT, "aircraft")
    if arguments.replay is not None:
        _replay(arguments, scenarios, estimators)
        return
    if arguments.csv is not None and (Path(arguments.csv).is_dir() or not Path(arguments.csv).parent.is_dir()):
        raise ValueError(f"--csv needs a file in a folder that exists, not {arguments.csv!r}")
    results = _campaign(arguments, scenarios, estimators)
    folder = results.folder or Path()
    figure = style.save(plots.landing_figure(plots.grouped(list(results))), folder / "landing.png")
    notes = [f"Figure: {figure}", f"Report: {folder / 'report.html'}"]
    if arguments.out and folder != out_folder(arguments):
        notes.insert(
            0, f"{arguments.out} holds results for other settings. They are untouched, and these are beside them."
        )
    if arguments.csv is not None:
        results.to_csv(arguments.csv)
        notes.append(f"Runs:   {arguments.csv}")
    key = "ideal flies on the true state. Unsafe: short, long, hard or never landing. NEES/n near 1: honest accuracy."
    show(arguments, f"{results}\n{key}", results.summary(), *notes, self_check=results.self_check)


def _campaign(arguments: argparse.Namespace, scenarios: list[str], estimators: list[str]) -> Results:
    return bdfault.compare(
        functools.partial(landing, aircraft=arguments.aircraft),
        LANDING_SECONDS,
        estimators,
        scenarios,
        runs=_default_runs(arguments) if arguments.runs is None else arguments.runs,
        seed=arguments.seed,
        engine=arguments.engine,
        workers=_default_workers(arguments) if arguments.workers is None else arguments.workers,
        client=arguments.scheduler,
        out=out_folder(arguments),
        progress=True,
        self_check=_self_check(arguments.self_check),
    )


def _self_check(text: str | None) -> bool | float | str:
    if text is None or text in ("off", "whole"):
        return "whole" if text == "whole" else text is None
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"--self-check takes a number of seconds, 'whole' or 'off', not {text!r}") from None


def _default_runs(arguments: argparse.Namespace) -> int:
    """As many as keep the default comparison under a minute or so."""
    block = AIRCRAFT[arguments.aircraft].block
    if block is JSBSim_Aircraft:
        return 2
    return 50 if block is Aircraft and arguments.engine != "bdsim" else 4


def _default_workers(arguments: argparse.Namespace) -> int:
    """The quick look borrows a few cores. A campaign of the user's own size takes only what it is given."""
    if arguments.runs is not None:
        return 1
    import loky  # a run on one core does without it

    return min(loky.cpu_count(), 4)


def _replay(arguments: argparse.Namespace, scenarios: list[str], estimators: list[str]) -> None:
    if len(scenarios) != 1 or len(estimators) != 1:
        raise ValueError("--replay flies one landing: name one --scenario and one of the --estimators")
    if arguments.replay == "worst":
        number = _campaign(arguments, scenarios, estimators).case().worst(1)[0]
    elif arguments.replay.isdecimal():
        number = whole(int(arguments.replay), "--replay", 0, 2**53)
    else:
        raise ValueError(f"--replay takes a run's number or 'worst', not {arguments.replay!r}")
    name = f"replay-{arguments.aircraft}-{scenarios[0]}-{estimators[0]}-{arguments.seed}-{number}.png"
    fly_again(
        arguments,
        {"scenario": scenarios[0], "estimator": estimators[0], "run": number},
        functools.partial(landing, scenarios[0], estimators[0], aircraft=arguments.aircraft),
        lambda bd, watch: bdfault.run(bd, LANDING_SECONDS, watch, seed=arguments.seed, run=number),
        make_folder(out_folder(arguments)) / name,
    )


def fly_again(
    arguments: argparse.Namespace,
    labels: dict[str, Any],
    build: Callable[..., bdfault.Diagram],
    fly: Callable[[bdfault.Diagram, dict[str, Any]], bdfault.Run],
    path: Path,
) -> None:
    """Fly, draw and tell of one landing. ``labels`` are its scenario, its estimator and its number."""
    bd = build(scopes=not arguments.json and sys.stdout.isatty() and style.has_display())
    watch = {name: f"touchdown[{name}]" for name in ("landed", "distance", "sink")}
    watch |= {"x": "aircraft", "y": _measurement(bd).name, "estimate": "estimator", "u": "pilot"}
    watch |= {f"fault:{b.name}": f"{b.name}[active]" for b in bd.blocklist if b.type.endswith("_fault")}
    flight = fly(bd, watch)

    (_, scenario), (_, estimator), (counted, number) = labels.items()
    title = f"{scenario}, {estimator}, seed {arguments.seed}, {counted} {number}"
    figure = style.save(one_landing_figure(flight, estimator, title), path)
    landed = bool(flight["landed"][-1])
    touchdown = {key: float(flight[key][-1]) if landed else None for key in ("distance", "sink")}
    where = f"touchdown {flight['distance'][-1]:.1f} m past the threshold at {flight['sink'][-1]:.3f} m/s"
    verdict = where if landed else "never lands"
    show(arguments, f"{title}: {verdict}", [labels | {"landed": landed} | touchdown], f"Figure: {figure}")


def _measurement(bd: bdfault.Diagram) -> Any:
    """The last block of the chain from the sensor through the faults."""
    return [block for block in bd.blocklist if block.name == "sensor" or block.type.endswith("_fault")][-1]
