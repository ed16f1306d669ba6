"""Running the cases of a campaign chunk by chunk, and taking up one that was interrupted."""

import functools
import logging
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from bdfault._version import __version__
from bdfault.campaigns import libraries, selfcheck
from bdfault.campaigns.case import Case
from bdfault.campaigns.plan import Plan, plan_case
from bdfault.campaigns.reuse import open_store
from bdfault.campaigns.store import Store, firsts
from bdfault.campaigns.workers import completed, connected
from bdfault.core.numerics import arguments

ENGINES = ("auto", "bdsim", "batch")
MOST_RUNS = 100_000_000
_MOST_CHUNKS = 1_000_000
MIXED = (
    "The diagram was not the same each time that it was built, so these results mix several diagrams, and will not be "
    "reused. Look for a random number, a file or a module that differs between calls or between workers, and for a "
    "variable that one run leaves to the next."
)

_log = logging.getLogger("bdfault")


class Bar(tqdm):
    monitor_interval = 0  # no thread of its own, which would rule out forking the workers


def progress_bar(total: int, progress: bool | None, done: int = 0) -> Bar:
    hidden = None if progress is None else not progress
    pause = 0.2 if sys.stderr.isatty() else 5.0  # a log should not fill up with bars
    return Bar(total=total, initial=done, unit=" runs", disable=hidden, mininterval=pause)


def run_cases(
    cases: Sequence[Case],
    runs: int,
    *,
    engine: str = "auto",
    workers: int = 1,
    client: Any = None,
    out: str | Path | None = None,
    chunk: int | None = None,
    progress: bool | None = None,
    self_check: bool | float | str = True,
    about: dict[str, Any] | None = None,
) -> tuple[Store, dict[str, Any]]:
    """Run whatever the store lacks, and return it with the campaign's manifest, to which ``about`` is added."""
    runs, workers = arguments.whole(runs, "runs", 1, MOST_RUNS), arguments.whole(workers, "workers", 1, 1024)
    arguments.known_name(engine, ENGINES, "engine")
    chunk = None if chunk is None else arguments.whole(chunk, "chunk", 1, 1_000_000)
    plans = _plans(cases, engine, runs, chunk, selfcheck.stretch(self_check, cases[0].T, runs))
    described = [plan.description for plan in plans]
    manifest: dict[str, Any] = {"bdfault": __version__, "seed": cases[0].seed, "runs": runs, "T": cases[0].T}
    manifest |= (about or {}) | {"cases": described} | ({} if out is None else _provenance(plans))

    with connected(client) as cluster:
        store = Store(None) if out is None else open_store(Path(out), manifest, plans)
        missing = [
            (i, first, min(first + description["chunk"], description["runs"]))
            for i, description in enumerate(described)
            for first in firsts(description)
            if store.load(i, first) is None
        ]
        total, left = sum(case["runs"] for case in described), sum(stop - first for _, first, stop in missing)
        jobs = (((i, a, b), functools.partial(plans[i].job, a, b)) for i, a, b in missing)
        with progress_bar(total, progress, total - left) as bar:
            for (i, first, stop), (results, same) in completed(jobs, min(workers, max(len(missing), 1)), cluster):
                if not same and not manifest.get("mixed"):
                    _log.warning(MIXED)
                    manifest["mixed"] = True
                    store.describe(manifest)
                store.save(i, first, results)
                bar.update(stop - first)
    return store, manifest


def notes_of(manifest: dict[str, Any]) -> dict[str, bool]:
    """Sentences on how far the results can be trusted, each with whether it is alarming."""
    return ({MIXED: True} if manifest.get("mixed") else {}) | selfcheck.statement(manifest["cases"])


def _plans(cases: Sequence[Case], engine: str, runs: int, chunk: int | None, seconds: float | None) -> list[Plan]:
    plans: list[Plan] = []
    for case in cases:
        plans.append(plan_case(case, engine, runs, chunk, seconds))
        if (chunks := len(cases) * len(firsts(plans[0].description))) > _MOST_CHUNKS:
            raise ValueError(
                f"the campaign would have {chunks:,} chunks, and may have {_MOST_CHUNKS:,}: ask for fewer runs or "
                "cases, or for a larger chunk"
            )
    described = [plan.description for plan in plans]
    for why in dict.fromkeys(filter(None, (description["why"] for description in described))):
        _log.warning("Running on bdsim's engine, run by run, because %s.", why)
    if sensitive := [case for case in described if case["check"] and case["check"]["verdict"] == "sensitive"]:
        _log.warning("%s", "\n".join(selfcheck.statement(sensitive)))
    return plans


def _provenance(plans: Sequence[Plan]) -> dict[str, Any]:
    packages = sorted({package for plan in plans for package in plan.seen.packages})
    python = {"python": "{}.{}".format(*sys.version_info)}
    return {
        "libraries": python | libraries.versions() | {package: libraries.stamp(package) for package in packages},
        "unseen": list(dict.fromkeys(what for plan in plans for what in plan.seen.unseen)),
    }
