"""What a campaign's cases, signals and columns are called, and what happens in each scenario."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bdfault.campaigns.outcome import Outcome, Quantity, quantities, verdict_columns
from bdfault.core.flight.touchdown import LATERAL

Groups = dict[str, list[Outcome]]

_FIGURES = {"distance": "distance (m)", "sink": "sink (m/s)"} | {
    name: f"{name} ({unit})" for name, unit in LATERAL.values()
}
_LANDING_RISKS = {"short": "short", "long": "long", "hard": "hard", "never": "never landing"}
_LANDING_RISKS |= {name: name.replace("_", " ") for name in LATERAL}
_SECONDS = ("onset", "duration", "period")


def label_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def listed(words: Sequence[str], joint: str = "and") -> str:
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else "".join(words)


def grouped(outcomes: Sequence[Outcome]) -> Groups:
    """The cases that differ in the estimator alone, under a title."""
    groups: Groups = {}
    for outcome in outcomes:
        labels = {key: label_text(value) for key, value in outcome.labels.items() if key != "estimator"}
        title = ", ".join(value if key == "scenario" else f"{key} = {value}" for key, value in labels.items())
        groups.setdefault(title, []).append(outcome)
    return groups


def estimator_of(outcome: Outcome) -> str:
    return label_text(outcome.labels.get("estimator", outcome.description["method"] or "the loop"))


def titled(quantity: Quantity, form: str = "{}") -> str:
    """Such as "angle (rad)", or with a form "error in angle (rad)"."""
    return form.format(quantity.name) + f" ({quantity.unit})" * bool(quantity.unit)


def column_title(outcome: Outcome, column: str) -> str:
    if state := re.fullmatch(r"rmse\[(\d+)\]", column):
        return titled(quantities(outcome, "states")[int(state[1])], "{} RMSE")
    name, _, kind = column.rpartition(".")
    if name in outcome.description["watched"] and kind in ("exceeded", "overshoot"):
        unit, *others = {each.unit for each in quantities(outcome, "watched", name)}
        return (
            f"{name} out of limits"
            if kind == "exceeded"
            else titled(Quantity(name, "" if others else unit), "{} overshoot")
        )
    return _FIGURES.get(column, column) if outcome.description["landing"] else column


def risks(outcome: Outcome) -> list[str]:
    """The columns that make a run unsafe, besides ``diverged``."""
    return [*verdict_columns(outcome, "risks"), *(f"{name}.exceeded" for name in outcome.description["limits"])]


def risk_words(outcome: Outcome, column: str) -> str:
    return (outcome.description["landing"] and _LANDING_RISKS.get(column)) or column_title(outcome, column)


def limits_of(outcome: Outcome, name: str, channel: int) -> str:
    """Such as "-1 to 1", or "" for none."""
    low, high = (side[channel] for side in outcome.description["limits"].get(name, [{channel: None}] * 2))
    if low is None or high is None:
        return f"at least {low:g}" if low is not None else "" if high is None else f"at most {high:g}"
    return f"from {low:g} to {high:g}"


def criteria(outcome: Outcome) -> str:
    """What makes a run unsafe."""
    sentences, flags = [], verdict_columns(outcome, "risks")
    if limits := outcome.description["landing"]:
        flags = [flag for flag in flags if flag not in _LANDING_RISKS]
        sentences.append(
            f"A landing is short before {limits['short']:g} m past the threshold, long after {limits['long']:g} m, and "
            f"hard above {limits['hard']:.3g} m/s. Those are unsafe, and so is one that never lands."
        )
        if "off_centre" in limits:
            sentences.append(
                "So is one that is off centre by more than {off_centre:g} m, banked by more than {banked:g}°, or "
                "slipping by more than {slipping:g}°.".format(**limits)
            )
    if flags:
        sentences.append(f"A run is unsafe if its verdict is {listed([f'“{flag}”' for flag in flags], 'or')}.")
    if kept := [
        f"{each.name} stays {bounds} {each.unit}".rstrip()
        for name in outcome.description["limits"]
        for i, each in enumerate(quantities(outcome, "watched", name))
        if (bounds := limits_of(outcome, name, i))
    ]:
        sentences.append(f"A run is unsafe unless {listed(kept)}.")
    return " ".join([*sentences, "A run that diverges is unsafe too."])


def scenario(group: Sequence[Outcome]) -> list[str]:
    """What happens in these cases, in sentences. A campaign of release 0.1.0 knows only the names of its faults."""
    return list(dict.fromkeys(sentence for outcome in group for sentence in _happenings(outcome)))


def _happenings(outcome: Outcome) -> Iterator[str]:
    description, drawn = outcome.description, outcome.description["drawn"]
    if about := description.get("about"):
        yield about[0].upper() + about[1:].rstrip(".") + "."
    unknown = [{"block": name, "kind": kind, "on": [], "settings": {}} for name, kind in description["blocks"]]
    for event in description.get("events", [event for event in unknown if event["kind"].endswith("_FAULT")]):
        settings = {key: text + " s" * (key in _SECONDS) for key, text in event["settings"].items()}
        settings |= {key.rpartition(":")[2]: "drawn" for key in drawn if key.rpartition(":")[0] == event["block"]}
        if event["kind"] == "DISTURBANCE" and re.fullmatch(r"[-0(), ]+", settings.get("size", "")):
            continue
        where = f" on {listed(event['on'])}" * bool(event["on"] and "channels" not in settings)  # which may be drawn
        how = ", ".join(f"{key} {text}" for key, text in settings.items())
        how += " (in run 0)" * bool(how and any(":" not in key for key in drawn))
        yield f"“{event['block']}” is a {event['kind']}{where}{f', with {how}' * bool(how)}."


def drawn_columns(outcome: Outcome) -> list[str]:
    return [name for name in outcome.columns if {name, name.rpartition("[")[0]} & {*outcome.description["drawn"]}]


def draws(outcome: Outcome) -> str:
    """What the runs drew, as a sentence, or ""."""
    spans = [(name, np.min(values := outcome[name]), np.max(values)) for name in drawn_columns(outcome)]
    words = [f"{name} from {low:.3g} to {high:.3g}" for name, low, high in spans if low < high]
    return f"The runs drew {listed(words)}." * bool(words)
