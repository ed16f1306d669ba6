"""Running the cases of a campaign chunk by chunk, and taking up one that was interrupted."""

import dataclasses
import functools
import json
import logging
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from bdfault._version import __version__
from bdfault.campaigns.case import Case
from bdfault.campaigns.fingerprint import fingerprint
from bdfault.campaigns.scoring.rubric import read_rubric
from bdfault.campaigns.store import FORMAT, Store
from bdfault.campaigns.workers import completed, connected
from bdfault.core.numerics import arguments
from bdfault.core.numerics.noise import Noise
from bdfault.engines.signals import last_row

ENGINES = ("auto", "bdsim", "batch")
MOST_RUNS = 100_000_000
_LARGEST_BATCH = 4096

_log = logging.getLogger("bdfault")


class _Bar(tqdm):
    monitor_interval = 0  # no thread of its own, which would rule out forking the workers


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
) -> tuple[Store, dict[str, Any]]:
    """Run whatever the store lacks, and return it with the campaign's manifest."""
    runs, workers = arguments.whole(runs, "runs", 1, MOST_RUNS), arguments.whole(workers, "workers", 1, 1024)
    arguments.known_name(engine, ENGINES, "engine")
    chunk = None if chunk is None else arguments.whole(chunk, "chunk", 1, 1_000_000)
    described = [_describe(case, engine, runs, chunk) for case in cases]
    for why in dict.fromkeys(filter(None, (description["why"] for description in described))):
        _log.warning("Running on bdsim's engine, run by run, because %s.", why)
    manifest = {"bdfault": __version__, "seed": cases[0].seed, "runs": runs, "T": cases[0].T, "cases": described}

    with connected(client) as cluster:
        # NumPy does not promise the same random numbers in every release, so a sample of them is part of the digest.
        digest = fingerprint([FORMAT, manifest, Noise((0,), "").normal(0, 4)])
        store = Store(None) if out is None else Store.create(Path(out), digest, manifest)
        missing = [
            (i, first, min(first + description["chunk"], runs))
            for i, description in enumerate(described)
            for first in range(0, runs, description["chunk"])
            if store.load(i, first) is None
        ]
        total, left = runs * len(cases), sum(stop - first for _, first, stop in missing)
        jobs = (((i, a, b), functools.partial(cases[i].run, described[i]["engine"], a, b)) for i, a, b in missing)
        hidden = None if progress is None else not progress
        pause = 0.2 if sys.stderr.isatty() else 5.0  # a log should not fill up with bars
        with _Bar(total=total, initial=total - left, unit=" runs", disable=hidden, mininterval=pause) as bar:
            for (i, first, stop), results in completed(jobs, min(workers, max(len(missing), 1)), cluster):
                store.save(i, first, results)
                bar.update(stop - first)
    return store, manifest


def _describe(case: Case, engine: str, runs: int, chunk: int | None) -> dict[str, Any]:
    """All that a report needs to know of a case, as plain data. Making it also finds the case's errors early."""
    bd = case.diagram(0)
    rubric, _, clock = read_rubric(bd, case.watch, case.limits, case.scored, case.truth)
    last_row(case.T, clock)
    digest = fingerprint([bd, case.draw, case.watch, case.limits, case.scored, case.truth])
    why = None if engine == "bdsim" else case.objection(bd)
    if why and engine == "batch":
        raise ValueError(f"the batch engine cannot run this diagram, because {why}: use the engine 'auto' or 'bdsim'")
    engine = "bdsim" if why or engine == "bdsim" else "batch"
    touchdown = next((block for block in bd.blocklist if "distance" in (block.outlabels or ())), None)
    description = {
        "labels": case.labels,
        "digest": digest,
        "engine": engine,
        "why": why,
        "chunk": chunk or _chunk_size(engine, runs),
        "dt": rubric.dt,
        "landing": None,
        "watched": rubric.watched,
        "limits": {
            name: [[v if np.isfinite(v) else None for v in side] for side in pair]
            for name, pair in rubric.limits.items()
        },
        "method": rubric.method,
        "monitors": rubric.monitors,
        "drawn": list(case.draw),
        "blocks": [[block.name, str(block.type).upper()] for block in bd.blocklist],
        "wires": [[wire.start.block.name, wire.end.block.name] for wire in bd.wirelist],
    }
    if rubric.landing and touchdown:
        speed = touchdown.airframe.speed
        track = {"speed": speed, "start": float(touchdown.approach.distance(speed, np.zeros(())))}
        description["landing"] = dataclasses.asdict(rubric.landing) | track
    return json.loads(json.dumps(description, default=_plain))


def _chunk_size(engine: str, runs: int) -> int:
    """Equal chunks, and an even number of them. The workers have no say, or a resumed campaign would differ."""
    if engine == "bdsim":
        return 2 if runs <= 2000 else 16
    return runs if runs <= _LARGEST_BATCH / 4 else math.ceil(runs / (2 * math.ceil(runs / (2 * _LARGEST_BATCH))))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return getattr(value, "__name__", None) or f"{type(value).__name__} {fingerprint(value)[:6]}"
