"""``bdfault risk``."""

import argparse
import functools
import itertools
from pathlib import Path

import bdfault
from bdfault.cli.common import chosen, out_folder, show
from bdfault.cli.land import fly_again
from bdfault.core.numerics.arguments import known_name
from bdfault.diagrams.catalogue import AIRCRAFT, landing_estimators
from bdfault.diagrams.landing_loop import LANDING_SECONDS, landing
from bdfault.diagrams.scenarios import SCENARIOS


def run(arguments: argparse.Namespace) -> None:
    scenarios = chosen(arguments.scenario, SCENARIOS, "scenario")
    cases = list(itertools.product(scenarios, chosen(arguments.estimators, landing_estimators(), "estimator")))
    known_name(arguments.aircraft, AIRCRAFT, "aircraft")
    given = {name: value for name in ("short", "long", "hard") if (value := getattr(arguments, name)) is not None}
    limits = bdfault.Limits(**given)
    if arguments.replay is not None:
        if len(cases) != 1:
            raise ValueError("--replay flies one landing: name one --scenario and one of the --estimators")
        _replay(arguments, *cases[0], limits)
        return
    texts, results, notes = [], [], []
    for scenario, estimator in cases:
        folder, title = _folder(arguments, scenario, estimator, limits), f"{scenario}, {estimator}"
        found = bdfault.risk(
            functools.partial(_landing, scenario, estimator, arguments.aircraft, limits),
            LANDING_SECONDS,
            seed=arguments.seed,
            runs=arguments.runs,
            workers=arguments.workers,
            out=folder,
            title=title,
            progress=True,
        )
        texts.append(f"{title}\n{found}")
        results.append({"scenario": scenario, "estimator": estimator} | found.summary())
        notes += [f"Figure: {folder / 'risk.png'}", f"Report: {folder / 'risk.html'}"]
    show(arguments, "\n\n".join(texts), results, *notes)


def _landing(
    scenario: str, estimator: str, aircraft: str, limits: bdfault.Limits, scopes: bool = False
) -> bdfault.Diagram:
    bd = landing(scenario, estimator, aircraft=aircraft, scopes=scopes)
    bd.blocknames["touchdown"].set_param("limits", limits)
    return bd


def _folder(arguments: argparse.Namespace, scenario: str, estimator: str, limits: bdfault.Limits) -> Path:
    """Each question has a folder of its own, so that no answer takes the place of another's."""
    changed = [f"{name}{value:g}" for name, value in vars(limits).items() if value != getattr(bdfault.Limits, name)]
    return out_folder(arguments) / "-".join(
        ["risk", arguments.aircraft, scenario, estimator, *changed, str(arguments.seed)]
    )


def _replay(arguments: argparse.Namespace, scenario: str, estimator: str, limits: bdfault.Limits) -> None:
    folder = _folder(arguments, scenario, estimator, limits)
    if not folder.is_dir():
        raise ValueError(f"there is no {folder} to replay from: first run the same command without --replay")
    build = functools.partial(_landing, scenario, estimator, arguments.aircraft, limits)
    fly_again(
        arguments,
        {"scenario": scenario, "estimator": estimator, "failure": arguments.replay},
        build,
        lambda bd, watch: bdfault.load_risk(folder, bd).rerun(arguments.replay, watch),
        folder / f"replay-{arguments.replay}.png",
    )
