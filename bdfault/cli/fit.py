"""``bdfault fit``."""

import argparse

from bdfault.cli import log_listing, log_options
from bdfault.cli.common import out_folder, show
from bdfault.files import make_folder, write_atomically
from bdfault.logs.replaying import replay
from bdfault.reports.replay_tables import record, verdict_table


def run(arguments: argparse.Namespace) -> None:
    if not arguments.measure:
        log_listing.run(arguments)
        return
    path = out_folder(arguments) / log_options.FITTED
    log_options.keep_inputs(arguments, [path])
    model, log, choices = log_options.chosen_model_and_log(arguments, fitting=True)
    found = log_options.fit(arguments, model, log)
    guessed = model.ready and None in (arguments.q, arguments.r)
    given = None if guessed else replay("kalman", model, log, offsets=log_options.chosen_offsets(arguments))
    verdicts = ({"given": given.verdicts} if given else {}) | {"fitted": found.verdicts}
    remarks = [*found.notes, *(f"{offset}." for offset in found.offsets)]
    make_folder(path.parent)
    write_atomically(path, found.model.to_toml().encode())

    paragraphs = [
        log_options.describe(log),
        "\n".join([*choices, log_options.fit_sentence(found), *remarks]),
        "A Kalman filter's normalised residuals\n" + verdict_table("noise", verdicts).text(),
        "\n".join(f"With the fitted noise, the residuals of {v.channel} are {v.advice}." for v in found.verdicts),
    ]
    result = log_options.fit_record(found) | {"residuals": [record(verdict) for verdict in found.verdicts]}
    result |= {"offsets": [record(offset) for offset in found.offsets]}
    notes = [*log.notes, *choices, *remarks] if arguments.json else []
    show(arguments, "\n\n".join(paragraphs), [result], *notes, f"Model: {path}")
