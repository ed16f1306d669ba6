"""``bdfault study``."""

import argparse
from typing import Any

from bdfault.cli.common import out_folder, show
from bdfault.core.numerics.arguments import known_name
from bdfault.diagrams.studies import STUDIES
from bdfault.files import make_folder
from bdfault.reports import style
from bdfault.reports.study_plots import FIGURES
from bdfault.reports.tables import Table, figure

_TITLES = {"rmse": "RMSE", "claimed_sigma": "claimed σ", "nees_per_state": "NEES/n"}


def run(arguments: argparse.Namespace) -> None:
    name = known_name(arguments.name.lower().replace("_", "-"), STUDIES, "study")

    findings = STUDIES[name](seed=arguments.seed, **({} if arguments.runs is None else {"runs": arguments.runs}))
    folder = make_folder(out_folder(arguments))
    saved = [style.save(plot, folder / f"{name}-{part}.png") for part, plot in FIGURES[name](findings.curves).items()]
    text = "\n\n".join(f"{title}\n{_table(rows).text()}" for title, rows in findings.tables.items())
    results = [{"study": name, "table": title} | row for title, rows in findings.tables.items() for row in rows]
    show(arguments, text, results, *(f"Figure: {path}" for path in saved))


def _table(rows: list[dict[str, Any]]) -> Table:
    header = [_TITLES.get(key, key if key.endswith("inflated") else key.replace("_", " ")) for key in rows[0]]
    cells = [[value if isinstance(value, str) else figure(value) for value in row.values()] for row in rows]
    return Table(header, cells, sum(isinstance(value, str) for value in rows[0].values()))
