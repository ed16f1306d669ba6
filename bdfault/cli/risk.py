"""``bdfault risk``."""

import argparse
import functools
import itertools
from pathlib import Path

import bdfault
from bdfault.cli import landings
from bdfault.cli.common import chosen, out_folder, show
from bdfault.cli.land import fly_again
from bdfault.core.flight.touchdown import LATERAL
from bdfault.diagrams.catalogue import landing_estimators


def run(arguments: argparse.Namespace) -> None:
    estimators = chosen(landings.given(arguments, "estimators"), landing_estimators(), "estimator")
    cases = list(itertools.product(landings.scenarios(arguments), estimators))
    given = {name: value for name in vars(bdfault.Limits()) if (value := getattr(arguments, name)) is not None}
    if arguments.aircraft != "airliner" and (lateral := given.keys() & LATERAL.keys()):
        raise ValueError(f"only the airliner moves sideways: leave out --{min(lateral).replace('_', '-')}")
    limits = bdfault.Limits(**given)
    if arguments.replay is not None:
        if len(cases) != 1:
            raise ValueError("--replay flies one landing: name one --scenario and one of the --estimators")
        _replay(arguments, *cases[0], limits)
        return
    texts, results, notes = [], [], []
    for scenario, estimator in cases:
        folder = _folder(arguments, scenario, estimator, limits)
        title = ", ".join([scenario, estimator, *(arguments.condition or ())])
        found = bdfault.risk(
            functools.partial(landings.builder(arguments, limits), scenario, estimator),
            landings.plane(arguments).seconds,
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


def _folder(arguments: argparse.Namespace, scenario: str, estimator: str, limits: bdfault.Limits) -> Path:
    """Each question has a folder of its own, so that no answer takes the place of another's."""
    changed = [f"{name}{value:g}" for name, value in vars(limits).items() if value != getattr(bdfault.Limits, name)]
    return out_folder(arguments) / "-".join(
        ["risk", landings.tag(arguments), scenario, estimator, *changed, str(arguments.seed)]
    )


def _replay(arguments: argparse.Namespace, scenario: str, estimator: str, limits: bdfault.Limits) -> None:
    folder = _folder(arguments, scenario, estimator, limits)
    if not folder.is_dir():
        raise ValueError(f"there is no {folder} to replay from: first run the same command without --replay")
    build = functools.partial(landings.builder(arguments, limits), scenario, estimator)
    fly_again(
        arguments,
        {"scenario": scenario, "estimator": estimator, "failure": arguments.replay},
        build,
        lambda bd, watch: bdfault.load_risk(folder, bd).rerun(arguments.replay, watch),
        folder / f"replay-{arguments.replay}.png",
    )
