"""Draw the manual's pictures that the command line itself makes: ``python tools/draw_commands.py [NAME ...]``."""

from pathlib import Path

import numpy as np
from pictures import draw

from bdfault.cli import main


def made_by(command: str, picture: str) -> Path:
    main([*command.split(), "--out", "."])
    return next(Path().rglob(f"{picture}.png"))


def landing() -> Path:
    return made_by("land", "landing")


def airliner() -> Path:
    return made_by("land --aircraft airliner", "landing")


def airliner_risk() -> Path:
    return made_by("risk --aircraft airliner", "risk")


def airliner_sweep() -> Path:
    return made_by("sweep --aircraft airliner", "sweep")


def risk() -> Path:
    return made_by("risk --scenario calm --estimator kitanidis --hard 0.87", "risk")


def sweep() -> Path:
    return made_by("sweep", "sweep")


def replay() -> Path:
    """An invented flight, with a barometer that has its own zero and two faults."""
    rng, t = np.random.default_rng(0), np.arange(600) / 10
    height = 120 + 25 * np.sin(t / 9)
    gps, baro = height + rng.normal(0, 1, 600), height - 100 + rng.normal(0, 0.5, 600)
    gps[np.arange(600) % 5 > 0] = np.nan
    baro[150] += 20
    baro[380:430] -= 8
    np.savetxt("flight.csv", np.c_[t, gps, baro], "%.2f", ",", header="t,gps,baro", comments="")
    return made_by("replay flight.csv --measure gps,baro", "replay")


def study_thermal() -> Path:
    return made_by("study thermal", "thermal-filters")


def study_elevation() -> Path:
    return made_by("study elevation", "elevation-tracking")


def study_aircraft() -> Path:
    return made_by("study aircraft", "aircraft-touchdown")


def study_two_stage() -> Path:
    return made_by("study two-stage", "two-stage-switch")


if __name__ == "__main__":
    studies = study_thermal, study_elevation, study_aircraft, study_two_stage
    draw(landing, airliner, airliner_risk, airliner_sweep, sweep, risk, replay, *studies)
