"""``bdfault list``."""

import argparse
import inspect
import textwrap

from bdfault import blocks
from bdfault.core.estimators.registry import ESTIMATORS
from bdfault.diagrams.catalogue import AIRCRAFT, landing_estimators
from bdfault.diagrams.scenarios import SCENARIOS
from bdfault.diagrams.studies import STUDIES


def run(arguments: argparse.Namespace) -> None:
    inflated = "The landing's baseline: a Kalman filter with Q inflated along the disturbance."
    sections = {
        "estimators": {
            name: _summary(ESTIMATORS[name]) if name in ESTIMATORS else inflated for name in landing_estimators()
        },
        "faults": {name.upper(): _summary(getattr(blocks, name)) for name in blocks.__all__ if name.endswith("_Fault")},
        "scenarios": {
            name: f"{SCENARIOS[name].summary[0].upper()}{SCENARIOS[name].summary[1:]}."
            if name in SCENARIOS
            else f"For the airliner only: {own.summary}."
            for name, own in AIRCRAFT["airliner"].scenarios.items()
        },
        "studies": {name: _summary(study) for name, study in STUDIES.items()},
    }
    shown = [
        "\n".join([kind.capitalize(), *(_entry(name, summary) for name, summary in entries.items())])
        for kind, entries in sections.items()
        if arguments.kind in (None, kind)
    ]
    print("\n\n".join(shown))


def _entry(name: str, summary: str) -> str:
    return textwrap.fill(f"  {name:19}{summary}", 120, subsequent_indent=" " * 21)


def _summary(thing: object) -> str:
    return (inspect.getdoc(thing) or "").partition("\n")[0].replace("``", "")
