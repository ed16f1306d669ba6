"""Volovyk's tracking of an aircraft's elevation angle through anomalous measurements."""

from typing import Any

import numpy as np

from bdfault.core.models.model import Model
from bdfault.diagrams.studies.bench import Bench, Findings, accuracy, first_run

_DT, _R, _HEALTHY, _SCALE = 0.0247, 0.0036, 0.8, 25.0


def elevation_model() -> Model:
    """The print has the identity for A, and does not say that Q is on the rate alone."""
    return Model([[1, _DT], [0, 1]], [1, 0], Q=[0, 1e-4], R=_R, dt=_DT, x0=[2.9, 0.006], P0=[0.64, 0.04])


def elevation_study(runs: int = 2000, seed: int = 0) -> Findings:
    """The pseudo-Bayes and adaptive filters, tracking an angle when one sample in five is wild."""
    model = elevation_model()
    bench = Bench(model, x0=[3, 0])
    sigma = np.sqrt((_SCALE**2 - 1) * _R)
    outliers = bench.bd.OUTLIER_FAULT(bench.clock, sigma, 1 - _HEALTHY, name="outliers", inputs=[bench.y])
    bench.y, healthy = outliers[0], bench.bd.SUM("+-", inputs=[bench.bd.CONSTANT(1.0), outliers[1]])
    bench.add("kalman", "kalman")
    bench.add("kalman, R of the mixture", "kalman", model=model.replace(R=_R + (1 - _HEALTHY) * sigma**2))
    bench.add("pseudo_bayes", "pseudo_bayes")
    bench.add("adaptive_bayes", "adaptive_bayes", "q", "fault_probability")
    bench.add("fault_tolerant", "fault_tolerant")
    bench.add("told the bad samples", "kalman", valid=healthy)
    found = bench.run(400, runs, seed, bad=outliers[1])

    rows, variances = [], {}
    for name in (key.removesuffix(".estimate") for key in found if key.endswith(".estimate")):
        squared = (found[f"{name}.estimate"] - found["x"])[..., 0] ** 2
        each = np.sqrt(squared[101:].mean(0))  # a few runs that lock on to early outliers dominate the mean
        spread = {"median_run": np.median(each), "99%_run": np.quantile(each, 0.99), "worst_run": each.max()}
        rows.append({"estimator": name} | accuracy(found, name, np.s_[101:]) | {k: float(v) for k, v in spread.items()})
        variances[name] = squared.mean(1), found[f"{name}.covariance"][..., 0, 0].mean(1)
    q = found["adaptive_bayes.q"][..., 0]
    learnt = [{"ticks": k, "q_mean": float(q[k].mean()), "q_std": float(q[k].std())} for k in (50, 400)]

    curves = first_run(bench.run(400, 1, seed, bad=outliers[1], density="adaptive_bayes[density]"))
    tables: dict[str, Any] = {
        f"Angle, ticks 101 to 400, {runs:,} runs": rows,
        "The adaptive filter's mean of q, which is 0.8": learnt,
    }
    return Findings(tables, curves | {"variances": variances["adaptive_bayes"], "q": (q.mean(1), q.std(1))})
