"""A campaign's main figure, and each sensor's health over time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from bdfault.campaigns.outcome import Outcome, quantities
from bdfault.core.numerics.linalg import Array
from bdfault.reports import style, tables
from bdfault.reports.wording import Groups, estimator_of, risks

MOST_GROUPS = 40
_BINS = 120

Reading = tuple[float | None, Sequence[float] | None]  # a value, and its bounds


def main_figure(groups: Groups) -> Figure | None:
    """A row for each case. The panels are the risk, and the RMSE of each state or else the RMS of what was watched."""
    shown = dict(list(groups.items())[:MOST_GROUPS])
    cases = [case for group in shown.values() for case in group]
    if not (measures := dict(_measures(cases))):
        return None
    across = len(measures) if len(measures) <= 3 else 2 if len(measures) == 4 else 3
    step = max(map(len, shown.values()))
    height = 0.9 + len(shown) * (0.3 * step if len(shown) == 1 else 0.15 + 0.1 * step)
    figure, grid = style.panels(-(-len(measures) // across), across, width=4 + 2.3 * across, height=height, sharey=True)
    for axes in grid.flat[len(measures) :]:
        axes.set_visible(False)
    for (title, read), axes in zip(measures.items(), grid.flat, strict=False):
        _dots(axes, shown, step, read, logarithmic=read is not _risk)
        style.label(axes, title=title)
    names, places = (
        (map(estimator_of, cases), range(step)) if len(shown) == 1 else (shown, range(step // 2, 10**6, step + 1))
    )
    ticks = {
        place + (0.5 * (step % 2 - 1) if len(shown) > 1 else 0): name
        for place, name in zip(places, names, strict=False)
    }
    grid[0, 0].set_yticks(list(ticks), [style.plain(name[:40]) for name in ticks.values()])
    grid[0, 0].set_ylim(len(shown) * (step + 1) - 1, -1)
    if len(shown) > 1:
        style.legend(figure)
    return figure


def _measures(cases: Sequence[Outcome]) -> Iterator[tuple[str, Callable[[Outcome], Reading]]]:
    if any(risks(case) or case.summary["diverged"] for case in cases):
        yield f"share of runs {'unsafe' if any(map(risks, cases)) else 'diverged'}, with 95% bounds", _risk
    for title, values in (tables.state_errors(cases) or tables.watched_sizes(cases)).items():
        yield title, lambda case, values=values: (values.get(case), None)  # type: ignore[misc]


def _risk(case: Outcome) -> Reading:
    return case.summary["unsafe"] / case.summary["runs"], case.summary["risk_bounds"]


def _dots(axes: Axes, groups: Groups, step: int, read: Callable[[Outcome], Reading], *, logarithmic: bool) -> None:
    values = []
    for row, group in enumerate(groups.values()):
        if row % 2:
            axes.axhspan(row * (step + 1) - 1, (row + 1) * (step + 1) - 1, color="#F3F5F8", lw=0, zorder=0)
        for place, case in enumerate(group, row * (step + 1)):
            (value, bounds), name = read(case), estimator_of(case)
            if value is None or (logarithmic and not value):
                continue
            color, _, marker = style.look(name)
            if bounds:
                axes.plot(bounds, [place, place], color=color, lw=1.5)
            axes.plot(value, place, marker, color=color, markersize=6, label=style.plain(name), clip_on=False)
            values.append(value)
    axes.grid(visible=False, axis="y")
    axes.tick_params(axis="y", length=0, pad=7)
    if logarithmic and values and max(values) > 10 * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if max(values) < 100 * min(values) else (1,), numticks=6))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(NullLocator())
    else:
        axes.set_xlim(0, 1.08 * axes.get_xlim()[1] if logarithmic else min(axes.get_xlim()[1], 1.0))
        axes.locator_params(axis="x", nbins=5)


class _Strip(NamedTuple):
    title: str
    rows: list[str]
    values: Array  # (ticks, rows)
    dt: float
    share: bool  # of the runs, or else a size in sigmas


def health_figure(group: Sequence[Outcome]) -> Figure | None:
    """For each sensor over time: how far it is from what each filter expects, and how often each monitor blames it."""
    if not (strips := [strip for case in group for strip in _strips(case)]):
        return None
    longest = max(group, key=lambda case: len(case.over_time["t"]))
    shares = {
        name.partition(":")[2]: v for name, v in longest.over_time.items() if name.startswith(("fault:", "wind:"))
    }
    if shares := {name: share for name, share in shares.items() if share.any()}:
        values = np.hstack(list(shares.values()))
        strips.insert(
            0, _Strip("faults and disturbances that are on", list(shares), values, longest.description["dt"], True)
        )
    across = 1 + (len(strips) > 5)
    rows = [max(len(strip.rows) for strip in strips[i : i + across]) for i in range(0, len(strips), across)]
    height = 0.45 + 0.19 * sum(rows) / len(rows)
    figure, grid = style.panels(
        len(rows), across, width=8 + 2.5 * across, height=height, sharex=True, height_ratios=rows
    )
    for axes in grid.flat[len(strips) :]:
        axes.set_visible(False)
    images: dict[bool, Any] = {}
    for strip, axes in zip(strips, grid.flat, strict=False):
        look: dict[str, Any] = (
            {"cmap": "Blues", "norm": Normalize(0, 1)} if strip.share else {"cmap": "OrRd", "norm": LogNorm(1, 30)}
        )
        extent = (0, len(strip.values) * strip.dt, len(strip.rows) - 0.5, -0.5)
        image = _binned(strip.values) if strip.share else np.sqrt(_binned(strip.values**2)).clip(1)
        images[strip.share] = axes.imshow(image.T, aspect="auto", interpolation="nearest", extent=extent, **look)
        axes.set_yticks(range(len(strip.rows)), [style.plain(name[:30]) for name in strip.rows])
        axes.grid(visible=False)
        axes.set_facecolor("#DDDDDD")
        style.label(axes, title=strip.title)
    for axes in grid.flat[max(len(strips) - across, 0) : len(strips)]:
        axes.tick_params(labelbottom=True)
        axes.set_xlabel("time (s)", fontsize=9.5)
    grid[0, 0].set_xlim(0, max(len(strip.values) * strip.dt for strip in strips))
    for share, image in images.items():
        ticks = {"label": "share of runs"} if share else {"label": "sigmas", "ticks": [1, 3, 10, 30], "format": "%g"}
        figure.colorbar(image, ax=grid, shrink=min(3.5 / figure.get_figheight(), 1), aspect=22, pad=0.01, **ticks)
    return figure


def _strips(case: Outcome) -> Iterator[_Strip]:
    name, dt = estimator_of(case), case.description["dt"]
    if (scores := case.traces.get("score")) is not None:
        squares = np.where(np.isfinite(scores), scores, 0.0) ** 2  # a score of zero is a channel that was not measured
        with np.errstate(invalid="ignore"):
            size = np.sqrt(squares.sum(1) / np.count_nonzero(squares, axis=1))
        yield _Strip(f"{name}: misfit of each sensor", [q.name for q in quantities(case, "channels")], size, dt, False)
    for monitor in case.description.get("names", {}).get("blamed", ()):
        if (share := case.over_time.get(f"alarm:{monitor}")) is not None:
            title = "excluded" if monitor in case.description["excluding"] else f"blamed by {monitor}"
            yield _Strip(f"{name}: {title}", [q.name for q in quantities(case, "blamed", monitor)], share, dt, True)


def _binned(values: Array) -> Array:
    """Means over stretches of time, of what is not NaN."""
    starts = np.linspace(0, len(values), min(len(values), _BINS), endpoint=False).astype(int)
    with np.errstate(invalid="ignore"):
        return np.add.reduceat(np.nan_to_num(values), starts) / np.add.reduceat(1.0 * np.isfinite(values), starts)
