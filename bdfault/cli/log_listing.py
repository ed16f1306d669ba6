"""What ``replay`` and ``fit`` say when they are given a log and nothing to measure."""

import argparse
import re
import shlex
import textwrap

from bdfault.cli.common import show
from bdfault.logs.formats.table import Contents
from bdfault.logs.formats.timing import likely_times
from bdfault.logs.reading import contents_of

_TELLING = re.compile(r"baro.*(alt|height)|alt|height", re.IGNORECASE)


def run(arguments: argparse.Namespace) -> None:
    read = contents_of(arguments.logs, encoding=arguments.encoding, sheet=arguments.sheet)
    words = ["bdfault", arguments.command, *arguments.logs]
    for flag in ("encoding", "sheet"):
        words += [f"--{flag}", value] if (value := getattr(arguments, flag)) else []
    untimed = [contents for contents in read if not (contents.timed or contents.likely_time)]
    if not untimed and (measured := _suggested(read[0])):
        words += ["--measure", measured]
    else:
        words += ["--time", "COLUMN"] * bool(untimed) + ["--measure", "COLUMN"]
    command = shlex.join(words)
    advice = "Name in --measure the columns that measure one quantity, with commas between them. For example:"
    if untimed:
        advice = f"No column looks like the time: name it with --time, or give an --interval.\n{advice}"
    results = [{"log": str(one.path), "columns": list(one.names), "time": one.likely_time} for one in read]
    show(arguments, "\n\n".join([*map(_listed, read), advice]), results, f"  {command}")


def _listed(contents: Contents) -> str:
    if contents.timed:
        topics: dict[str, list[str]] = {}
        for topic, _, field in (name.partition(".") for name in contents.names):
            topics.setdefault(topic, []).append(field)
        lines = (
            textwrap.fill(f"  {topic}: {', '.join(fields)}", 120, subsequent_indent="      ")
            for topic, fields in topics.items()
        )
        return "\n".join([f"{contents.path} has these topics. A column is TOPIC.FIELD.", *lines])
    kinds = dict.fromkeys(contents.wordy, "  (text)") | dict.fromkeys(contents.likely_time, "  (the time)")
    lines = (f"{i:4}  {name}{kinds.get(name, '')}" for i, name in enumerate(contents.names, 1))
    return "\n".join([f"{contents.path} has these columns:", *lines])


def _suggested(contents: Contents) -> str | None:
    """A height if there is one, since most logs are of flights, or else the last column of numbers."""
    names = list(contents.names)
    others = {*contents.wordy, *contents.likely_time, *likely_times(names), ""}
    usable = [name for name in reversed(names) if name not in others]
    found = [(len(match[0]), name) for name in reversed(usable) if (match := _TELLING.search(name))]
    if not (name := max(found, key=lambda pair: pair[0])[1] if found else next(iter(usable), None)):
        return None
    return str(names.index(name) + 1) if names.count(name) > 1 or "," in name else name
