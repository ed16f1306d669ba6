"""A risk in words, tables and a figure. Each takes the plain record of a search."""

import html
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bdfault.reports import page, style
from bdfault.reports.tables import Table

Record = dict[str, Any]

_COLUMNS = 3
_MOST_DRIVERS = 12  # in the figure
_CURVE, _LIMIT, _USUAL = "#0072B2", "#D55E00", "#999999"


def answer(record: Record) -> list[str]:
    """The probability, and then what lies behind it."""
    overall, count = record["overall"], record["counted"]
    (low, high), basis = overall["bounds"], f"by {overall['method']}, in {record['runs']:,} runs"
    if overall["resolved"]:
        lines = [
            f"The risk is {_p(overall['probability'])} a run, with 95% bounds of {_p(low)} to {_p(high)}, {basis}."
        ]
    elif low:
        lines = [f"The risk is between {_p(low)} and {_p(high)} a run, {basis}. No closer figure is known."]
    else:
        lines = [f"The risk is below {_p(high)} a run, with 95% confidence, {basis}. How far below is not known."]
    resolved = {kind: chance["probability"] for kind, chance in record["kinds"].items() if chance["resolved"]}
    if overall["resolved"] and resolved and len(record["kinds"]) > 2:
        lines.append(f'The likeliest kind is "{_kind(max(resolved, key=resolved.__getitem__))}".')
    if driving := [driver for driver in record["drivers"] if driver["drives"]]:
        told = (f"{d['parameter']} ({_span(d['unsafe'])} when unsafe, {_span(d['usual'])} in all)" for d in driving[:3])
        lines.append(f"It is driven by {' and '.join(told)}.")
    elif record["drivers"]:
        lines.append("No drawn parameter stands out among the unsafe runs.")
    if overall["method"] != "counting":
        lines.append(
            "The bounds hold if no way to fail is hidden from the search, which looked for one and found none. "
            f"Counting alone ({count['unsafe']:,} unsafe in {count['runs']:,}) bounds it at {_p(count['bounds'][1])}."
        )
    return lines


def text(record: Record) -> str:
    lines = (textwrap.fill(line, 100) for line in [*answer(record), *record["notes"], *_alarming_checks(record)])
    return "\n\n".join(["\n".join(lines), *(table.text() for _, _, table in _tables(record))])


def risk_page(record: Record) -> str:
    title = html.escape(f"Risk: {record['title']}" if record["title"] else "Risk")
    caption = "The probability of passing each limit, were it set elsewhere, with its 95% bounds."
    body = [
        page.opening(answer(record), _alarming_checks(record)),
        *(f'<p class="alarming">{html.escape(note)}</p>' for note in record["notes"]),
        page.figure(risk_figure(record, headed=False), caption),
        *(f"<h2>{heading}</h2><p>{key}</p>{table.html()}" for heading, key, table in _tables(record)),
        f'<p class="note">Seed {record["seed"]}, up to {record["T"]:g} s a run, on the {record["engine"]} engine, by '
        f"bdfault {html.escape(record['bdfault'])}. "
        f"{html.escape(' '.join(line for line, alarming in record['self_check'].items() if not alarming))}</p>",
    ]
    return page.document(title, "\n".join(body))


