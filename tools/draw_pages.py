"""Draw the pictures that open the README and the manual's pages: ``python tools/draw_pages.py [NAME ...]``."""

import numpy as np
from matplotlib.figure import Figure
from pictures import draw, run_page

import bdfault
from bdfault.diagrams import LANDING_SECONDS, landing
from bdfault.reports import style

BLUE, RED = "#0072B2", "#D55E00"
TRUE = {"color": style.TRUTH, "linewidth": 0.9, "label": "true"}


def answer() -> Figure:
    figure, ((shear, bias),) = style.panels(1, 2, height=2.5)
    names = ["ideal", "kalman", "fault_tolerant"]
    results = bdfault.compare(landing, LANDING_SECONDS, names, ["shear"], runs=200)
    for name in names:
        look = style.look(name)
        shear.hist(results.case("shear", name)["sink"], np.arange(0.5, 2.2, 0.025), color=look.color, alpha=0.65)
        run = bdfault.run(landing("bias", name), 36, {"x": "aircraft"})
        label = "on the true state" if name == "ideal" else f"on the estimate of {name}"
        bias.plot(run.t, run["x"][:, 0], **style.line(name, label=label, linewidth=2, zorder=2 + (name == "ideal")))
    bias.set(xlim=(12, 36), ylim=(0, 20))
    style.label(
        shear, "sink rate at touchdown (m/s)", "landings, of 200", "A wind shear: kalman lands nearly twice as hard"
    )
    style.label(bias, "time (s)", "true height (m)", "The altimeter reads 5 m low: kalman never lands")
    style.legend(figure)
    return figure


def loop() -> Figure:
    figure = Figure(figsize=(10, 2.6))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 10), ylim=(0, 2.6))
    axes.axis("off")
    top, bottom = 1.95, 0.55
    places = {"DISTURBANCE": (1, top), "PLANT": (3.5, top), "SENSOR": (6, top), "BIAS_FAULT": (8.5, top)}
    for name, (x, y) in (places | {"ESTIMATOR": (8.5, bottom), "your controller": (3.5, bottom)}).items():
        axes.fill_between([x - 0.75, x + 0.75], y - 0.28, y + 0.28, color="#DCECF7" if name.isupper() else "#EEEEEE")
        axes.text(x, y, name, ha="center", va="center", fontsize=11)
    for text, at, *path in (
        ("d", (2.25, 2.05), (1.75, top), (2.75, top)),
        ("x", (4.75, 2.05), (4.25, top), (5.25, top)),
        ("y", (7.25, 2.05), (6.75, top), (7.75, top)),
        ("faulty y", (9.15, 1.2), (8.75, 1.67), (8.75, 0.83)),
        ("estimate of x", (6, 0.28), (7.75, bottom), (4.25, bottom)),
        ("u", (3.35, 1.2), (3.5, 0.83), (3.5, 1.67)),
        ("", (0, 0), (3.5, 1.25), (8.2, 1.25), (8.2, 0.83)),
    ):
        axes.plot(*zip(*path[:-1], strict=True), color="black", linewidth=1)
        axes.annotate("", path[-1], path[-2], arrowprops={"arrowstyle": "-|>", "shrinkA": 0, "shrinkB": 0, "fc": "k"})
        axes.text(*at, text, ha="center", fontsize=11, style="italic")
    axes.plot(3.5, 1.25, "k.")
    return figure


