"""The figure of a single landing."""

from matplotlib.figure import Figure

from bdfault.engines.single import Run
from bdfault.reports import style


def one_landing_figure(flight: Run, estimator: str, title: str) -> Figure:
    """``flight`` has x, estimate, u, perhaps y and the wheels' track, and each fault's activity as ``fault:NAME``."""
    names = ["height (m)", "error in height (m)", "climb rate (m/s)", "elevator (rad)"]
    names += ["to the right (m)"] * ("track" in flight)
    figure, grid = style.panels(len(names), 1, height=2.0, sharex=True)
    height, error, climb, elevator, *aside = grid[:, 0]
    t, x, estimate = flight.t, flight["x"], flight["estimate"]
    for i, axes in enumerate((height, climb)):
        axes.plot(t, x[:, i], color=style.TRUTH, lw=1.0, label="true", zorder=3)
        axes.plot(t, estimate[:, i], **style.line(estimator, linewidth=1.0))
        if "y" in flight:
            axes.plot(t, flight["y"][:, i], ".", color=style.MEASURED, markersize=2, label="measured", zorder=1)
    error.plot(t, estimate[:, 0] - x[:, 0], **style.line(estimator))
    elevator.plot(t, flight["u"], **style.line(estimator))
    for axes in aside:
        axes.plot(t, flight["track"][:, 1], color=style.TRUTH, lw=1.0)
    for axes, name in zip(grid[:, 0], names, strict=True):
        for fault in (key for key in flight if key.startswith("fault:")):
            style.shade(axes, t, flight[fault] > 0)
        style.label(axes, "time (s)" * (axes is grid[-1, 0]), name, title * (axes is height))
    style.legend(figure)
    return figure
