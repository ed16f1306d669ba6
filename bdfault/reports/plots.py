"""A campaign's figures. Each compares the estimators of one group of cases, such as one scenario."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from bdfault.campaigns.outcome import Outcome, quantities
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.statistics import chi_square_bounds
from bdfault.reports import style
from bdfault.reports.wording import estimator_of, titled
from bdfault.reports.wording import grouped as grouped

Group = Sequence[Outcome]
_Item = TypeVar("_Item")

_ACROSS, _DOWN = 5, 6  # panels in one figure
_FEW_RUNS = 0.1  # curves end once fewer than this share of the runs are still going


def envelope_figures(group: Group) -> Iterator[Figure]:
    """For each estimator and state: where the errors are, against where the filter claims that they are.

    A state has one scale for all the estimators, which is logarithmic beyond the smallest if they differ much.
    """
    scored = [
        case for case in group if case.summary.get("nees") is not None and curves_of(case, 1)["squared_error"].any()
    ]
    bands: dict[str, dict[Outcome, _Band]] = {}
    for outcome in scored:
        for i, quantity in enumerate(quantities(outcome, "states")):
            bands.setdefault(titled(quantity, "error in\n{}"), {})[outcome] = _band(outcome, i)
    end = max((band.t[-1] for each in bands.values() for band in each.values()), default=0)
    for cases, states in itertools.product(_batches(scored, _ACROSS), _batches(list(bands), _DOWN)):
        share = {"sharex": True, "sharey": "row"}
        figure, grid = style.panels(len(states), len(cases), width=min(13, 4 + 3 * len(cases)), height=1.7, **share)
        for state, row in zip(states, grid, strict=True):
            for outcome, axes in zip(cases, row, strict=True):
                if (band := bands[state].get(outcome)) is not None:
                    color = style.look(estimator_of(outcome)).color
                    axes.fill_between(
                        band.t, band.mean - band.spread, band.mean + band.spread, color=color, alpha=0.3, lw=0
                    )
                    axes.plot(band.t, band.mean, color=color, lw=1.2)
                    axes.plot(band.t, np.c_[band.claimed, -band.claimed], color="#000000", lw=0.8, ls="--")
                shade_faults(axes, [outcome])
                bottom, top = state == states[-1], state == states[0]
                style.label(axes, "time (s)" * bottom, state * (axes is row[0]), estimator_of(outcome) * top)
            _symmetric_scale(row[0], [band.reach for band in bands[state].values() if band.reach])
        grid[0, 0].set_xlim(0, end)
        yield figure


class _Band(NamedTuple):
    t: Array
    mean: Array
    spread: Array
    claimed: Array
    reach: float


def _band(outcome: Outcome, i: int) -> _Band:
    curves = curves_of(outcome, first=1)
    mean, claimed = curves["error"][:, i], 2 * np.sqrt(curves["variance"][:, i])
    spread = 2 * np.sqrt(np.maximum(curves["squared_error"][:, i] - mean**2, 0.0))
    reach = 1.15 * max(np.quantile(claimed, 0.9), np.quantile(np.abs(mean) + spread, 0.98))
    return _Band(curves["t"], mean, spread, claimed, float(reach))


def _symmetric_scale(axes: Axes, reaches: list[float]) -> None:
    if not reaches:
        return
    if max(reaches) > 10 * min(reaches):
        least = 10 ** np.floor(np.log10(max(min(reaches), 1e-12 * max(reaches))))
        axes.set_yscale("symlog", linthresh=least)
        decades = int(np.log10(max(reaches) / least))
        ticks = least * 10.0 ** np.arange(decades, -1, -(decades // 2 + 1) if decades > 2 else -1 - (decades == 2))
        axes.set_yticks([*-ticks, 0, *ticks[::-1]])
        axes.yaxis.set_major_formatter("{x:g}")
    axes.set_ylim(-max(reaches), max(reaches))


def _batches(items: list[_Item], most: int) -> list[list[_Item]]:
    """Parts of equal size, as far as can be, with at most so many in each."""
    size = -(-len(items) // max(-(-len(items) // most), 1)) or 1
    return [items[i : i + size] for i in range(0, len(items), size)]


def consistency_figure(group: Group) -> Figure | None:
    """The mean NEES and NIS at each tick, each divided by its degrees of freedom, against 95% bounds."""
    scored = [outcome for outcome in group if outcome.summary.get("nis_per_dof") is not None]
    if not scored:
        return None
    figure, ((left, right),) = style.panels(1, 2, width=13, height=3.0)
    for axes, name, title in ((left, "nees", "NEES / n"), (right, "nis", "NIS / degrees of freedom")):
        for outcome in (outcome for outcome in scored if name in outcome.over_time):
            curves = curves_of(outcome, first=1)
            dof = curves["dof"][:, 0] if name == "nis" else np.full(len(curves["t"]), curves["error"].shape[1])
            ratio = curves[name][:, 0] / np.where(dof > 0, dof, np.nan)
            axes.fill_between(
                curves["t"], *chi_square_bounds(dof * curves["runs"]), color="#DDDDDD", lw=0, label="95% bounds"
            )
            axes.plot(curves["t"], ratio, **style.line(estimator_of(outcome), linewidth=1.0))
        if axes.get_ylim()[1] > 8:
            axes.set_yscale("log")
            axes.set_ylim(bottom=0.3)
            plain_log_ticks(axes)
        shade_faults(axes, scored)
        style.label(axes, "time (s)", title)
    style.legend(figure)
    return figure


def watch_figures(group: Group) -> Iterator[Figure]:
    """Each watched signal's mean and spread, with its limits."""
    channels: dict[str, list[tuple[Outcome, str, int]]] = {}
    for outcome in group:
        for name in outcome.description["watched"]:
            for i, quantity in enumerate(quantities(outcome, "watched", name)):
                channels.setdefault(titled(quantity), []).append((outcome, name, i))
    for titles in _batches(list(channels), 2 * _DOWN):
        across = min(len(titles), 2)
        figure, grid = style.panels(-(-len(titles) // across), across, width=4 + 4.5 * across, height=2.6)
        for axes in grid.flat[len(titles) :]:
            axes.set_visible(False)
        for title, axes in zip(titles, grid.flat, strict=False):
            for case in channels[title]:
                _watched(axes, *case)
            shade_faults(axes, group)
            style.label(axes, "time (s)", title)
        style.legend(figure)
        yield figure


def _watched(axes: Axes, outcome: Outcome, name: str, i: int) -> None:
    curves = curves_of(outcome)
    if f"sum:{name}" in curves:
        mean = curves[f"sum:{name}"][:, i]
        spread = 2 * np.sqrt(np.maximum(curves[f"squares:{name}"][:, i] - mean**2, 0.0))
        color = style.look(estimator_of(outcome)).color
        axes.fill_between(curves["t"], mean - spread, mean + spread, color=color, alpha=0.15, lw=0)
        axes.plot(curves["t"], mean, **style.line(estimator_of(outcome)))
    for side in outcome.description["limits"].get(name, []):
        if side[i] is not None:
            axes.axhline(side[i], color="#000000", lw=0.8, ls="--", label="limit")


def plain_log_ticks(axes: Axes) -> None:
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_locator(NullLocator())


def shade_faults(axes: Axes, group: Group) -> None:
    longest = max((curves_of(outcome) for outcome in group), key=lambda curves: len(curves["t"]))
    for name, share in longest.items():
        if name.startswith(("fault:", "wind:")):
            style.shade(axes, longest["t"], share[:, 0] > 0, "fault" if name.startswith("fault:") else "disturbance")


def curves_of(outcome: Outcome, first: int = 0) -> dict[str, np.ndarray]:
    curves = outcome.over_time
    end = np.count_nonzero(curves["runs"] >= _FEW_RUNS * curves["runs"].max(initial=0))
    return {name: values[first:end] for name, values in curves.items()}
