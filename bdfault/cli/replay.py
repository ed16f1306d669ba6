"""``bdfault replay``."""

import argparse
import inspect
import tomllib
from pathlib import Path
from typing import Any

from bdfault.cli import log_listing, log_options
from bdfault.cli.common import chosen, out_folder, show
from bdfault.core.estimators.registry import ESTIMATORS
from bdfault.core.models.model import Model
from bdfault.core.numerics.arguments import known_name
from bdfault.files import make_folder, write_atomically
from bdfault.logs.log import Log
from bdfault.logs.replaying import Replay, replay
from bdfault.reports import replay_tables, style
from bdfault.reports.replay_plot import replay_figure

_MOST_SHOWN = 10  # suspects of each estimator


def run(arguments: argparse.Namespace) -> None:
    if not arguments.measure:
        log_listing.run(arguments)
        return
    fitting, offsets = arguments.fit or log_options.is_untuned(arguments), log_options.chosen_offsets(arguments)
    names = chosen(arguments.estimators, [name for name in ESTIMATORS if name != "ideal"], "estimator")
    options, faults = _options(arguments.option or [], names), [_fault(text) for text in arguments.inject or ()]
    folder = out_folder(arguments)
    tables = {name: folder / f"{name}.csv" for name in names}
    listing, picture, fitted = folder / "faults.csv", folder / "replay.png", folder / log_options.FITTED
    log_options.keep_inputs(arguments, [*tables.values(), listing, picture, *[fitted] * fitting])
    model, log, choices = log_options.chosen_model_and_log(arguments, fitting=fitting)
    faulty = _with_faults(log, faults, arguments.seed)
    found = log_options.fit(arguments, model, log) if fitting else None  # to the log as it was recorded
    model = found.base if found else model

    replays, shared = {}, {"false_alarm": arguments.false_alarm, "offsets": offsets, "smooth": arguments.smooth}
    for name in names:
        try:
            replays[name] = replay(name, model, faulty, **shared, **options[name])
        except ValueError as error:
            raise ValueError(f"{name}: {error}" if replays else str(error)) from error
    image = style.png(replay_figure(replays, ", ".join(Path(path).name for path in arguments.logs)))

    make_folder(folder)  # only now, so that a failure above leaves earlier results as they were
    for name, path in tables.items():
        replay_tables.write_replay(replays[name], path)
    replay_tables.write_suspects(replays, listing)
    write_atomically(picture, image)
    notes = [f"Estimates: {', '.join(map(str, tables.values()))}", f"Faults:    {listing}", f"Figure:    {picture}"]
    paragraphs = [log_options.describe(log)]
    if found:
        write_atomically(fitted, found.model.to_toml().encode())
        notes.append(f"Model:     {fitted}")
        paragraphs.append("\n".join([*choices, log_options.fit_sentence(found), *found.notes]))
    if remarks := replays[names[0]].notes:
        paragraphs.append("\n".join(remarks))
    verdicts = replay_tables.verdict_table("estimator", {name: one.verdicts for name, one in replays.items()})
    results = [_record(*pair) | ({"fit": log_options.fit_record(found)} if found else {}) for pair in replays.items()]
    text = "\n\n".join([*paragraphs, f"Normalised residuals\n{verdicts.text()}", _suspects(replays)])
    text += _hint(model, replays[names[0]])
    show(arguments, text, results, *(paragraphs if arguments.json else ()), *notes)


def _hint(model: Model, one: Replay) -> str:
    means = [verdict.mean for verdict in one.verdicts if verdict.consistent is False]
    if model.ready and not one.offsets and any(mean > 0.5 for mean in means) and any(mean < -0.5 for mean in means):
        return "\n\nThe channels disagree for long. If that is their nature and no fault, --offsets on follows it."
    return ""


def _suspects(replays: dict[str, Replay]) -> str:
    total, table = sum(len(one.suspects) for one in replays.values()), replay_tables.suspect_table(replays, _MOST_SHOWN)
    if not total:
        return "No suspected faults."
    some = f": each estimator's {_MOST_SHOWN} strongest, of {total:,} in all" * (len(table.rows) < total)
    return f"Suspected faults{some or ', the strongest first'}\n{table.text()}"


def _record(name: str, one: Replay) -> dict[str, Any]:
    return {
        "estimator": name,
        "rows": len(one.t),
        "final_state": dict(zip(one.model.states, one.x[-1].tolist(), strict=True)),
        "final_sigma": dict(zip(one.model.states, one.sigma[-1].tolist(), strict=True)),
        "residuals": [replay_tables.record(verdict) for verdict in one.verdicts],
        "faults": replay_tables.suspect_records(one),
        "offsets": [replay_tables.record(offset) for offset in one.offsets],
    }


def _fault(text: str) -> tuple[str, dict[str, Any]]:
    """From ``bias:channel=baro,onset=12,size=30``."""
    kind, _, rest = text.partition(":")
    settings: dict[str, Any] = {}
    for pair in filter(str.strip, rest.split(",")):
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals or key in (*settings, "kind", "self"):
            raise ValueError(f"--inject takes a form like bias:onset=12,size=30, with each setting once, not {text!r}")
        settings[key] = value if key == "channel" else log_options.number(value, f"{key} in --inject")
    return kind.strip().lower().replace("-", "_"), settings


def _with_faults(log: Log, faults: list[tuple[str, dict[str, Any]]], seed: int) -> Log:
    for kind, settings in faults:
        log = log.with_fault(kind, **{"seed": seed} | settings)
    return log


def _options(texts: list[str], names: list[str]) -> dict[str, dict[str, Any]]:
    """From ``gated.probability=0.99`` or ``pseudo_bayes.scales=1,25``."""
    options: dict[str, dict[str, Any]] = {name: {} for name in names}
    for text in texts:
        target, _, value = text.partition("=")
        name, _, key = target.strip().partition(".")
        try:
            values = tomllib.loads(f"values = [{value.lower()}]")["values"]
        except (tomllib.TOMLDecodeError, RecursionError):
            values = []
        if not key or not values:
            raise ValueError(
                f"--option takes a form like gated.probability=0.99 or imm.priors=0.8,0.1,0.1, not {text!r}"
            )
        name = known_name(name.replace("-", "_"), names, "chosen estimator")
        known_name(key, list(inspect.signature(ESTIMATORS[name]).parameters)[1:], f"option of {name}")
        options[name][key] = values if len(values) > 1 else values[0]
    return options
