"""The figure of a replay: the states over the measurements, and below them each channel's normalised residual."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from bdfault.core.models.plain.guided import nearest
from bdfault.core.numerics.linalg import Array
from bdfault.logs.log import inputs_for
from bdfault.logs.replaying import Replay
from bdfault.reports import style

_MOST_STATES, _MOST_CHANNELS = 6, 6
_COLUMNS = 2000  # more than the figure has pixels across
_COLOURS = ("#0072B2", "#DDAA33", "#228833", "#555555", "#88CCEE", "#997700")  # none is a default estimator's
_NARROWEST = 0.004  # of the time axis, so that a single sample's span shows
_STRIP = 0.035  # of a panel's height, for each estimator's episodes


def replay_figure(replays: Mapping[str, Replay], title: str) -> Figure:
    first = next(iter(replays.values()))
    log, model, M = first.log, first.model, first.model.at(1)
    states, channels = range(len(model.states))[:_MOST_STATES], range(len(log.channels))[:_MOST_CHANNELS]
    if (len(states), len(channels)) != M.C.T.shape:
        title += f" (the first {len(states)} states and {len(channels)} channels)"
    # A channel that reads one state as it is, or but for its offset, goes on that state's panel. Others get their own.
    own = np.eye(model.n_states - len(first.offsets))
    direct = {
        i: j for i in channels for j in states[: len(own)] if (M.C[i, : len(own)] == own[j]).all() and not M.D[i].any()
    }
    direct = {} if model.nonlinear else direct  # its C holds at one point only
    others = [i for i in channels if i not in direct]
    figure, grid = style.panels(len(others) + len(states) + len(channels), 1, height=1.9, sharex=True)
    panels, u = iter(grid[:, 0]), inputs_for(model, log)

    for i in others:
        known = 0.0 if u is None else u[-len(log) :] @ M.D[i]
        expected = [(one.smoothed or one).x @ M.C[i] + known for one in replays.values() if not model.nonlinear]
        _panel(next(panels), log.channels[i], replays, [i], expected)
    for j in states:
        name = model.states[j] + (f" ({model.units[j]})" if model.units[j] else "")
        shown = [i for i in direct if direct[i] == j]
        _panel(axes := next(panels), name, replays, shown, [_once_known(one, j) for one in replays.values()])
        _filtered(axes, replays, j)
    for i in channels:
        _residuals(next(panels), replays, i)

    active = np.asarray(log.injected.any(1))
    edges = _edges(active)
    for axes in grid[:, 0]:
        style.shade(axes, log.t[edges], active[edges], "injected fault")
    figure.suptitle(style.plain(title), fontsize=11, x=0.01, ha="left")
    grid[-1, 0].set_xlabel(f"time (s){f' since {log.origin.isoformat()}' if log.origin else ''}", fontsize=9.5)
    _legend(figure)
    return figure


def _panel(axes: Axes, name: str, replays: Mapping[str, Replay], shown: list[int], estimates: list[Array]) -> None:
    first = next(iter(replays.values()))
    log, offsets, measured = first.log, {offset.channel: offset.start for offset in first.offsets}, []
    for i in shown:
        offset = offsets.get(log.channels[i], 0.0)
        label = log.channels[i] + f" {'−' if offset > 0 else '+'} {abs(offset):.4g}" * bool(offset)
        y = log.y[:, i] - offset
        if estimates and (period := (first.model.angles or {}).get(i)):
            y = nearest(y, np.where(np.isnan(estimates[0]), first.x @ first.model.at(1).C[i], estimates[0]), period)
        t, y = _thinned(log.t, y)
        axes.plot(t, y, color=_COLOURS[i], label=style.plain(label), zorder=2, alpha=0.8, **_dots(t, log.y[:, i]))
        _spans(axes, replays, i)
        measured.append(y)
    for estimator, values in zip(replays, estimates, strict=False):
        look = style.line(estimator, linewidth=1.0)
        look["label"] += ", smoothed" * (replays[estimator].smoothed is not None)
        axes.plot(*_thinned(log.t, values), zorder=3, **look)
    limited = _limit(axes, measured, estimates)
    style.label(axes, title=_wrapped(name + " (an estimate leaves the panel)" * limited))


def _filtered(axes: Axes, replays: Mapping[str, Replay], j: int) -> None:
    """Faintly behind a smoothed state, what the filter had at the time. It does not stretch the axis."""
    for name, replay in replays.items():
        if replay.smoothed is not None:
            axes.set_ylim(axes.get_ylim())
            axes.plot(*_thinned(replay.t, replay.x[:, j]), zorder=2.5, **style.line(name, linewidth=0.6, alpha=0.35))


def _limit(axes: Axes, measured: Sequence[Array], estimates: Sequence[Array]) -> bool:
    """Keep the axis to the measurements, or else to the bulk of the calmest estimate. True if that cuts one off."""
    finite = [values[np.isfinite(values)] for values in estimates if np.isfinite(values).any()]
    if not finite:
        return False
    if measured:
        low, high, room = min(y.min() for y in measured), max(y.max() for y in measured), 0.5
    else:
        (low, high), room = min((np.quantile(values, [0.005, 0.995]) for values in finite), key=np.ptp), 1.0
    least, most = min(low, *(values.min() for values in finite)), max(high, *(values.max() for values in finite))
    bottom, top = max(least, low - room * (high - low)), min(most, high + room * (high - low))
    if not top > bottom:
        return False
    axes.set_ylim(bottom - 0.06 * (top - bottom), top + 0.06 * (top - bottom))
    return bool(least < bottom or most > top)


def _dots(shown: Array, values: Array) -> dict[str, Any]:
    """Dots for samples. Extremes alone would look like bands, so those are joined by a line."""
    if len(shown) < np.isfinite(values).sum():
        return {"linewidth": 0.6}
    return {"linestyle": "none", "marker": ".", "markersize": 2.5 if len(shown) > 500 else 5}


def _episodes(replay: Replay, i: int) -> list[tuple[float, float]]:
    """The start and length of a channel's episodes, widened until they show and joined where they then touch."""
    margin, spans = _NARROWEST / 2 * np.ptp(replay.t), list[list[float]]()
    for suspect in (suspect for suspect in replay.suspects if suspect.channel == replay.log.channels[i]):
        if spans and suspect.start - margin <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], suspect.end + margin)
        else:
            spans.append([suspect.start - margin, suspect.end + margin])
    return [(start, end - start) for start, end in spans]