def risk_figure(record: Record, *, headed: bool = True) -> Figure:
    """A panel for each limit, and one for the drawn parameters."""
    curves, drivers = [curve for curve in record["curves"] if curve["figure"] not in curve["risks"]], record["drivers"]
    count = max(len(curves) + bool(drivers), 1)
    columns = 2 if count == 4 else min(count, _COLUMNS)
    figure, grid = style.panels(-(-count // columns), columns, width=max(3.7 * columns, 7.4), height=3.1)
    panels = list(grid.flat)
    lowest = min((low for curve in curves for low in curve["low"]), default=1e-3)
    for axes, curve in zip(panels, curves, strict=False):
        _draw_curve(axes, curve, record["kinds"], lowest)
    if drivers:
        _draw_drivers(panels[len(curves)], drivers[:_MOST_DRIVERS])
    for axes in panels[len(curves) + bool(drivers) :]:
        axes.set_visible(False)
    if headed:
        heading = f"{record['title']}. " * bool(record["title"]) + answer(record)[0]
        figure.suptitle(style.plain(textwrap.fill(heading, int(12.5 * figure.get_figwidth()))), fontsize=10.5)
    return figure


def _draw_curve(axes: Axes, curve: Record, kinds: Record, lowest: float) -> None:
    axes.set_yscale("log")
    axes.fill_between(curve["limits"], curve["low"], curve["high"], color=_CURVE, alpha=0.2, lw=0)
    axes.plot(curve["limits"], curve["probability"], color=_CURVE, lw=1.4, marker=".", markersize=3)
    axes.axvline(curve["limit"], color=_LIMIT, lw=1.2, linestyle="--")
    along: Record = {"xycoords": axes.get_xaxis_transform(), "textcoords": "offset points", "va": "top", "size": 9}
    side, offset = ("right", -4) if curve["above"] else ("left", 4)
    axes.annotate(f"limit {curve['limit']:g}", (curve["limit"], 0.98), (offset, 0), ha=side, color=_LIMIT, **along)
    axes.set_ylim(min(lowest / 2, 0.05), 2)
    name = "the size of " * curve.get("either_way", False) + curve["figure"]
    unit = f" ({curve['unit']})" * bool(curve["unit"])
    chance = f"probability {'above' if curve['above'] else 'below'} it"
    signal, _, end = name.rpartition(".")
    what = (
        f"{'upper' if curve['above'] else 'lower'} limit on {signal}" if end in ("min", "max") else f"limit on {name}"
    )
    style.label(axes, what + unit, chance, " or ".join(map(_kind, curve["risks"])))


def _draw_drivers(axes: Axes, drivers: list[Record]) -> None:
    colours = [_CURVE if driver["drives"] else _USUAL for driver in drivers]
    axes.barh(np.arange(len(drivers)), [driver["separation"] for driver in drivers], 0.6, color=colours)
    axes.set_yticks(np.arange(len(drivers)), [style.plain(driver["parameter"]) for driver in drivers])
    axes.set(xlim=(0, 1), ylim=(max(len(drivers), 4) - 0.5, -0.5))
    style.label(axes, "separation (grey: within noise)", title="drawn parameters")


def _tables(record: Record) -> Iterator[tuple[str, str, Table]]:
    """Each with its heading and a sentence on how to read it."""
    rows = [
        [
            _kind(kind),
            chance["method"],
            "< " * (not chance["resolved"]) + _p(chance["probability"]),
            *map(_p, chance["bounds"]),
        ]
        for kind, chance in record["kinds"].items()
    ]
    key = "A run may be of several kinds. With &lt;, only the bounds are known."
    yield "Kinds of risk", key, Table(["risk", "by", "probability", "95% from", "to"], rows, 2)
    if drivers := record["drivers"]:
        rows = [
            [
                d["parameter"],
                "yes" if d["drives"] else "-",
                f"{d['separation']:.2f}",
                _span(d["usual"]),
                _span(d["unsafe"]),
            ]
            for d in drivers
        ]
        key = "Ranges hold 90% of the runs. Separation is 0 if the unsafe runs are like the rest, and at most 1."
        yield "Drawn parameters", key, Table(["parameter", "drives", "separation", "all runs", "unsafe runs"], rows, 2)
    if failures := record["failures"]:
        rows = [
            [str(i), ", ".join(map(_kind, failure["risks"])), _values(failure["figures"] | failure["drawn"])]
            for i, failure in enumerate(failures)
        ]
        key = "To fly one again: <code>found.rerun(failure)</code>, or <code>bdfault risk … --replay FAILURE</code>."
        yield "Failing runs", key, Table(["failure", "risk", "with"], rows, 3)


def _alarming_checks(record: Record) -> list[str]:
    return [line for line, alarming in record["self_check"].items() if alarming]


def _kind(risk: str) -> str:
    return risk.removesuffix(".exceeded") + " out of limits" * risk.endswith(".exceeded")


def _p(probability: float) -> str:
    return f"{probability:.3g}" if not 0 < probability < 0.01 else f"{probability:.1e}".replace("e-0", "e-")


def _span(quantiles: list[float]) -> str:
    return f"{quantiles[0]:.3g} to {quantiles[-1]:.3g}"


def _values(values: Record) -> str:
    return ", ".join(f"{name} = {' '.join(f'{one:.4g}' for one in np.ravel(value))}" for name, value in values.items())
