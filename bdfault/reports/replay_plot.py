"""The figure of a replay: the states over the measurements, and below them each channel's normalised residual."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from bdfault.core.numerics.linalg import Array
from bdfault.logs.log import Log, inputs_for
from bdfault.logs.replaying import Replay
from bdfault.reports import style

_MOST_STATES, _MOST_CHANNELS = 6, 4
_COLUMNS = 2000  # more than the figure has pixels across
_GREYS = (style.MEASURED, "#707070", "#C9B79C", "#9CB7C9")


def replay_figure(replays: Mapping[str, Replay], title: str) -> Figure:
    first = next(iter(replays.values()))
    log, model, M = first.log, first.model, first.model.at(1)
    states, channels = range(len(model.states))[:_MOST_STATES], range(len(log.channels))[:_MOST_CHANNELS]
    if (len(states), len(channels)) != M.C.T.shape:
        title += f" (the first {len(states)} states and {len(channels)} channels)"
    # A channel that reads one state as it is goes on that state's panel, and any other gets its own.
    direct = {i: j for i in channels for j in states if (M.C[i] == np.eye(len(M.A))[j]).all() and not M.D[i].any()}
    others = [i for i in channels if i not in direct]
    figure, grid = style.panels(len(others) + len(states) + len(channels), 1, height=1.9, sharex=True)
    panels, u = iter(grid[:, 0]), inputs_for(model, log)

    for i in others:
        axes = next(panels)
        _measured(axes, log, i)
        for name, replay in replays.items():
            expected = replay.x @ M.C[i] + (0.0 if u is None else u[-len(log) :] @ M.D[i])
            axes.plot(*_thinned(log.t, expected), **style.line(name, linewidth=1.0))
        style.label(axes, y=_wrapped(log.channels[i]))
    for j in states:
        axes = next(panels)
        for i in (i for i in direct if direct[i] == j):
            _measured(axes, log, i)
        for name, replay in replays.items():
            axes.plot(*_thinned(log.t, _once_known(replay, j)), **style.line(name, linewidth=1.0))
        style.label(axes, y=_wrapped(model.states[j] + (f" ({model.units[j]})" if model.units[j] else "")))
    for i in channels:
        _residuals(next(panels), replays, i)

    active = np.asarray(log.injected.any(1))
    edges = _edges(active)
    for axes in grid[:, 0]:
        style.shade(axes, log.t[edges], active[edges], "injected fault")
    grid[0, 0].set_title(style.plain(title), fontsize=10.5, loc="left")
    grid[-1, 0].set_xlabel(f"time (s){f' since {log.origin.isoformat()}' if log.origin else ''}", fontsize=9.5)
    figure.align_ylabels()
    style.legend(figure)
    return figure


def _measured(axes: Axes, log: Log, i: int) -> None:
    name = style.plain(log.channels[i])
    t, y = _thinned(log.t, log.y[:, i])
    axes.plot(t, y, color=_GREYS[i], label=name, zorder=1, **_dots(t, log.y[:, i]))


def _dots(shown: Array, values: Array) -> dict[str, Any]:
    """Dots for samples. Extremes alone would look like bands, so those are joined by a line."""
    if len(shown) < np.isfinite(values).sum():
        return {"linewidth": 0.6}
    return {"linestyle": "none", "marker": ".", "markersize": 2 if len(shown) > 500 else 5}


def _residuals(axes: Axes, replays: Mapping[str, Replay], i: int) -> None:
    reach = 5.0
    for name, replay in replays.items():
        color, _, marker = style.look(name)
        t, score = _thinned(replay.t, replay.score[:, i])
        axes.plot(t, score, color=color, alpha=0.6, **_dots(t, replay.score[:, i]))
        reach = max(reach, 2 * np.abs(score).max(initial=0.0))
        flagged = np.where(replay.flags[:, i], np.nan_to_num(replay.score[:, i]), np.nan)  # an excluded one at zero
        if replay.flags[:, i].any():
            label = style.plain(f"suspected by {name}")
            axes.plot(*_thinned(replay.t, flagged), marker, color=color, ms=5, fillstyle="none", label=label, zorder=3)
    if reach > 20:
        axes.set_yscale("symlog", linthresh=3.0)
        powers = 10.0 ** np.arange(1, np.log10(reach), max(np.log10(reach) // 2, 1))
        axes.set_yticks(np.r_[-powers, -3, 0, 3, powers])
        if reach < 1e5:
            axes.yaxis.set_major_formatter(ScalarFormatter())
    axes.set_ylim(-reach, reach)
    style.label(axes, y=_wrapped(f"{replay.log.channels[i]} residual (σ)"))


def _once_known(replay: Replay, j: int) -> Array:
    """A state without the first rows, in which a wide prior lets it swing far enough to flatten the rest."""
    x, sigma = replay.x[:, j].copy(), replay.sigma[:, j]
    x[: np.argmax(sigma <= 5 * np.median(sigma))] = np.nan
    return x


def _thinned(t: Array, values: Array) -> tuple[Array, Array]:
    """The numbers among the values. Of a long series, the extremes of each short stretch, so that no spike is lost."""
    known = ~np.isnan(values)
    t, values = t[known], values[known]
    if len(t) <= 10 * _COLUMNS:
        return t, values
    size = -(-len(t) // _COLUMNS)
    stretches = np.pad(values, (0, -len(t) % size), mode="edge").reshape(-1, size)
    picks = np.c_[stretches.argmin(1), stretches.argmax(1), np.zeros(len(stretches), int)]
    rows = np.unique(np.r_[(picks + size * np.arange(len(stretches))[:, None]).ravel(), len(t) - 1])
    return t[rows], values[rows]


def _edges(active: Array) -> Array:
    """The rows on both sides of each change, and the ends."""
    changes = np.flatnonzero(np.diff(active))
    return np.unique(np.r_[0, changes, changes + 1, len(active) - 1])


def _wrapped(text: str) -> str:
    return textwrap.fill(text.replace(":", ": "), 20, max_lines=4, placeholder="…")
