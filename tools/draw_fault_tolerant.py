"""Draw docs/images/fault-tolerant.png: three gauges on a tank, of which one drifts and later recovers."""

import numpy as np
from matplotlib.figure import Figure
from pictures import save

import bdfault


def main():
    model, rng = bdfault.Model(1, [1, 1, 1], 1e-6, 0.02**2, dt=0.5, E=1, x0=1, P0=0.01), np.random.default_rng(0)
    t = 0.5 * np.arange(1, 601)
    level = 1 - 0.002 * np.clip(t - 40, 0, 100)
    y = level[:, None] + 0.02 * rng.normal(size=(len(t), 3))
    y[:, 0] += 0.004 * (t - 80) * ((t > 80) & (t < 200))
    ours, plain = (bdfault.estimate(name, model, y) for name in ("fault_tolerant", "kitanidis"))

    figure = Figure(figsize=(10, 5), layout="constrained")
    gauges, errors, health = figure.subplots(3, sharex=True, height_ratios=(3, 3, 1.4))
    for i, colour in enumerate(("#D55E00", "#0072B2", "#56B4E9")):
        gauges.plot(t, y[:, i], ".", ms=2.5, color=colour, label=f"gauge {i}")
        health.plot(t, ours.health[:, i], color=colour)
    gauges.plot(t, level, "k", label="true level")
    bound = ours.protection[:, 0]
    errors.fill_between(t, -bound, bound, color="#009E73", alpha=0.15, lw=0, label="protection level")
    errors.plot(t, plain.x[:, 0] - level, color="#888888", lw=1, label="kitanidis")
    errors.plot(t, ours.x[:, 0] - level, color="#009E73", lw=1, label="fault_tolerant")
    health.fill_between(t, 0, ours.excluded[:, 0], color="#D55E00", alpha=0.15, lw=0, label="gauge 0 excluded")
    for axes, label in ((gauges, "level (m)"), (errors, "error (m)"), (health, "health")):
        axes.set_ylabel(label)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=3)
        axes.spines[["top", "right"]].set_visible(False)
    health.set_xlabel("time (s)")
    save("fault-tolerant", figure)


if __name__ == "__main__":
    main()
