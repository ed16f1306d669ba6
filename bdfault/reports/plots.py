"""A campaign's figures. Each compares the estimators of one group of cases, such as one scenario."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from bdfault.campaigns.outcome import Outcome
from bdfault.core.flight.aircraft import STATE_UNITS, STATES
from bdfault.core.numerics.statistics import chi_square_bounds
from bdfault.reports import style
from bdfault.reports.tables import label_text

Group = Sequence[Outcome]

_PATHS = 5
_POINTS = 1500  # touchdowns drawn for a case, besides its extremes
_FEW_RUNS = 0.1  # curves end once fewer than this share of the runs are still going


def grouped(outcomes: Sequence[Outcome]) -> dict[str, list[Outcome]]:
    """The cases that differ in the estimator alone, under a title."""
    groups: dict[str, list[Outcome]] = {}
    for outcome in outcomes:
        labels = {key: label_text(value) for key, value in outcome.labels.items() if key != "estimator"}
        title = ", ".join(value if key == "scenario" else f"{key} = {value}" for key, value in labels.items())
        groups.setdefault(title, []).append(outcome)
    return groups


def landing_figure(groups: dict[str, list[Outcome]]) -> Figure:
    """For each group: the flare paths, the error in height, and the touchdowns against the limits."""
    figure, grid = style.panels(len(groups), 3, width=13, height=2.9)
    for (title, group), (paths, errors, points) in zip(groups.items(), grid, strict=True):
        _touchdowns(points, group)
        _flare_paths(paths, group, title)
        for outcome in group:
            curves = _curves(outcome, first=1)
            if "error" in curves and curves["variance"].any():
                errors.plot(
                    curves["t"], np.sqrt(curves["squared_error"][:, 0]), **style.line(_name(outcome), label=None)
                )
        if errors.lines:
            errors.set_yscale("log")
            errors.set_ylim(0.02, max(errors.get_ylim()[1], 0.5))
            _plain_log_ticks(errors)
        _shade_faults(errors, group)
        style.label(errors, "time (s)", "RMS error in height (m)")
    style.legend(figure)
    return figure


def envelope_figure(group: Group, most_states: int) -> Figure | None:
    """For each estimator and state: where the errors are, against where the filter claims that they are."""
    scored = [outcome for outcome in group if outcome.summary.get("nees") is not None]
    if not scored:
        return None
    states = min(scored[0].over_time["error"].shape[1], most_states)
    across = min(len(scored), 5)
    bands = -(-len(scored) // across)
    figure, grid = style.panels(bands * states, across, width=min(13, 4 + 3 * across), height=2.0)
    for place in range(bands * across):
        band, column = divmod(place, across)
        for i, axes in enumerate(grid[band * states : (band + 1) * states, column]):
            if place >= len(scored):
                axes.set_visible(False)
                continue
            outcome = scored[place]
            curves, color = _curves(outcome, first=1), style.look(_name(outcome)).color
            t, mean, claimed = curves["t"], curves["error"][:, i], 2 * np.sqrt(curves["variance"][:, i])
            spread = 2 * np.sqrt(np.maximum(curves["squared_error"][:, i] - mean**2, 0.0))
            axes.fill_between(t, mean - spread, mean + spread, color=color, alpha=0.3, lw=0)
            axes.plot(t, mean, color=color, lw=1.2)
            axes.plot(t, np.c_[claimed, -claimed], color="#000000", lw=0.8, ls="--")
            if reach := 1.15 * max(np.quantile(claimed, 0.9), np.quantile(np.abs(mean) + spread, 0.98)):
                axes.set_ylim(-reach, reach)
            _shade_faults(axes, [outcome])
            state = f"{STATES[i]} ({STATE_UNITS[i]})" if outcome.description["landing"] else f"x[{i}]"
            style.label(
                axes, "time (s)" * (i == states - 1), f"error in {state}" * (column == 0), _name(outcome) * (i == 0)
            )
    return figure


def consistency_figure(group: Group) -> Figure | None:
    """The mean NEES and NIS at each tick, each divided by its degrees of freedom, against 95% bounds."""
    scored = [outcome for outcome in group if outcome.summary.get("nis_per_dof") is not None]
    if not scored:
        return None
    figure, ((left, right),) = style.panels(1, 2, width=13, height=3.0)
    for axes, name, title in ((left, "nees", "NEES / n"), (right, "nis", "NIS / degrees of freedom")):
        for outcome in (outcome for outcome in scored if name in outcome.over_time):
            curves = _curves(outcome, first=1)
            dof = curves["dof"][:, 0] if name == "nis" else np.full(len(curves["t"]), curves["error"].shape[1])
            ratio = curves[name][:, 0] / np.where(dof > 0, dof, np.nan)
            axes.fill_between(
                curves["t"], *chi_square_bounds(dof * curves["runs"]), color="#DDDDDD", lw=0, label="95% bounds"
            )
            axes.plot(curves["t"], ratio, **style.line(_name(outcome), linewidth=1.0))
        if axes.get_ylim()[1] > 8:
            axes.set_yscale("log")
            axes.set_ylim(bottom=0.3)
            _plain_log_ticks(axes)
        _shade_faults(axes, scored)
        style.label(axes, "time (s)", title)
    style.legend(figure)
    return figure


def watch_figure(group: Group, most: int = 6) -> Figure | None:
    """Each watched signal's mean and spread, with its limits."""
    description = group[0].description
    channels = [(name, i, width) for name, width in description["watched"].items() for i in range(width)][:most]
    if not channels:
        return None
    across = min(len(channels), 2)
    figure, grid = style.panels(-(-len(channels) // across), across, width=13, height=2.6)
    for axes in grid.flat[len(channels) :]:
        axes.set_visible(False)
    for (name, i, width), axes in zip(channels, grid.flat, strict=False):
        for outcome in group:
            curves = _curves(outcome)
            if f"sum:{name}" in curves and i < curves[f"sum:{name}"].shape[1]:
                mean = curves[f"sum:{name}"][:, i]
                spread = 2 * np.sqrt(np.maximum(curves[f"squares:{name}"][:, i] - mean**2, 0.0))
                color = style.look(_name(outcome)).color
                axes.fill_between(curves["t"], mean - spread, mean + spread, color=color, alpha=0.15, lw=0)
                axes.plot(curves["t"], mean, **style.line(_name(outcome)))
        for side in description["limits"].get(name, []):
            if side[i] is not None:
                axes.axhline(side[i], color="#000000", lw=0.8, ls="--", label="limit")
        _shade_faults(axes, group)
        style.label(axes, "time (s)", name if width == 1 else f"{name}[{i}]")
    style.legend(figure)
    return figure


def _flare_paths(axes: Axes, group: Group, title: str) -> None:
    track = group[0].description["landing"]
    for outcome in group:
        if (truth := outcome.traces.get("truth")) is not None:
            distance = track["start"] + track["speed"] * outcome.description["dt"] * np.arange(len(truth))
            name = _name(outcome)
            axes.plot(distance, truth[:, :_PATHS, 0], **style.line(name, linewidth=1.0, alpha=0.8, label=None))
        axes.plot([], [], marker=style.look(_name(outcome)).marker, markersize=5, **style.line(_name(outcome)))
    axes.set(xlim=(-100, 1.3 * track["long"]), ylim=(0, 20), yticks=range(0, 21, 5))
    style.label(axes, "distance past the threshold (m)", "true height (m)", title)


def _touchdowns(axes: Axes, group: Group) -> None:
    limits, absent = group[0].description["landing"], []
    for outcome in group:
        distance, sink, name = outcome["distance"], outcome["sink"], _name(outcome)
        landed = np.flatnonzero(~np.isnan(distance))
        if len(landed) > _POINTS:
            orders = [landed[np.argsort(values[landed])] for values in (distance, sink)]
            landed = np.unique(np.r_[landed[:_POINTS], *(np.r_[order[:50], order[-50:]] for order in orders)])
        color, _, marker = style.look(name)
        on_top = 3 if name == "ideal" else 2
        axes.plot(distance[landed], sink[landed], marker, color=color, markersize=3.5, alpha=0.5, zorder=on_top)
        if never := outcome.summary["runs"] - outcome.summary["landed"]:
            absent.append(
                f"{name} {never / outcome.summary['runs']:.0%}" if never > 0.01 * len(sink) else f"{name} <1%"
            )
    short, long, hard = limits["short"], limits["long"], limits["hard"]
    axes.plot([short, short, long, long], [0, hard, hard, 0], color="#555555", lw=1.0, label="limits of a safe landing")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.1 * hard))
    style.label(axes, "touchdown past the threshold (m)", "sink rate (m/s)")
    if absent:
        text = ", ".join(absent) if len(absent) <= 3 else f"runs of {len(absent)} estimators (see the table)"
        axes.set_title(style.plain(f"never land: {text}"), fontsize=8, loc="right")


def _plain_log_ticks(axes: Axes) -> None:
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())


def _shade_faults(axes: Axes, group: Group) -> None:
    longest = max((_curves(outcome) for outcome in group), key=lambda curves: len(curves["t"]))
    for name, share in longest.items():
        if name.startswith(("fault:", "wind:")):
            style.shade(axes, longest["t"], share[:, 0] > 0, "fault" if name.startswith("fault:") else "disturbance")


def _curves(outcome: Outcome, first: int = 0) -> dict[str, np.ndarray]:
    curves = outcome.over_time
    end = np.count_nonzero(curves["runs"] >= _FEW_RUNS * curves["runs"].max(initial=0))
    return {name: values[first:end] for name, values in curves.items()}


def _name(outcome: Outcome) -> str:
    return label_text(outcome.labels.get("estimator", outcome.description["method"] or "mean"))