def _spans(axes: Axes, replays: Mapping[str, Replay], i: int) -> None:
    """Behind the data, in the channel's colour, and deeper where more estimators agree."""
    for replay in replays.values():
        if spans := _episodes(replay, i):
            look: dict[str, Any] = {"color": _COLOURS[i], "alpha": 0.15 / len(replays), "linewidth": 0, "zorder": 0}
            axes.broken_barh(spans, (0, 1), transform=axes.get_xaxis_transform(), **look)


def _residuals(axes: Axes, replays: Mapping[str, Replay], i: int) -> None:
    reach = 5.0
    for place, (name, replay) in enumerate(replays.items(), 1):
        color = style.look(name).color
        t, score = _thinned(replay.t, replay.score[:, i])
        axes.plot(t, score, color=color, alpha=0.7, **_dots(t, replay.score[:, i]))
        reach = max(reach, 1.3 * np.abs(score).max(initial=0.0))
        if spans := _episodes(replay, i):
            look: dict[str, Any] = {"color": color, "linewidth": 0, "label": style.plain(f"suspected by {name}")}
            axes.broken_barh(spans, (1 - place * _STRIP, _STRIP), transform=axes.get_xaxis_transform(), **look)
    _spans(axes, replays, i)
    if reach > 20:
        axes.set_yscale("symlog", linthresh=3.0)
        powers = 10.0 ** np.arange(1, np.log10(reach), max(np.log10(reach) // 2, 1))
        axes.set_yticks(np.r_[-powers, -3, 0, 3, powers])
        if reach < 1e5:
            axes.yaxis.set_major_formatter(ScalarFormatter())
    room = 1 + 3 * _STRIP * len(replays)  # for the strips
    axes.set_ylim(-reach, room * reach**room if reach > 20 else room * reach)
    style.label(axes, title=_wrapped(f"residual of {replay.log.channels[i]}, in σ"))


def _legend(figure: Figure) -> None:
    """Below the figure, with every label whole."""
    entries = {
        text: handle for axes in figure.axes for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    labels = [_wrapped(text) for text in entries]
    columns = max(1, min(len(labels), 150 // (max(map(len, labels)) + 8)))
    figure.legend(
        entries.values(), labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9, markerscale=2
    )


def _once_known(replay: Replay, j: int) -> Array:
    """A state without the first rows, in which a wide prior lets it swing far enough to flatten the rest."""
    if replay.smoothed is not None:
        return replay.smoothed.x[:, j]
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
    return textwrap.fill(text, 120)
