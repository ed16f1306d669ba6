"""A campaign's report: one HTML file with no scripts, and nothing to fetch."""

import base64
import html
from collections.abc import Iterator, Mapping, Sequence

from matplotlib.figure import Figure

from bdfault.campaigns.outcome import Outcome
from bdfault.reports import overview, plots, style, tables, wording
from bdfault.reports.answer import answer
from bdfault.reports.landing import landing_figure
from bdfault.reports.sketch import sketch

_MOST_GROUPS = 16  # that get figures; the tables have all
_ACROSS = 140  # characters of a table

_PAIRED = (
    "Each estimator is set against the best in its scenario on the same runs. The error is a run's RMSE, as the "
    "geometric mean over the states, and the factor is its median. A difference is beyond the noise if the sign test "
    "says so at 5%, shared between all the pairs."
)
_HEALTH = (
    "Each sensor's health. Misfit is the RMS of its score in the first 20 runs: near 1 if it agrees with the model and "
    "the other sensors, and grey where no sample was used. A fault can raise the misfit of healthy sensors too."
)

_CSS = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c2530;background:#fff;max-width:1240px;margin:0 auto;padding:12px 24px}
h1{font-size:26px;margin:12px 0 0}h2{font-size:19px;margin:36px 0 4px;border-bottom:1px solid #ccd;padding-bottom:3px}
h3{font-size:16px;margin:24px 0 4px}p{margin:6px 0 10px;max-width:75em}figcaption,.note{color:#4c5866;font-size:14px}
figure{margin:10px 0 22px}img{max-width:100%;display:block}svg{width:100%}.phone{display:none}
.wide{overflow-x:auto;background:linear-gradient(to left,#fff 50%,#fff0) right/48px 100% no-repeat local,
linear-gradient(to left,#3455,#3450) right/14px 100% no-repeat scroll}
code{background:#f1f3f6;padding:1px 4px}
table{border-collapse:collapse;font-size:14px;font-variant-numeric:tabular-nums;overflow-wrap:normal}
th,td{padding:3px 11px;text-align:right;white-space:nowrap}th{border-bottom:1.5px solid #345}.label{text-align:left}
th,td.long{white-space:normal}th{vertical-align:bottom}td{vertical-align:top}td.long{min-width:10em}
tr.group td{border-top:1px solid #ccd}p.alarming,tr.alarming td{background:#fdeee4}p.alarming{padding:6px 12px}
.answer{border-left:4px solid #0072B2;padding:1px 0 1px 14px;margin:14px 0;font-size:16px}.answer p{max-width:58em}
dt{font-weight:600}dd{margin:0 0 8px;max-width:75em}.wide+.wide{margin-top:18px}body{overflow-wrap:anywhere}
@media(max-width:600px){body{padding:8px 12px}th,td{padding:3px 6px}table{font-size:13px}.phone{display:inline}}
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
    yield opening(answer(outcomes), [note for note, alarming in notes.items() if alarming])
    cut = f" It shows the first {overview.MOST_GROUPS} groups of cases." * (len(groups) > overview.MOST_GROUPS)
    yield figure(
        overview.main_figure(groups),
        f"Each case at a glance. Further left is better, and wide ranges are logarithmic.{cut}",
    )
    engines = " and ".join(dict.fromkeys(outcome.engine for outcome in outcomes))
    yield (
        f'<p class="note">{len(outcomes)} case{"s" * (len(outcomes) > 1)} of {first.summary["runs"]:,} runs, '
        f"seed {seed}, on the {engines} engine, by bdfault {html.escape(version)}. "
        "Run <i>i</i> meets the same noise in every case. "
        f"{html.escape(' '.join(note for note, alarming in notes.items() if not alarming))}</p>"
    )
    yield from _scenarios(outcomes)
    yield from _tables(outcomes)
    yield "<h2>Figures</h2>"
    for title, group in list(groups.items())[:_MOST_GROUPS]:
        yield f"<h3>{html.escape(title)}</h3>" * bool(title)
        yield from _figures(group)
    if len(groups) > _MOST_GROUPS:
        yield f'<p class="note">Figures are drawn for the first {_MOST_GROUPS} of {len(groups)} groups of cases.</p>'

    again = "<code>results.rerun(run, …)</code>"
    if first.description["landing"]:
        again += f", or <code>bdfault land --scenario … --estimators … --seed {seed} --replay RUN</code>"
    yield f"<h2>Worst runs</h2><p>To see one again alone: {again}.</p>"
    yield tables.worst_table(outcomes, 5 if len(outcomes) <= 4 else 2 if len(outcomes) <= 30 else 1).html()
    shown = max(reversed(outcomes), key=lambda outcome: len(outcome.description["blocks"]))
    labels = ", ".join(map(wording.label_text, shown.labels.values()))
    yield "<h2>Diagram</h2>" + f"<p>For the case {html.escape(labels)}.</p>" * bool(labels)
    yield f'<div class="wide">{sketch(shown.description["blocks"], shown.description["wires"])}</div>'


def _scenarios(outcomes: Sequence[Outcome]) -> Iterator[str]:
    titles: dict[str, list[str]] = {}
    for title, group in wording.grouped(outcomes).items():
        usual = "No fault or disturbance block is on." if "events" in group[0].description else "No fault block."
        titles.setdefault(" ".join(wording.scenario(group)) or usual, []).append(title)
    yield "<h2>Scenarios</h2><dl>"
    for text, alike in titles.items():
        yield f"<dt>{html.escape('; '.join(alike))}</dt><dd>{html.escape(text)}</dd>"
    yield "</dl>" + paragraph(wording.draws(outcomes[0]))


def _tables(outcomes: Sequence[Outcome]) -> Iterator[str]:
    yield "<h2>Results</h2><p>Shaded rows have unsafe runs. NEES/n is near 1 for a filter with honest sigmas.</p>"
    yield from (part.html() for part in tables.summary_table(outcomes).parts(_ACROSS))
    if (watched := tables.watch_table(outcomes)).rows:
        yield "<h3>Watched signals</h3><p>The extremes of all the runs that did not diverge.</p>" + watched.html()
    if (paired := tables.paired_table(outcomes)).rows:
        yield f"<h3>Run by run</h3><p>{_PAIRED}</p>{paired.html()}"
    if (risks := tables.risk_table(outcomes)).rows:
        criteria = " ".join(dict.fromkeys(wording.criteria(each) for each in outcomes if wording.risks(each)))
        yield "<h2>Risks</h2>" + paragraph(f"{criteria} The bounds are exact (Clopper–Pearson) and two-sided.")
        yield risks.html()
    if (detections := tables.detection_table(outcomes)).rows:
        yield "<h2>Detection</h2><p>Counts of runs, and delays from the first onset of any lasting fault.</p>"
        yield detections.html()


def _figures(group: Sequence[Outcome]) -> Iterator[str]:
    if all(outcome.description["landing"] for outcome in group):
        yield figure(
            landing_figure({"": list(group)}), "The first runs' flares, the error in height, and the touchdowns."
        )
    for each in plots.watch_figures(group):
        yield figure(each, "Watched signals: the mean over the runs, ± 2σ.")
    yield figure(overview.health_figure(group), _HEALTH)
    for each in plots.envelope_figures(group):
        yield figure(
            each,
            "Error envelopes. Line and band: the actual error's mean ± 2σ. Dashes: the ± 2σ that the filter claims.",
        )
    yield figure(plots.consistency_figure(group), "Means over the runs. An honest filter stays in the grey band.")


def opening(said: Sequence[str], alarms: Sequence[str]) -> str:
    """The answer, after anything that must be known before it."""
    alarming = "".join(f'<p class="alarming">{html.escape(note)}</p>' for note in alarms)
    return f'{alarming}<div class="answer">{"".join(map(paragraph, said))}</div>'


def paragraph(text: str) -> str:
    return f"<p>{html.escape(text)}</p>" * bool(text)


def figure(drawing: Figure | None, caption: str) -> str:
    if drawing is None:
        return ""
    image, caption = base64.b64encode(style.png(drawing, dpi=95)).decode(), html.escape(caption)
    least = f"min-width:{drawing.get_figwidth() * 58:.0f}px"  # a phone scrolls it, and its text stays legible
    picture = f'<img alt="{caption}" style="{least}" src="data:image/png;base64,{image}">'
    hint = '<span class="phone"> Scroll it sideways for the rest.</span>'
    return f'<figure><div class="wide">{picture}</div><figcaption>{caption}{hint}</figcaption></figure>'
