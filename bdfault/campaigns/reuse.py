"""Which folder a campaign takes: that of its earlier runs if they are provably its own, and otherwise a new one.

The proof has two parts. The digest must be the same, with nothing in it unseen. And since a digest knows only what it
was taught to look at, some stored runs are flown again and must come out the same.
"""

import contextlib
import itertools
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.campaigns.fingerprint import fingerprint
from bdfault.campaigns.plan import Plan
from bdfault.campaigns.store import FORMAT, Store, firsts, read_manifest
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise
from bdfault.files import make_folder, remove_stale_drafts

#: What a campaign leaves beside its runs. A folder that has any of these from elsewhere is not written over.
PRODUCTS = ("report.html", "landing.png", "sweep.png", "cells.csv", "fmea.csv")

# What must be equal, by its key in the manifest or in a case's description, and in words.
_OF_CAMPAIGN = {"libraries": "the libraries' versions", "seed": "the seed", "runs": "the number of runs", "T": "T"}
_OF_CASE = {
    "labels": "the cases",
    "digest": "the diagram, draws or limits",
    "engine": "the engine",
    "chunk": "the chunks",
}
_SAME = 1e-9  # of a column's largest value

_log = logging.getLogger("bdfault")


def open_store(out: Path, manifest: dict[str, Any], plans: Sequence[Plan]) -> Store:
    """The store for this campaign in ``out``, or in a subfolder if ``out`` holds another. Nothing is removed."""
    # NumPy does not promise the same random numbers everywhere, so a sample of them is part of the digest.
    digest = fingerprint([FORMAT, _identity(manifest), Noise((0,), "").normal(0, 4)])[:12]
    earlier = [*filter(Path.exists, [out / f"runs-{digest}"]), *itertools.takewhile(Path.exists, _aside(out, digest))]
    doubt = _doubt(Store(earlier[-1]), manifest, plans) if earlier else None
    if earlier and not doubt:
        store = Store(earlier[-1])
        remove_stale_drafts(earlier[-1])
    else:
        store = Store(folder := _new_folder(out, digest, shared=not earlier and not manifest["unseen"]))
        if folder.parent != out:
            why = doubt or _difference(out, manifest)
            _log.warning(
                "Nothing in %s is reused or touched, because %s. This campaign is in %s.", out, why, folder.parent
            )
        elif manifest["unseen"]:
            _log.warning("This campaign cannot be resumed, because %s.", _unseen(manifest))
    store.describe(manifest)
    return store


def _identity(manifest: dict[str, Any]) -> dict[str, Any]:
    of_cases = {words: [case.get(key) for case in manifest["cases"]] for key, words in _OF_CASE.items()}
    return {words: manifest.get(key) for key, words in _OF_CAMPAIGN.items()} | of_cases


def _aside(out: Path, digest: str) -> Iterator[Path]:
    for count in itertools.count(1):
        yield out / f"campaign-{digest}{f'-{count}' * (count > 1)}" / f"runs-{digest}"


def _new_folder(out: Path, digest: str, *, shared: bool) -> Path:
    """Claim a folder. Only if it is ``shared`` may a campaign with this digest have claimed it a moment before."""

    def claimed(folder: Path) -> bool:
        make_folder(folder.parent)
        try:
            folder.mkdir()
        except FileExistsError:
            return shared
        return True

    def taken() -> bool:
        others = any(runs != top for runs in out.glob("runs-*"))
        return others or any((out / product).exists() for product in PRODUCTS)

    top = out / f"runs-{digest}"
    if not taken() and claimed(top):
        if not taken():
            return top
        with contextlib.suppress(OSError):  # another campaign came at the same moment
            top.rmdir()
    return next(filter(claimed, _aside(out, digest)))


def _doubt(store: Store, manifest: dict[str, Any], plans: Sequence[Plan]) -> str | None:
    """Why runs with this campaign's digest may still not be its own. If they are, it inherits their longer checks."""
    if manifest["unseen"]:
        return _unseen(manifest)
    folder = store.folder or Path()
    stored = read_manifest(folder) if (folder / "manifest.json").exists() else manifest
    if stored.get("mixed"):
        return "its diagram changed while its runs were flown"
    tried: set[frozenset[str]] = set()
    for index, plan in enumerate(plans):
        if (code := frozenset(plan.seen.foreign)) in tried:  # one case speaks for all that have the same code
            continue
        chunks = (store.load(index, first, "run/") for first in firsts(plan.description))
        if chunk := next(filter(None, chunks), None):
            tried.add(code)
            if not _comes_out_the_same(plan, chunk):
                return "stored runs came out differently when flown again, so something outside the diagram has changed"
    for case, before in zip(manifest["cases"], stored["cases"], strict=True):
        case["check"] = max(case["check"], before.get("check"), key=lambda check: check["seconds"] if check else 0)
    return None


def _comes_out_the_same(plan: Plan, chunk: dict[str, Array]) -> bool:
    """Two runs are tried, one unsafe if any is. Rounding depends on a batch's size, so the chunk has the last word."""

    def same(places: Array) -> bool:
        again = plan.job.fly(chunk["run/run"][places])
        return all(
            np.allclose(
                again.get(name, np.nan), old[places], 0, _SAME * np.abs(old[np.isfinite(old)]).max(initial=0), True
            )
            for name, old in chunk.items()
        )

    every = np.arange(len(chunk["run/run"]))
    few = np.unique([every[-1], chunk["run/unsafe"].argmax()])
    return same(few) or (plan.job.engine == "batch" and len(few) < len(every) and same(every))


def _unseen(manifest: dict[str, Any]) -> str:
    return f"there is no telling whether {' or '.join(manifest['unseen'][:3])} is unchanged"


def _difference(out: Path, manifest: dict[str, Any]) -> str:
    """What sets the campaign at the top of ``out`` apart from this one."""
    ours = _identity(manifest)
    for path in out.glob("runs-*/manifest.json"):
        with contextlib.suppress(ValueError, OSError, KeyError, TypeError, AttributeError):
            theirs = _identity(read_manifest(path.parent))
            if differing := [words for words in ours if ours[words] != theirs[words]]:
                return f"the campaign there differs in {differing[0]}"
    return "it holds other results"
