"""The plot of one run, and the plot and the table of an estimator's pass over arrays."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bdfault.blocks._naming import Label, Labels
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.offline.estimate import Estimates
from bdfault.reports import style

_MOST_PANELS = 120


def run_figure(t: Array, signals: Mapping[str, Array], labels: Mapping[str, Labels], chosen: Sequence[str]) -> Figure:
    """A panel for each quantity, in which the signals that carry it lie over each other."""
    panels: dict[str, list[tuple[str, Array]]] = {}
    for name in chosen or signals:
        for title, values in _channels(
            name, signals[arguments.known_name(name, signals, "signal")], labels.get(name, ())
        ):
            panels.setdefault(title, []).append((name, values))
    if not 0 < len(panels) <= _MOST_PANELS:
        raise ValueError(
            f"a plot takes from 1 to {_MOST_PANELS} channels, not {len(panels)}: name some signals in plot()"
        )
    figure, places = _column_of(len(panels))
    for (title, curves), axes in zip(panels.items(), places, strict=True):
        for (name, values), look in zip(curves, style.cycle(), strict=False):
            axes.plot(t, values, label=style.plain(name), **look)
        if len(curves) > 1 or (
            not title.startswith((f"{curves[0][0]}[", f"{curves[0][0]} (")) and title != curves[0][0]
        ):
            axes.legend(fontsize=8, ncols=3, frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
        axes.set_title(style.plain(title), fontsize=10.5, loc="left")
    return style.adopted(figure)


def _channels(name: str, values: Array, labels: Labels) -> Iterator[tuple[str, Array]]:
    if values.dtype.kind not in "biuf":
        return
    square = values.ndim == 3 and values.shape[1] == values.shape[2] > 1  # a covariance, shown by its diagonal
    flat = values.diagonal(0, 1, 2) if square else values.reshape(len(values), -1)
    for i, label in enumerate(labels if len(labels) == flat.shape[1] else [Label()] * flat.shape[1]):
        if label.given:
            yield (
                f"{label.about} of " * bool(label.about) + label.name + f" ({label.unit})" * bool(label.unit),
                flat[:, i],
            )
        else:
            yield name if flat.shape[1] == 1 else f"{name}[{i}{f', {i}' * square}]", flat[:, i]


def estimates_figure(out: Estimates, truth: Any, run: int) -> Figure:
    """Each state with the ± 2σ that the filter claims, and each channel's score, shaded where it was excluded."""
    run = arguments.whole(run, "run", 0, len(out.x) - 1 if out.x.ndim == 3 else 0)
    x, sigma, score, excluded = (
        values[run] if out.x.ndim == 3 else values
        for values in (out.x, out.sigma, out.score, out.extra.get("excluded", np.zeros_like(out.score)))
    )
    if truth is not None:
        truth = arguments.real_array(truth, "truth", finite=False)
        truth = truth[run] if truth.ndim == 3 and truth.shape == out.x.shape else truth
        if (truth := truth[:, None] if truth.ndim == 1 else truth).shape != x.shape:
            raise ValueError(f"truth has shape {truth.shape}, but needs that of the estimates, {x.shape}")
    figure, places = _column_of(len(out.states) + len(out.channels))
    for i, (name, unit, axes) in enumerate(zip(out.states, out.units, places, strict=False)):
        low, high = x[:, i] - 2 * sigma[:, i], x[:, i] + 2 * sigma[:, i]
        axes.plot(out.t, x[:, i], color="#0072B2", lw=1.2, label="estimate")
        if truth is not None:
            axes.plot(out.t, truth[:, i], color=style.TRUTH, lw=0.9, label="true")
        (bottom, top), room = axes.get_ylim(), 2.5 * np.median(sigma[:, i])  # a wide prior must not set the scale
        axes.fill_between(out.t, low, high, color="#0072B2", alpha=0.2, lw=0, label="± 2σ")
        axes.set_ylim(bottom - room, top + room)
        axes.set_title(style.plain(name + f" ({unit})" * bool(unit)), fontsize=10.5, loc="left")
    for i, (name, axes) in enumerate(zip(out.channels, places[len(out.states) :], strict=True)):
        axes.axhspan(-3, 3, color="#DDDDDD", lw=0, label="± 3 sigmas")
        axes.plot(out.t, np.where(score[:, i] == 0, np.nan, score[:, i]), ".", color="#D55E00", markersize=2.5)
        style.shade(axes, out.t, excluded[:, i] > 0, "excluded")
        axes.set_title(style.plain(f"score of {name} (sigmas)"), fontsize=10.5, loc="left")
    style.legend(figure)
    return style.adopted(figure)


def _column_of(count: int) -> tuple[Figure, list[Axes]]:
    """Panels on one time axis, in as many columns as keep the figure in shape, filled downward."""
    across = 1 if count <= 4 else 2 if count <= 16 else 3
    down = -(-count // across)
    figure, grid = style.panels(down, across, width=5 + 3 * across, height=1.6, sharex=True)
    places = list(grid.T.flat)
    for axes in places[count:]:
        axes.set_visible(False)
    for axes in {*places[down - 1 : count : down], places[count - 1]}:
        axes.tick_params(labelbottom=True)
        axes.set_xlabel("time (s)", fontsize=9.5)
    return figure, places[:count]
