"""A sweep's report, as a page and for the terminal."""

import html
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from bdfault.campaigns.sweep.findings import Swept, detection
from bdfault.reports import page, wording
from bdfault.reports.sweep import picture, words

_ACROSS = 120  # characters of a terminal


def text(swept: Sequence[Swept], record: dict[str, Any], notes: Mapping[str, bool]) -> str:
    said = [*words.cautions(swept, record), *words.answer(swept, record)]
    maps = [part.text() for own in swept for part in words.map_table(own, record).parts(_ACROSS + 20)]
    lines = "\n".join(textwrap.fill(line, _ACROSS, subsequent_indent="  ") for line in said)
    return "\n\n".join([lines, *maps, "\n".join([words.MAP_KEY, *notes])])


def sweep_page(swept: Sequence[Swept], manifest: dict[str, Any], notes: Mapping[str, bool]) -> str:
    return page.document("Fault sweep", "\n".join(_sections(swept, manifest, notes)))


def _sections(swept: Sequence[Swept], manifest: dict[str, Any], notes: Mapping[str, bool]) -> Iterator[str]:
    record = manifest["sweep"]
    alarms = [*words.cautions(swept, record), *(note for note, alarming in notes.items() if alarming)]
    yield page.opening(words.answer(swept, record), alarms)
    yield page.figure(picture.map_figure(swept, record), picture.CAPTION)
    for own in sorted(swept, key=lambda own: len(own.harmful)):
        if own.harmful:
            yield f"<h2>Unsafe faults with {html.escape(own.name)}</h2>"
            yield page.paragraph(
                "The sizes that made a safe run unsafe, and the share of those runs at the worst size."
                + " Shaded rows had no alarm beforehand in some run." * bool(own.outcome.description["alarms"])
            )
            yield words.harm_table(own, record).html()
    if alarmed := [own for own in swept if own.outcome.description["alarms"]]:
        yield "<h2>Detection</h2>" + page.paragraph(
            "Over all sizes, the percentage of runs with a new alarm from the onset on, and after a slash the "
            "percentage in which the faulty channel was named."
        )
    for own in alarmed:
        names = wording.listed([f"“{name}”" for name in own.outcome.description["alarms"]])
        chance = f"{detection(own.plain)['detected']:,} of {len(own.plain.unsafe):,} runs"
        yield page.paragraph(f"The alarms of {own.name} are {names}. With no swept fault, one rose in {chance}.")
        yield words.detection_table(own, record).html()
    yield from _method(swept, manifest)
    engines = " and ".join(dict.fromkeys(case["engine"] for case in manifest["cases"]))
    closing = (
        f"{len(record['cells']):,} cells of {manifest['runs']:,} runs for each estimator, seed {manifest['seed']}, on "
        f"the {engines} engine, by bdfault {manifest['bdfault']}. Run i meets the same noise and onset in every cell."
    )
    closing = " ".join([closing, *(note for note, alarming in notes.items() if not alarming)])
    yield f'<p class="note">{html.escape(closing)}</p>'


def _method(swept: Sequence[Swept], manifest: dict[str, Any]) -> Iterator[str]:
    record, outcomes = manifest["sweep"], [own.outcome for own in swept]
    first, last = record["onset"]
    when = f"at {first:.3g} s" if first == last else f"between {first:.3g} and {last:.3g} s"
    yield "<h2>What was tried</h2>"
    yield page.paragraph(" ".join(dict.fromkeys(map(wording.criteria, outcomes))))
    own = " ".join(wording.scenario(outcomes))
    yield page.paragraph(f"{f'In every run: {own} ' * bool(own)}{wording.draws(outcomes[0])}".strip())
    yield page.paragraph(f"Each run has one swept fault, which begins {when}, and lasts unless it has a duration.")
    yield "<ul>"
    for name, kind in record["kinds"].items():
        options = "".join(f"; {key} {value}" for key, value in kind["options"].items())
        yield f"<li><b>{html.escape(name)}</b>: {html.escape(kind['about'] + options)}.</li>"
    yield "</ul>" + page.paragraph(
        "The usual sizes are scaled to each channel's noise, and to its range in a typical run of "
        f"{swept[record['scaled_by']].name} with no fault."
    )
    yield words.channel_table(record).html()
    yield "<p>To see a run again alone: <code>swept.rerun(estimator, channel, kind, size)</code>.</p>"
