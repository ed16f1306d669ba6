"""A campaign's report: one HTML file with no scripts, and nothing to fetch."""

import base64
import html
from collections.abc import Iterator, Mapping, Sequence

from matplotlib.figure import Figure

from bdfault.campaigns.outcome import Outcome
from bdfault.reports import plots, style, tables
from bdfault.reports.sketch import sketch

_MOST_GROUPS = 16  # that get figures; the tables have all

_CSS = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c2530;background:#fff;max-width:1240px;margin:0 auto;padding:12px 24px}
h1{font-size:26px;margin:12px 0 0}h2{font-size:19px;margin:36px 0 4px;border-bottom:1px solid #ccd;padding-bottom:3px}
h3{font-size:16px;margin:24px 0 4px}p{margin:6px 0 10px;max-width:75em}figcaption,.note{color:#4c5866;font-size:14px}
figure{margin:10px 0 22px}img{max-width:100%}svg{width:100%}.wide{overflow-x:auto}
code{background:#f1f3f6;padding:1px 4px}
table{border-collapse:collapse;font-size:14px;font-variant-numeric:tabular-nums}
th,td{padding:3px 11px;text-align:right;white-space:nowrap}th{border-bottom:1.5px solid #345}.label{text-align:left}
tr.group td{border-top:1px solid #ccd}p.alarming,tr.alarming td{background:#fdeee4}
tbody tr:hover td{background:#eef4fa}
"""


def campaign_page(outcomes: Sequence[Outcome], seed: int, version: str, notes: Mapping[str, bool]) -> str:
    """``notes`` are sentences on how far the results can be trusted, each with whether it is alarming."""
    title = "Landing campaign" if outcomes[0].description["landing"] else "Campaign"
    return document(title, "\n".join(_sections(outcomes, seed, version, notes)))


def document(title: str, body: str) -> str:
    """A whole page under a heading. Both are HTML."""
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width,initial-scale=1"><link rel="icon" href="data:,">'
        f"<title>{title}</title><style>{_CSS}</style></head><body><h1>{title}</h1>{body}</body></html>"
    )


def inline(page: str) -> str:
    """The page in a frame, so that its styles and a notebook's stay apart."""
    size = "width:100%;height:720px;border:0"
    return f'<iframe sandbox title="Report" srcdoc="{html.escape(page)}" style="{size}"></iframe>'


def _sections(outcomes: Sequence[Outcome], seed: int, version: str, notes: Mapping[str, bool]) -> Iterator[str]:
    first, groups = outcomes[0], plots.grouped(outcomes)
    engines = " and ".join(dict.fromkeys(outcome.engine for outcome in outcomes))
    yield (
        f'<p class="note">{len(outcomes)} case{"s" * (len(outcomes) > 1)} of {first.summary["runs"]:,} runs, '
        f"seed {seed}, on the {engines} engine, by bdfault {html.escape(version)}. "
        "Run <i>i</i> meets the same noise in every case.</p>"
    )
    for note, alarming in notes.items():
        yield f'<p class="{"alarming" if alarming else "note"}">{html.escape(note)}</p>'
    yield "<h2>Results</h2><p>Shaded rows have unsafe runs. NEES/n is near 1 for a filter with honest sigmas.</p>"
    yield tables.summary_table(outcomes).html()
    yield f"<h2>Risks</h2><p>{_criteria(first)} The bounds are exact (Clopper–Pearson) and two-sided.</p>"
    yield tables.risk_table(outcomes).html()
    if (detections := tables.detection_table(outcomes)).rows:
        yield "<h2>Detection</h2><p>Counts of runs, and delays from a lasting fault's onset.</p>"
        yield detections.html()

    yield "<h2>Figures</h2>"
    for title, group in list(groups.items())[:_MOST_GROUPS]:
        yield f"<h3>{html.escape(title)}</h3>" * bool(title)
        if all(outcome.description["landing"] for outcome in group):
            yield _figure(
                plots.landing_figure({"": group}), "The first runs' flares, the error in height, and the touchdowns."
            )
        yield _figure(plots.watch_figure(group), "Watched signals: the mean over the runs, ± 2σ.")
        yield _figure(
            plots.envelope_figure(group, 2 if first.description["landing"] else 4),
            "Error envelopes. Line and band: the actual error's mean ± 2σ. Dashes: the ± 2σ that the filter claims.",
        )
        yield _figure(plots.consistency_figure(group), "Means over the runs. An honest filter stays in the grey band.")
    if len(groups) > _MOST_GROUPS:
        yield f'<p class="note">Figures are drawn for the first {_MOST_GROUPS} of {len(groups)} groups of cases.</p>'

    again = "<code>results.rerun(run, …)</code>"
    if first.description["landing"]:
        again += f", or <code>bdfault land --scenario … --estimators … --seed {seed} --replay RUN</code>"
    yield f"<h2>Worst runs</h2><p>To see one again alone: {again}.</p>"
    yield tables.worst_table(outcomes, 5 if len(outcomes) <= 4 else 2 if len(outcomes) <= 30 else 1).html()
    shown = max(reversed(outcomes), key=lambda outcome: len(outcome.description["blocks"]))
    labels = ", ".join(map(tables.label_text, shown.labels.values()))
    yield "<h2>Diagram</h2>" + f"<p>For the case {html.escape(labels)}.</p>" * bool(labels)
    yield f'<div class="wide">{sketch(shown.description["blocks"], shown.description["wires"])}</div>'


def _criteria(outcome: Outcome) -> str:
    if limits := outcome.description["landing"]:
        return (
            f"A landing is short before {limits['short']:g} m past the threshold, long after {limits['long']:g} m, and "
            f"hard above {limits['hard']:.3g} m/s. A run that never lands, or diverges, is unsafe too."
        )
    return "A run is unsafe if it diverges, or if a watched signal leaves its limits."


def _figure(figure: Figure | None, caption: str) -> str:
    if figure is None:
        return ""
    image = base64.b64encode(style.png(figure, dpi=95)).decode()
    return (
        f'<figure><img alt="{caption}" src="data:image/png;base64,{image}"><figcaption>{caption}</figcaption></figure>'
    )
