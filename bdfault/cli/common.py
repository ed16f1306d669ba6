"""What the subcommands share."""

import argparse
import json
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bdfault.core.numerics.arguments import known_name


def chosen(text: str, names: Iterable[str], kind: str) -> list[str]:
    """The names in a list such as ``a,b``, or all of them for ``all``."""
    names = list(names)
    typed = [part.strip().lower().replace("-", "_") for part in text.split(",") if part.strip()] or [text]
    return names if typed == ["all"] else list(dict.fromkeys(known_name(name, names, kind) for name in typed))


def out_folder(arguments: argparse.Namespace) -> Path:
    return Path(arguments.out or "bdfault-out").expanduser()


def show(arguments: argparse.Namespace, text: str, results: Any, *notes: str, **more: Any) -> None:
    """Print the results as text, or as JSON alone, with the notes then on standard error."""
    print(json.dumps({"results": results} | more, indent=1, allow_nan=False) if arguments.json else text + "\n")
    print(*notes, sep="\n", file=sys.stderr if arguments.json else sys.stdout)
