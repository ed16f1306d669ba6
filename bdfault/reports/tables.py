"""Tables, for the terminal and for a page."""

import html
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from bdfault.campaigns.outcome import Outcome, verdict_columns

_TITLES = {"distance": "distance (m)", "sink": "sink (m/s)", "rmse[0]": "RMSE of the first state"}
_FORMS = {"distance": ".0f", "sink": ".2f"}


@dataclass(frozen=True)
class Table:
    """Rows of text. The first ``labels`` columns are aligned left, and the numbers after them right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    alarming: frozenset[int] = frozenset()  # rows to mark on a page

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

        def line(cells: Sequence[str]) -> str:
            pairs = enumerate(zip(cells, widths, strict=True))
            return "  ".join(cell.ljust(w) if i < self.labels else cell.rjust(w) for i, (cell, w) in pairs).rstrip()

        lines = [line(self.header), line(["-" * width for width in widths])]
        for i, row in enumerate(self.rows):
            lines += ["", line(row)] if self._opens_group(i) else [line(row)]
        return "\n".join(lines)

    def html(self) -> str:
        def cells(tag: str, row: Sequence[str]) -> str:
            kinds = (' class="label"' if i < self.labels else "" for i in range(len(row)))
            return "".join(f"<{tag}{kind}>{html.escape(cell)}</{tag}>" for kind, cell in zip(kinds, row, strict=True))

        classes = [
            f"{'group ' * self._opens_group(i)}{'alarming' * (i in self.alarming)}" for i in range(len(self.rows))
        ]
        body = "".join(
            f'<tr class="{kind}">{cells("td", row)}</tr>' for kind, row in zip(classes, self.rows, strict=True)
        )
        head = f"<thead><tr>{cells('th', self.header)}</tr></thead>"
        return f'<div class="wide"><table>{head}<tbody>{body}</tbody></table></div>'

    def _opens_group(self, i: int) -> bool:
        firsts = [row[0] for row in self.rows]
        return self.labels > 1 and i > 0 and firsts[i] != firsts[i - 1] and len(set(firsts)) < len(firsts)


def figure(value: float | None, form: str = ".3g") -> str:
    """A number, or a dash for none."""
    if value is None or value != value:
        return "-"
    return f"{value:,.0f}" if form == ".3g" and 1000 <= abs(value) < 1e7 else f"{value:{form}}"


def label_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _by_case(outcomes: Sequence[Outcome], header: list[str], rows: Callable[[Outcome], list[list[str]]]) -> Table:
    """A table with some rows for each case, behind the case's labels."""
    body = [
        (outcome, [*map(label_text, outcome.labels.values()), *row]) for outcome in outcomes for row in rows(outcome)
    ]
    names = list(outcomes[0].labels)
    alarming = frozenset(i for i, (outcome, _) in enumerate(body) if outcome.summary["unsafe"])
    return Table([*names, *header], [row for _, row in body], len(names), alarming)


def _verdicts(outcomes: Sequence[Outcome], kind: str) -> list[str]:
    return list(dict.fromkeys(name for outcome in outcomes for name in verdict_columns(outcome, kind)))


def _risks(outcomes: Sequence[Outcome]) -> list[str]:
    limits = (key for outcome in outcomes for key in outcome.summary if key.endswith(".exceeded"))
    return [*_verdicts(outcomes, "risks"), *dict.fromkeys(limits)]


def summary_table(outcomes: Sequence[Outcome]) -> Table:
    summaries = [outcome.summary for outcome in outcomes]
    keys = dict.fromkeys(key for summary in summaries for key in summary)
    columns: dict[str, Callable[[dict[str, Any]], str]] = {"runs": lambda s: f"{s['runs']:,}"}

    def add(title: str, key: str, form: str = ".3g") -> None:
        if key in keys:
            columns[title] = lambda s: figure(s.get(key), form)

    def spread(name: str, form: str) -> Callable[[dict[str, Any]], str]:
        return lambda s: (
            "-" if s.get(f"{name}_mean") is None else f"{s[f'{name}_mean']:{form}} ± {s[f'{name}_std']:{form}}"
        )

    for name in _verdicts(outcomes, "events"):
        add(name, name, ",")
    if _risks(outcomes):
        add("unsafe", "unsafe", ",")
    if any(summary["diverged"] for summary in summaries):
        add("diverged", "diverged", ",")
    for name in _verdicts(outcomes, "figures"):
        columns[_TITLES.get(name, name)] = spread(name, _FORMS.get(name, ".3g"))
    if landing := any(outcome.description["landing"] for outcome in outcomes):
        add("height RMSE (m)", "height_rmse", ".3f")
    elif "rmse" in keys:
        columns["RMSE of each state"] = lambda s: " | ".join(map(figure, s.get("rmse", [None])))
    add("NEES/n", "nees_per_state")
    if not landing:
        add("NIS/dof", "nis_per_dof")
    for key in keys:
        if key.endswith(".rms"):
            add(f"{key.removesuffix('.rms')} RMS", key)
    return _by_case(outcomes, list(columns), lambda outcome: [[cell(outcome.summary) for cell in columns.values()]])


def risk_table(outcomes: Sequence[Outcome]) -> Table:
    kinds = _risks(outcomes)

    def rows(outcome: Outcome) -> list[list[str]]:
        s = outcome.summary
        counts = [figure(s.get(kind), ",") for kind in (*kinds, "diverged", "unsafe")]
        return [[*counts, figure(s["unsafe"] / s["runs"]), " to ".join(map(figure, s["risk_bounds"]))]]

    return _by_case(outcomes, [*kinds, "diverged", "unsafe", "risk", "95% bounds"], rows)


def detection_table(outcomes: Sequence[Outcome]) -> Table:
    def rows(outcome: Outcome) -> list[list[str]]:
        return [
            [
                name,
                *(f"{d[key]:,}" for key in ("detected", "missed", "false_alarms", "wrong")),
                figure(d["delay_mean"]),
                figure(d["delay_max"]),
            ]
            for name, d in outcome.summary.get("detection", {}).items()
        ]

    header = ["block", "detected", "missed", "false alarm", "wrong channel", "mean delay (s)", "longest (s)"]
    table = _by_case(outcomes, header, rows)
    return Table(table.header, table.rows, table.labels + 1)


def worst_table(outcomes: Sequence[Outcome], count: int) -> Table:
    drawn, figures = tuple(outcomes[0].description["drawn"]), [*_verdicts(outcomes, "figures"), "rmse[0]"]
    shown = [
        name for name in outcomes[0].columns if name in figures or name.endswith(".overshoot") or name.startswith(drawn)
    ]
    verdicts = ("diverged", *_verdicts(outcomes, "risks"), "unsafe")

    def rows(outcome: Outcome) -> list[list[str]]:
        runs = outcome.worst(count)
        values = {name: outcome[name][runs] for name in (*shown, *verdicts) if name in outcome.columns}
        return [
            [
                str(run),
                next((verdict for verdict in verdicts if verdict in values and values[verdict][i] > 0), "safe"),
                *(figure(values[name][i] if name in values else None) for name in shown),
            ]
            for i, run in enumerate(runs)
        ]

    table = _by_case(outcomes, ["run", "verdict", *(_TITLES.get(name, name) for name in shown)], rows)
    unsafe = frozenset(i for i, row in enumerate(table.rows) if row[table.labels + 1] != "safe")
    return Table(table.header, table.rows, table.labels, unsafe)
