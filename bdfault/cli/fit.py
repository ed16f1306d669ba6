"""``bdfault fit``."""

import argparse

from bdfault.cli import log_options
from bdfault.cli.common import out_folder, show
from bdfault.files import make_folder, write_atomically
from bdfault.logs.replaying import replay
from bdfault.reports.replay_tables import record, verdict_table


def run(arguments: argparse.Namespace) -> None:
    path = out_folder(arguments) / log_options.FITTED
    log_options.keep_inputs(arguments, [path])
    model, log = log_options.chosen_model(arguments, fitting=True), log_options.chosen_log(arguments)
    found = log_options.fit(arguments, model, log)
    guessed = model.ready and None in (arguments.q, arguments.r)
    verdicts = ({} if guessed else {"given": replay("kalman", model, log).verdicts}) | {"fitted": found.verdicts}
    make_folder(path.parent)
    write_atomically(path, found.model.to_toml().encode())

    paragraphs = [
        log_options.describe(log),
        "\n".join([log_options.fit_sentence(found), *found.notes]),
        "A Kalman filter's normalised residuals\n" + verdict_table("noise", verdicts).text(),
        "\n".join(f"With the fitted noise, the residuals of {v.channel} are {v.advice}." for v in found.verdicts),
    ]
    result = log_options.fit_record(found) | {"residuals": [record(verdict) for verdict in found.verdicts]}
    notes = [*log.notes, *found.notes] if arguments.json else []
    show(arguments, "\n\n".join(paragraphs), [result], *notes, f"Model: {path}")
