"""The figure of many landings."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bdfault.campaigns.outcome import Outcome
from bdfault.core.numerics.linalg import Array
from bdfault.reports import style
from bdfault.reports.plots import Group, curves_of, plain_log_ticks, shade_faults
from bdfault.reports.wording import estimator_of

_PATHS = 5
_POINTS = 1500  # touchdowns drawn for a case, besides its extremes
_PAST, _TOUCHDOWN = "distance past the threshold (m)", "touchdown past the threshold (m)"


def landing_figure(groups: Mapping[str, Group]) -> Figure:
    """For each group: the flare paths, the error in height, and the touchdowns against the limits.

    An aircraft that moves sideways gets a second row: the view from above, the footprint, and the touchdowns' angles.
    """
    sideways = all("off_centre" in group[0].description["landing"] for group in groups.values())
    figure, grid = style.panels(len(groups) * (1 + sideways), 3, width=13, height=2.6 if sideways else 2.9)
    for (title, group), row in zip(groups.items(), grid.reshape(len(groups), -1), strict=True):
        _touchdowns(row[2], group)
        _flare_paths(row[0], group, title)
        if sideways:
            _errors_along(row[1], group)
            _from_above(group, *row[3:])
        else:
            _errors_over_time(row[1], group)
    style.legend(figure)
    return figure


def _track(outcome: Outcome) -> Array | None:
    """The distance, offset and height of the first runs, as (ticks, runs, 3)."""
    traces, record = outcome.traces, outcome.description["landing"]
    if "track" in traces:
        return traces["track"][:, :_PATHS]
    if "truth" not in traces:
        return None
    height = traces["truth"][:, :_PATHS, 0]
    distance = record["start"] + record["speed"] * outcome.description["dt"] * np.arange(len(height))
    return np.stack(np.broadcast_arrays(distance[:, None], 0.0, height), axis=-1)


def _paths(axes: Axes, outcome: Outcome, distance: Array, values: Array) -> None:
    axes.plot(distance, values, **style.line(estimator_of(outcome), linewidth=1.0, alpha=0.8, label=None))


def _flare_paths(axes: Axes, group: Group, title: str) -> None:
    limits = group[0].description["landing"]
    for outcome in group:
        if (track := _track(outcome)) is not None:
            _paths(axes, outcome, track[..., 0], track[..., 2])
        name = estimator_of(outcome)
        axes.plot([], [], marker=style.look(name).marker, markersize=5, **style.line(name))
    first, top = (-600, 40) if "off_centre" in limits else (-100, 20)
    axes.set(xlim=(first, 1.3 * limits["long"]), ylim=(0, top), yticks=np.linspace(0, top, 5))
    style.label(axes, _PAST, "true height (m)", title)


def _errors_over_time(axes: Axes, group: Group) -> None:
    for outcome in group:
        curves = curves_of(outcome, first=1)
        if "error" in curves and curves["variance"].any():
            axes.plot(
                curves["t"], np.sqrt(curves["squared_error"][:, 0]), **style.line(estimator_of(outcome), label=None)
            )
    if axes.lines:
        axes.set_yscale("log")
        axes.set_ylim(0.02, max(axes.get_ylim()[1], 0.5))
        plain_log_ticks(axes)
    shade_faults(axes, group)
    style.label(axes, "time (s)", "RMS error in height (m)")


def _errors_along(axes: Axes, group: Group) -> None:
    """Against the distance, since approaches at different speeds reach the flare at different times."""
    for outcome in group:
        if (track := _track(outcome)) is not None and (error := outcome.traces.get("error")) is not None:
            ticks = min(len(track), len(error))
            _paths(axes, outcome, track[1:ticks, :, 0], error[1:ticks, :_PATHS, 0])
    axes.set_xlim(-3500, 1.3 * group[0].description["landing"]["long"])
    style.label(axes, _PAST, "error in height (m)")


def _touchdowns(axes: Axes, group: Group) -> None:
    limits, absent = group[0].description["landing"], []
    for outcome in group:
        if never := outcome.summary["runs"] - outcome.summary["landed"]:
            share = never / outcome.summary["runs"]
            absent.append(f"{estimator_of(outcome)} " + (f"{share:.0%}" if share > 0.01 else "<1%"))
    _scatter(axes, group, "distance", "sink", (limits["short"], limits["long"]), (0, limits["hard"]))
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.1 * limits["hard"]))
    style.label(axes, _TOUCHDOWN, "sink rate (m/s)")
    if absent:
        text = ", ".join(absent) if len(absent) <= 3 else f"runs of {len(absent)} estimators (see the table)"
        axes.set_title(style.plain(f"never land: {text}"), fontsize=8, loc="right")


def _from_above(group: Group, paths: Axes, footprint: Axes, angles: Axes) -> None:
    limits = group[0].description["landing"]
    along = limits["short"], limits["long"]
    aside, bank, slip = ((-limits[name], limits[name]) for name in ("off_centre", "banked", "slipping"))
    for outcome in group:
        if (track := _track(outcome)) is not None:
            _paths(paths, outcome, track[..., 0], track[..., 1])
    _box(paths, along, aside)
    paths.locator_params("x", nbins=5)
    _scatter(footprint, group, "distance", "offset", along, aside)
    _scatter(angles, group, "sideslip", "bank", slip, bank)
    for axes in (paths, footprint):
        axes.invert_yaxis()  # so that the right is on the right hand of an aircraft that comes from the left
    style.label(paths, _PAST, "to the right, from above (m)")
    style.label(footprint, _TOUCHDOWN, "touchdown to the right (m)")
    style.label(angles, "sideslip of the wheels (deg)", "bank at touchdown (deg)")


def _scatter(axes: Axes, group: Group, x: str, y: str, across: tuple[float, float], up: tuple[float, float]) -> None:
    """Two figures of each touchdown, and their limits."""
    for outcome in group:
        both, name = (outcome[x], outcome[y]), estimator_of(outcome)
        landed = np.flatnonzero(~np.isnan(both[0]))
        if len(landed) > _POINTS:
            orders = [landed[np.argsort(values[landed])] for values in both]
            landed = np.unique(np.r_[landed[:_POINTS], *(np.r_[order[:50], order[-50:]] for order in orders)])
        color, _, marker = style.look(name)
        on_top = 3 if name == "ideal" else 2
        axes.plot(both[0][landed], both[1][landed], marker, color=color, markersize=3.5, alpha=0.5, zorder=on_top)
    _box(axes, across, up)


def _box(axes: Axes, across: tuple[float, float], up: tuple[float, float]) -> None:
    x, y = np.take(across, [0, 0, 1, 1, 0]), np.take(up, [0, 1, 1, 0, 0])
    axes.plot(x, y, color="#555555", lw=1.0, label="limits of a safe landing")
