"""Volovyk and Nikolenko's third-order thermal process."""

from typing import Any

import numpy as np

from bdfault.core.models.model import Model
from bdfault.diagrams.studies.bench import Bench, Findings, accuracy, first_run

# The second row of C is printed as zeros, most likely by mistake.
_SENSORS = {"printed": [[1, 0, 0], [0, 0, 0]], "likely": [[1, 0, 0], [0, 1, 0]]}
_FILTERS: dict[str, tuple[str, dict[str, Any]]] = {
    "kalman": ("kalman", {}),
    "absorbing as published": ("absorbing", {"as_published": True}),
    "absorbing": ("absorbing", {}),
    "kitanidis": ("kitanidis", {}),
}


def thermal_model(C: list[list[int]]) -> Model:
    A = [[0.2995, 0.0517, 0.0314], [-0.0786, -0.0286, -0.0057], [0.0141, -0.0195, -0.0186]]
    return Model(A, C, Q=8e-4, R=7e-3, dt=1, B=[0.7005, 0.0786, -0.01441], E=[2.9798, -0.7005, -0.0786], P0=1)


def _fault(k: int) -> float:
    return -0.2 if 100 < k <= 300 else 0.001 * (k - 300) if 300 < k < 500 else 0.0


def thermal_study(runs: int = 4000, seed: int = 0) -> Findings:
    """The absorbing filter against a Kalman filter, on a thermal process with a fault."""
    rows = []
    for reading, C in _SENSORS.items():
        bench = Bench(thermal_model(C), x0=[0, 0, -1], u=1.0, d=_fault)
        for name, (method, options) in _FILTERS.items():
            bench.add(name, method, **options)
        found = bench.run(600, runs, seed)
        rows += [{"C": reading, "estimator": name} | accuracy(found, name, np.s_[151:]) for name in _FILTERS]
    shown = {f"{name}.{port}": f"{name}[{port}]" for name in ("kalman", "absorbing") for port in ("residual", "nis")}
    curves = first_run(bench.run(600, 1, seed, d_hat="absorbing[disturbance]", **shown))
    return Findings({f"First state, ticks 151 to 600, {runs:,} runs": rows}, curves)
