"""The landing that the flags of ``land``, ``sweep`` and ``risk`` ask for."""

import argparse
import functools
from collections.abc import Callable

import bdfault
from bdfault.cli.common import chosen
from bdfault.cli.parser import Usual
from bdfault.core.numerics.arguments import known_name, number
from bdfault.diagrams.catalogue import AIRCRAFT, Plane, scenario_named
from bdfault.diagrams.landing_loop import landing


def plane(arguments: argparse.Namespace) -> Plane:
    return AIRCRAFT[known_name(arguments.aircraft, AIRCRAFT, "aircraft")]


def given(arguments: argparse.Namespace, flag: str) -> str:
    """A flag's value. The airliner has defaults of its own."""
    value = getattr(arguments, flag)
    return value.airliner if arguments.aircraft == "airliner" and isinstance(value, Usual) else value


def scenarios(arguments: argparse.Namespace) -> list[str]:
    text, own = given(arguments, "scenario"), plane(arguments).scenarios
    names = chosen(text, own if text.strip().lower() == "all" else AIRCRAFT["airliner"].scenarios, "scenario")
    return [scenario_named(name, arguments.aircraft)[0] for name in names]


def conditions(arguments: argparse.Namespace) -> dict[str, float]:
    """Those of the airliner's that are set, and so not drawn."""
    if not arguments.condition:
        return {}
    if arguments.aircraft != "airliner":
        raise ValueError("only the airliner has conditions to set: add --aircraft airliner, or leave out --condition")
    from bdfault.diagrams.airliner.conditions import RANGES

    found = {}
    for name, _, text in (each.partition("=") for each in arguments.condition):
        name = known_name(name.strip(), RANGES._fields, "condition")
        try:
            value = float(text)
        except ValueError:
            raise ValueError(f"--condition takes a name and a number, as in crosswind=25, not {text!r}") from None
        found[name] = number(value, name, *getattr(RANGES, name))
    return found


def builder(arguments: argparse.Namespace, limits: bdfault.Limits | None = None) -> Callable[..., bdfault.Diagram]:
    """A function of the scenario, the estimator and ``scopes``."""
    plane(arguments)
    return functools.partial(_landing, aircraft=arguments.aircraft, conditions=conditions(arguments), limits=limits)


def tag(arguments: argparse.Namespace) -> str:
    """The aircraft and its set conditions, for the name of a file."""
    return "-".join(
        [arguments.aircraft, *(f"{name}{value:g}" for name, value in sorted(conditions(arguments).items()))]
    )


def _landing(
    scenario: str,
    estimator: str,
    scopes: bool = False,
    *,
    aircraft: str,
    conditions: dict[str, float],
    limits: bdfault.Limits | None,
) -> bdfault.Diagram:
    bd = landing(scenario, estimator, aircraft=aircraft, scopes=scopes)
    for name, value in conditions.items():
        bd["aircraft"].set_param(name, value)
    if conditions:
        vars(bd)["about"] += ", with " + " and ".join(f"{name} = {value:g}" for name, value in conditions.items())
    if limits is not None:
        bd["touchdown"].set_param("limits", limits)
    return bd
