"""``bdfault land``."""

import argparse
import functools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import bdfault
from bdfault.blocks import Continuous_Aircraft, JSBSim_Aircraft
from bdfault.cli import landings
from bdfault.cli.common import chosen, out_folder, show
from bdfault.core.numerics.arguments import whole
from bdfault.diagrams.catalogue import landing_estimators
from bdfault.files import make_folder
from bdfault.reports import style
from bdfault.reports.landing import landing_figure
from bdfault.reports.one_landing import one_landing_figure
from bdfault.reports.results import Results
from bdfault.reports.wording import grouped


def run(arguments: argparse.Namespace) -> None:
    scenarios = landings.scenarios(arguments)
    estimators = chosen(landings.given(arguments, "estimators"), landing_estimators(), "estimator")
    if arguments.replay is not None:
        _replay(arguments, scenarios, estimators)
        return
    if arguments.csv is not None and (Path(arguments.csv).is_dir() or not Path(arguments.csv).parent.is_dir()):
        raise ValueError(f"--csv needs a file in a folder that exists, not {arguments.csv!r}")
    results = _campaign(arguments, scenarios, estimators)
    folder = results.folder or Path()
    figure = style.save(landing_figure(grouped(list(results))), folder / "landing.png")
    notes = [f"Figure: {figure}", f"Report: {folder / 'report.html'}"]
    if arguments.out and folder != out_folder(arguments):
        notes.insert(
            0, f"{arguments.out} holds results for other settings. They are untouched, and these are beside them."
        )
    if arguments.csv is not None:
        results.to_csv(arguments.csv)
        notes.append(f"Runs:   {arguments.csv}")
    kinds = "short, long, hard" + ", off centre, banked, slipping" * (arguments.aircraft == "airliner")
    key = f"ideal flies on the true state. Unsafe: {kinds} or never landing. NEES/n near 1: honest accuracy."
    show(arguments, f"{results}\n{key}", results.summary(), *notes, self_check=results.self_check)


def _campaign(arguments: argparse.Namespace, scenarios: list[str], estimators: list[str]) -> Results:
    return bdfault.compare(
        landings.builder(arguments),
        landings.plane(arguments).seconds,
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
    block = landings.plane(arguments).block
    if block is JSBSim_Aircraft:
        return 2
    return 50 if block is not Continuous_Aircraft and arguments.engine != "bdsim" else 4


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
    name = f"replay-{landings.tag(arguments)}-{scenarios[0]}-{estimators[0]}-{arguments.seed}-{number}.png"
    fly_again(
        arguments,
        {"scenario": scenarios[0], "estimator": estimators[0], "run": number},
        functools.partial(landings.builder(arguments), scenarios[0], estimators[0]),
        lambda bd, watch: bdfault.run(bd, landings.plane(arguments).seconds, watch, seed=arguments.seed, run=number),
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
    figures = [name for name in bd["touchdown"].outlabels if name not in ("landed", "time", "track")]
    watch = {name: f"touchdown[{name}]" for name in ("landed", *figures)} | {"estimate": "estimator"}
    if arguments.aircraft == "airliner":
        watch |= {"x": "truth", "u": "pilot[elevator]", "track": "touchdown[track]"}
        watch |= {"y": "aids"} if "aids" in bd.blocknames else {}
    else:
        watch |= {"x": "aircraft", "y": _measurement(bd).name, "u": "pilot"}
    watch |= {f"fault:{b.name}": f"{b.name}[active]" for b in bd.blocklist if b.type.endswith("_fault")}
    flight = fly(bd, watch)

    (_, scenario), (_, estimator), (counted, number) = labels.items()
    title = f"{scenario}, {estimator}, seed {arguments.seed}, {counted} {number}"
    figure = style.save(one_landing_figure(flight, estimator, title), path)
    landed = bool(flight["landed"][-1])
    touchdown = {key: float(flight[key][-1]) if landed else None for key in figures}
    where = f"touchdown {flight['distance'][-1]:.1f} m past the threshold at {flight['sink'][-1]:.3f} m/s"
    if landed and "offset" in touchdown:
        offset, bank, sideslip = (flight[name][-1] for name in ("offset", "bank", "sideslip"))
        where += f", {offset:.1f} m to the right, with {bank:.1f}° of bank and {sideslip:.1f}° of slip"
    verdict = where if landed else "never lands"
    show(arguments, f"{title}: {verdict}", [labels | {"landed": landed} | touchdown], f"Figure: {figure}")


def _measurement(bd: bdfault.Diagram) -> Any:
    """The last block of the chain from the sensor through the faults."""
    return [block for block in bd.blocklist if block.name == "sensor" or block.type.endswith("_fault")][-1]
