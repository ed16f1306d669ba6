"""Tables, for the terminal and for a page."""

import html
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from textwrap import wrap

import numpy as np

from bdfault.campaigns.outcome import Outcome, Quantity, quantities, verdict_columns
from bdfault.reports import pairing, wording
from bdfault.reports.wording import column_title, label_text, titled

_FORMS = {"distance": ".0f", "sink": ".2f", "offset": ".1f", "bank": ".1f", "sideslip": ".1f"}
_WIDEST = 90  # characters, beyond which a last column of text wraps in a terminal
_LONG = 20  # characters, beyond which a label may wrap on a page

Figures = dict[str, dict[Outcome, float | None]]  # by their title


@dataclass(frozen=True)
class Table:
    """Rows of text. The first ``labels`` columns are aligned left, and the numbers after them right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    alarming: frozenset[int] = frozenset()  # rows to mark on a page
    grouped: bool = True  # whether rows with the same first label belong together

    def text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        if wraps := self.labels == len(widths) and widths[-1] > _WIDEST:
            widths[-1] = _WIDEST

        def line(cells: Sequence[str]) -> str:
            if wraps:
                cells = [*cells[:-1], ("\n" + " " * sum(w + 2 for w in widths[:-1])).join(wrap(cells[-1], _WIDEST))]
            pairs = enumerate(zip(cells, widths, strict=True))
            return "  ".join(cell.ljust(w) if i < self.labels else cell.rjust(w) for i, (cell, w) in pairs).rstrip()

        lines = [line(self.header), line(["-" * width for width in widths])]
        for i, row in enumerate(self.rows):
            lines += ["", line(row)] if self._opens_group(i) else [line(row)]
        return "\n".join(lines)

    def parts(self, most: int) -> list["Table"]:
        """Tables of at most so many characters across, as far as can be, each with the labels and some columns."""
        widths = [max(map(len, column)) + 2 for column in zip(self.header, *self.rows, strict=True)]
        parts: list[list[int]] = []
        for i in range(self.labels, len(widths)):
            if not parts or sum(widths[j] for j in (*parts[-1], i)) > most + 2:
                parts.append(list(range(self.labels)))
            parts[-1].append(i)
        return [
            replace(self, header=[self.header[i] for i in part], rows=[[row[i] for i in part] for row in self.rows])
            for part in parts
        ]

    def html(self) -> str:
        def cells(tag: str, row: Sequence[str]) -> str:
            kinds = (f' class="label{" long" * (len(cell) > _LONG)}"' * (i < self.labels) for i, cell in enumerate(row))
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
        opens = self.grouped and self.labels > 1 and i > 0 and firsts[i] != firsts[i - 1]
        return opens and len(set(firsts)) < len(firsts)


def figure(value: float | None, form: str = ".3g") -> str:
    """A number, or a dash for none."""
    if value is None or value != value:
        return "-"
    return f"{value:,.0f}" if form == ".3g" and 1000 <= abs(value) < 1e7 else f"{value:{form}}"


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


def _risks(outcomes: Sequence[Outcome]) -> dict[str, str]:
    return {kind: column_title(outcome, kind) for outcome in outcomes for kind in wording.risks(outcome)}


def state_errors(outcomes: Sequence[Outcome]) -> Figures:
    found: Figures = {}
    for outcome in outcomes:
        for i, value in enumerate(outcome.summary.get("rmse", ())):
            found.setdefault(column_title(outcome, f"rmse[{i}]"), {})[outcome] = value
    return found


def watched_sizes(outcomes: Sequence[Outcome]) -> Figures:
    found: Figures = {}
    for outcome in outcomes:
        for _, _, column, quantity in _watched(outcome):
            found.setdefault(titled(quantity, "{} RMS"), {})[outcome] = outcome.summary[f"{column}.rms"]
    return found


def _watched(outcome: Outcome) -> Iterator[tuple[str, int, str, Quantity]]:
    """Each watched channel: its signal, its number, the start of its columns' names, and what it is called."""
    for name, width in outcome.description["watched"].items():
        for i, quantity in enumerate(quantities(outcome, "watched", name)):
            yield name, i, name + f"[{i}]" * (width > 1), quantity