def estimators() -> Figure:
    """A level with three gauges, and each kind of trouble from tick 100 on."""
    model, rng = bdfault.Model(1, [1, 1, 1], Q=1e-3, R=1, dt=1, E=1), np.random.default_rng(0)
    late = np.arange(1, 201) > 100
    level, noise = np.cumsum(rng.normal(0, 1e-3**0.5, 200)), rng.normal(size=(200, 3))
    first = np.outer(late, [1, 0, 0])
    troubles = {
        "A disturbance moves the level": (level + 0.1 * np.cumsum(late), noise),
        "One gauge has outliers": (level, noise * (1 + 49 * first * (rng.random((200, 1)) < 0.2))),
        "One gauge has a bias": (level, noise + 8 * first),
    }
    names = ("kalman", "kitanidis", "pseudo_bayes", "fault_tolerant")
    figure, grid = style.panels(len(names), 3, height=1.25, sharex=True, sharey=True)
    for column, (title, (x, errors)) in zip(grid.T, troubles.items(), strict=True):
        for axes, name in zip(column, names, strict=True):
            out = bdfault.estimate(name, model, x[:, None] + errors)
            axes.plot(out.t, out.x[:, 0] - x, **style.line(name, linestyle="-", linewidth=1))
            style.shade(axes, out.t, late)
            style.label(axes, "tick" * (name == names[-1]), name * (axes in grid[:, 0]), title * (name == names[0]))
            axes.set_ylim(-4, 4)
    figure.supylabel("error of the estimate, in sigmas of one gauge", fontsize=9.5)
    return figure


def faults() -> Figure:
    kinds = {
        "BIAS": [0.8],
        "DRIFT": [0.25],
        "GAIN": [0.4],
        "STUCK": [],
        "DROPOUT": [0.8],
        "OUTLIER": [1.0, 0.1],
        "NOISE": [0.2],
        "OSCILLATION": [0.3, 2.0],
        "DELAY": [0.6],
        "SATURATION": [-0.5, 0.5],
        "DEAD_ZONE": [0.5],
        "CUSTOM": [lambda y, elapsed: abs(y)],
    }
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(0.05)
    clean = bd.DISTURBANCE(clock, lambda t: np.sin(1.5 * t))
    watch = {
        kind: getattr(bd, f"{kind}_FAULT")(clock, *sizes, onset=4, inputs=[clean]) for kind, sizes in kinds.items()
    }
    run = bdfault.run(bd, 10, watch | {"clean": clean})
    figure, grid = style.panels(3, 4, height=1.4, sharex=True, sharey=True)
    for axes, kind in zip(grid.flat, kinds, strict=True):
        axes.plot(run.t, run["clean"], color=style.MEASURED, label="input")
        axes.plot(run.t, run[kind], color=RED, linewidth=1.1, label="output")
        style.shade(axes, run.t, run.t >= 4)
        style.label(axes, "time (s)" * (axes in grid[-1]), title=f"{kind}_FAULT")
    style.legend(figure)
    return figure


def timing() -> Figure:
    figure, ((axes,),) = style.panels(1, 1, height=2.3)
    for row, held in enumerate(("u[{}]", "estimate for tick {}")):
        for k in range(3):
            axes.plot([k + 0.04, k + 1], [row, row], color=BLUE, linewidth=2)
            axes.plot(k + 0.03, row, "o", color=BLUE, markerfacecolor="white")
            axes.plot(k + 1, row, "o", color=BLUE)
            axes.text(k + 0.5, row + 0.12, held.format(k), ha="center")
    for k in range(1, 4):
        axes.plot(k, 2, "o", color=BLUE)
        axes.text(k - 0.04, 2, f"x[{k}], y[{k}]", ha="right", va="center")
    axes.plot([], [], "o", color=BLUE, label="on the wire at the tick")
    axes.plot([], [], "o", color=BLUE, markerfacecolor="white", label="on the wire just after the tick")
    axes.set(ylim=(-0.4, 2.4), xticks=range(4), xticklabels=[f"tick {k}" for k in range(4)])
    axes.set_yticks(range(3), ["controller on the estimate", "estimator", "plant and sensor"])
    axes.grid(False, axis="y")
    style.legend(figure)
    return figure


