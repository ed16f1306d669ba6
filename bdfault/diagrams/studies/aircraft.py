"""Volovyk's decoupled observer on the landing aircraft."""

import functools
from typing import Any

import numpy as np
from scipy.stats import rv_discrete

from bdfault.campaigns.case import Case
from bdfault.campaigns.chunks import run_cases
from bdfault.campaigns.outcome import Outcome
from bdfault.core.flight.aircraft import Airframe
from bdfault.diagrams import LANDING_SECONDS, landing
from bdfault.diagrams.studies.bench import Bench, Findings, accuracy, first_run

_PUSH = (5.0, 0.05)  # m/s² and rad/s². The paper gives no size, so this one is ours.
_LIFTS = (-0.4, -0.3, -0.2, -0.1, 0.0, 0.05, 0.1, 0.125, 0.15, 0.175, 0.2)
_FILTERS: dict[str, tuple[str, dict[str, Any]]] = {
    "kalman": ("kalman", {}),
    "observer as published": ("observer", {"as_published": True}),
    "observer": ("observer", {}),
    "kitanidis": ("kitanidis", {}),
}


def aircraft_study(runs: int = 1000, seed: int = 0) -> Findings:
    """The decoupled observer in open loop, and how far a disturbance moves the touchdown in closed loop."""
    model = Airframe().model().replace(C=np.eye(4), Q=0.0081, R=0.16, x0=[0, -1.9, 0.1, 0.004], P0=0.01)
    bench = Bench(model, x0=[0, -3.6, 0.1, 0.004], d=lambda k: np.multiply(_PUSH, k >= 150))
    for name, (method, options) in _FILTERS.items():
        bench.add(name, method, "residual", **options)
    found = bench.run(600, runs, seed)
    open_loop = [{"estimator": name} | accuracy(found, name, np.s_[151:]) for name in _FILTERS]
    means = {name: found[f"{name}.residual"].mean(1) for name in ("kalman", "observer")}
    shifts = _touchdown_shifts(runs, seed)
    tables = {
        f"Open loop: height, ticks 151 to 600, {runs:,} runs": open_loop,
        "Closed loop: metres from the true-state pilot's touchdown, against the lift gained from 14 s (m/s²)": shifts,
    }
    return Findings(tables, first_run(found) | {"mean_residuals": means, "shifts": shifts})


def _touchdown_shifts(runs: int, seed: int) -> list[dict[str, Any]]:
    """Each run draws one of the lifts, the same for every estimator."""
    draw = {"wind:size": [rv_discrete(values=(_LIFTS, np.full(len(_LIFTS), 1 / len(_LIFTS)))), 0.0]}
    names, count = ("ideal", "kalman", "kalman_inflated", "observer"), max(2 * runs, 20 * len(_LIFTS))
    cases = [Case({}, functools.partial(landing, "shear", name), LANDING_SECONDS, seed, draw=draw) for name in names]
    store, manifest = run_cases(cases, count, progress=False)
    ideal, *others = (Outcome(store, i, count, case) for i, case in enumerate(manifest["cases"]))
    rows = []
    for lift in _LIFTS:
        these, row = ideal["wind:size[0]"] == lift, dict[str, Any](lift=lift)
        for name, outcome in zip(names[1:], others, strict=True):
            shift = (outcome["distance"] - ideal["distance"])[these]
            row[name] = None if np.isnan(shift).all() else float(np.nanmean(shift))
        rows.append(row | {"kalman_never_lands": float(others[0]["never"][these].mean())})
    return rows