def summary_table(outcomes: Sequence[Outcome]) -> Table:
    columns: dict[str, dict[Outcome, str]] = {}

    def add(title: str, key: str, form: str = ".3g") -> None:
        if cells := {each: figure(each.summary[key], form) for each in outcomes if key in each.summary}:
            columns[title] = cells

    def add_all(found: Figures) -> None:
        columns.update({title: {each: figure(v) for each, v in values.items()} for title, values in found.items()})

    for name in ("runs", *_verdicts(outcomes, "events"), *["unsafe"] * bool(_risks(outcomes))):
        add(name, name, ",")
    if any(outcome.summary["diverged"] for outcome in outcomes):
        add("diverged", "diverged", ",")
    for name in _verdicts(outcomes, "figures"):
        form, known = _FORMS.get(name, ".3g"), (o for o in outcomes if o.summary.get(f"{name}_mean") is not None)
        columns[column_title(outcomes[0], name)] = {
            each: f"{each.summary[f'{name}_mean']:{form}} ± {each.summary[f'{name}_std']:{form}}" for each in known
        }
    add("false exclusions", "false_exclusions", ",")
    add("NEES/n", "nees_per_state")
    add("NIS/dof", "nis_per_dof")
    add_all(state_errors(outcomes))
    add_all(watched_sizes(outcomes))
    return _by_case(outcomes, list(columns), lambda outcome: [[cells.get(outcome, "-") for cells in columns.values()]])


def risk_table(outcomes: Sequence[Outcome]) -> Table:
    """It has no rows for a case that has no limits."""
    kinds = _risks(outcomes)

    def rows(outcome: Outcome) -> list[list[str]]:
        s = outcome.summary
        counts = [figure(s.get(kind), ",") for kind in (*kinds, "diverged", "unsafe")]
        row = [*counts, figure(s["unsafe"] / s["runs"]), " to ".join(map(figure, s["risk_bounds"]))]
        return [row] * bool(wording.risks(outcome))

    return _by_case(outcomes, [*kinds.values(), "diverged", "unsafe", "risk", "95% bounds"], rows)


def watch_table(outcomes: Sequence[Outcome]) -> Table:
    def rows(outcome: Outcome) -> list[list[str]]:
        return [
            [
                titled(quantity),
                figure(np.fmin.reduce(outcome[f"{column}.min"])),
                figure(np.fmax.reduce(outcome[f"{column}.max"])),
                wording.limits_of(outcome, name, i) or "-",
            ]
            for name, i, column, quantity in _watched(outcome)
        ]

    table = _by_case(outcomes, ["signal", "lowest", "highest", "limits"], rows)
    return Table(table.header, table.rows, table.labels + 1)


def paired_table(outcomes: Sequence[Outcome]) -> Table:
    """Each estimator against the best of its group, run by run."""
    cells: dict[Outcome, list[str]] = {}
    judged = bool(_risks(outcomes))
    for group in wording.grouped(outcomes).values():
        safety, accuracy = pairing.by_safety([group]), pairing.by_accuracy([group])
        for name, (case,) in pairing.contenders([group]).items() if safety else ():
            cells[case] = _against(safety, name, lambda r: f"{r.worse:,} worse, {r.better:,} better") * judged
            cells[case] += _against(
                accuracy, name, lambda r: f"× {figure(math.exp(min(r.gap, 700)))}" if r.gap < 700 else "diverged"
            )
    header = ["runs against the safest", "beyond noise"] * judged + ["error against the least", "beyond noise"]
    table = _by_case(outcomes, header, lambda outcome: [cells[outcome]] if outcome in cells else [])
    return replace(table, alarming=frozenset())


def _against(ranking: pairing.Ranking | None, name: str, says: Callable[[pairing.Rival], str]) -> list[str]:
    rival = ranking and next((rival for rival in ranking.rivals if rival.name == name), None)
    if not rival:
        if not ranking or ranking.best != name:
            return ["-", "-"]
        return ["best" if any(each.worse or each.better for each in ranking.rivals) else "the same", "-"]
    return [says(rival), "yes" if rival.real else "no"] if rival.worse or rival.better else ["the same", "-"]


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
    figures = {*_verdicts(outcomes, "figures"), *wording.drawn_columns(outcomes[0])}
    shown = {
        name: column_title(outcome, name)
        for outcome in outcomes
        for name in outcome.columns
        if name in figures or name.endswith(".overshoot") or name.startswith("rmse[")
    }
    verdicts = {"diverged": "diverged"} | _risks(outcomes) | {"unsafe": "unsafe"}

    def rows(outcome: Outcome) -> list[list[str]]:
        runs, sound = outcome.worst(count), "safe" if wording.risks(outcome) else "-"
        values = {name: outcome[name][runs] for name in (*shown, *verdicts) if name in outcome.columns}
        return [
            [
                str(run),
                next((title for name, title in verdicts.items() if name in values and values[name][i] > 0), sound),
                *(figure(values[name][i] if name in values else None) for name in shown),
            ]
            for i, run in enumerate(runs)
        ]

    table = _by_case(outcomes, ["run", "verdict", *shown.values()], rows)
    unsafe = frozenset(i for i, row in enumerate(table.rows) if row[table.labels + 1] not in ("safe", "-"))
    return Table(table.header, table.rows, table.labels, unsafe)