def nonlinear() -> Figure:
    """The page's pendulum swings freely. The linear filter has its model for hanging straight down."""
    page = run_page("nonlinear")
    model, bd = page["model"], bdfault.simulator().blockdiagram()
    clock, torque = bd.clock(model.dt), bd.CONSTANT(0.0)
    sensor = bd.SENSOR(clock, model, inputs=[plant := bd.PLANT(clock, model, inputs=[torque])])
    ekf = bd.EKF(clock, model, inputs=[sensor, torque])
    linear = bd.KALMAN(clock, model.linearised(([0, 0], 0)), inputs=[sensor, torque])
    run = bdfault.run(bd, 6, {"x": plant, "ekf": ekf, "linear": linear})
    figure, ((axes,),) = style.panels(1, 1, height=2.3)
    axes.plot(run.t, run["ekf"][:, 0], color=BLUE, linewidth=3, alpha=0.6, label="ekf")
    axes.plot(run.t, run["linear"][:, 0], color=RED, label="kalman, on the model linearised at rest")
    axes.plot(run.t, run["x"][:, 0], **TRUE)
    style.label(axes, "time (s)", "angle (rad)")
    style.legend(figure)
    return figure


def real_sensors() -> Figure:
    rng, t = np.random.default_rng(0), 0.1 * np.arange(1, 101)
    cart = run_page("real-sensors")["model"]
    gps = 10 * (t - 0.3) + rng.normal(0, 0.1, 100)
    compass, heading = bdfault.Model(1, 1, Q=1, R=9, dt=0.1, x0=340, P0=9, angles={0: 360}), 340 + 4 * t
    readings = (heading + rng.normal(0, 3, 100)) % 360
    figure, ((late, wrapped),) = style.panels(1, 2, height=2.5)
    for color, label, changes in ((RED, "the model does not say so", True), (BLUE, "the model says so", False)):
        x = bdfault.estimate("kalman", cart.replace(delays=0) if changes else cart, gps).x[:, 0]
        late.plot(t, x - 10 * t, color=color, label=label)
        x = bdfault.estimate("kalman", compass.replace(angles=None) if changes else compass, readings).x[:, 0]
        wrapped.plot(t, (x - heading + 180) % 360 - 180, color=color)
    style.label(late, "time (s)", "error in position (m)", "The GPS of a cart at 10 m/s is 0.3 s late")
    style.label(wrapped, "time (s)", "error in heading (°)", "A compass wraps from 360° to 0° at 5 s")
    style.legend(figure)
    return figure


def campaigns() -> Figure:
    return run_page("your-plant", 4)["results"].plot()


def log_faults() -> Figure:
    rng, t = np.random.default_rng(0), np.arange(900) / 10
    y = np.cumsum(rng.normal(0, 0.1, 900))[:, None] + rng.normal(0, 0.3, (900, 3))
    y[150, 1] += 6
    y[350:450, 1] -= 4
    y[650:780, 1] = y[650, 1]
    out = bdfault.replay("fault_tolerant", bdfault.load_model("level", q=0.1, r=0.09), bdfault.Log(t, y))
    figure, ((axes,),) = style.panels(1, 1, height=2.4)
    axes.plot(t, y[:, 0], ".", t, y[:, 2], ".", color=style.MEASURED, markersize=2, label="two healthy sensors")
    axes.plot(t, y[:, 1], ".", color=BLUE, markersize=3, label="the third sensor")
    flagged = out.flags[:, 1] > 0
    axes.plot(t[flagged], y[flagged, 1], ".", color=RED, markersize=5, label="flagged")
    for one in out.suspects:
        axes.text((one.start + one.end) / 2, 1, one.kind, ha="center", transform=axes.get_xaxis_transform())
    style.label(axes, "time (s)", "measurement")
    style.legend(figure)
    return figure


def jsbsim() -> Figure:
    figure, grid = style.panels(1, 2, height=2.4, sharex=True, sharey=True)
    for axes, (aircraft, title) in zip(
        grid.flat, (("c172p-linear", "The linear model"), ("c172p", "JSBSim's Cessna, with ground effect")), strict=True
    ):
        for name in ("kalman", "kitanidis", "ideal"):
            run = bdfault.run(landing("calm", name, aircraft=aircraft), 30, {"x": "aircraft"})
            axes.plot(run.t[run.t > 17], run["x"][run.t > 17, 0], **style.line(name))
        style.label(axes, "time (s)", "true height (m)", title)
    style.legend(figure)
    return figure


if __name__ == "__main__":
    draw(answer, loop, estimators, faults, timing, nonlinear, real_sensors, campaigns, log_faults, jsbsim)
