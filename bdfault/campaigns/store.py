"""A campaign's folder: a manifest and one file for each chunk of runs, each written whole or not at all.

Format 1::

    runs-<digest>/manifest.json           format, seed, settings, and a description of each case
    runs-<digest>/<case>-<first run>.npz  plain arrays, as in ``core.scoring.Scorer``, and "format"

The digest covers everything that decides the results, so runs with other settings can never land in the same place.
"""

import contextlib
import io
import json
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.files import make_folder, write_atomically

FORMAT = 1
#: What a campaign leaves beside its runs. A folder that has any of these from elsewhere is not written over.
PRODUCTS = ("report.html", "landing.png")


class Store:
    """Chunks in a folder, or in memory if there is none."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._memory: dict[tuple[int, int], dict[str, Array]] = {}

    @classmethod
    def create(cls, out: Path, digest: str, manifest: dict[str, Any]) -> "Store":
        """The store for these settings in ``out``, or in a subfolder if ``out`` holds another campaign."""
        name, aside = f"runs-{digest[:12]}", out / f"campaign-{digest[:12]}"
        taken = any(out.glob("runs-*")) or any((out / product).exists() for product in PRODUCTS)
        folder = (aside if aside.exists() or (taken and not (out / name).exists()) else out) / name
        make_folder(folder)
        for draft in folder.glob(".*.part"):  # left by a kill, unless another process is writing it just now
            with contextlib.suppress(OSError):
                if time.time() - draft.stat().st_mtime > 1.0:
                    draft.unlink()
        if (folder / "manifest.json").exists():
            read_manifest(folder)
        else:
            write_atomically(folder / "manifest.json", json.dumps({"format": FORMAT} | manifest, indent=1).encode())
        return cls(folder)

    def save(self, case: int, first: int, results: dict[str, Array]) -> None:
        if self.folder is None:
            self._memory[case, first] = results
            return
        buffer = io.BytesIO()
        # The names are the user's, and need not suit an archive.
        arrays: dict[str, Any] = {f"a{i}": array for i, array in enumerate(results.values())}
        np.savez(buffer, format=FORMAT, names=list(results), **arrays)
        write_atomically(self._path(case, first), buffer.getvalue())

    def load(self, case: int, first: int, wanted: str = "") -> dict[str, Array] | None:
        """The arrays whose names start with ``wanted``, or ``None`` if the chunk is missing or damaged."""
        if self.folder is None:
            held = self._memory.get((case, first))
            return held and {name: array for name, array in held.items() if name.startswith(wanted)}
        try:
            with self._path(case, first).open("rb") as file, np.load(file, allow_pickle=False) as chunk:
                names = enumerate(map(str, chunk["names"]))
                return {name: chunk[f"a{i}"] for i, name in names if name.startswith(wanted)}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return None

    def _path(self, case: int, first: int) -> Path:
        return (self.folder or Path()) / f"{case:04d}-{first:010d}.npz"


def find_runs(folder: Path) -> Path:
    """The ``runs-…`` folder that is meant by itself or by the folder that holds it."""
    found = (
        [folder]
        if (folder / "manifest.json").exists()
        else sorted(p.parent for p in folder.glob("runs-*/manifest.json"))
    )
    if len(found) != 1:
        problem = "holds several campaigns: name one of its runs-… folders" if found else "holds no campaign"
        raise ValueError(f"{folder} {problem}")
    return found[0]


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / "manifest.json"
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        version = manifest["format"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged ({error}): delete that file and run the campaign again") from error
    if version != FORMAT:
        raise ValueError(f"{path} has format {version}, and this bdfault reads format {FORMAT}: upgrade bdfault")
    return manifest
