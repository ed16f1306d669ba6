"""A campaign's folder: a manifest and one file for each chunk of runs, each written whole or not at all.

Format 2::

    runs-<digest>/manifest.json           format, seed, settings, and a description of each case
    runs-<digest>/<case>-<first run>.npz  plain arrays, as in ``scoring.ledger``, and "format"

Format 1 is read too. It pads its traces to 20 runs, and its manifest has no self-check, verdict or libraries.
See ``reuse`` for which folder a campaign takes.
"""

import io
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.files import atomic_file, make_folder, write_atomically

FORMAT = 2


class Store:
    """Chunks in a folder, or in memory if there is none."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._memory: dict[tuple[int, int], dict[str, Array]] = {}

    def describe(self, manifest: dict[str, Any]) -> None:
        if self.folder is not None:
            text = json.dumps({"format": FORMAT} | manifest, indent=1)
            write_atomically(make_folder(self.folder) / "manifest.json", text.encode())

    def save(self, case: int, first: int, results: dict[str, Array]) -> None:
        if self.folder is None:
            self._memory[case, first] = results
            return
        # The names are the user's, and need not suit an archive.
        arrays = {"format": np.array(FORMAT), "names": np.array(list(results))}
        arrays |= {f"a{i}": array for i, array in enumerate(results.values())}
        with atomic_file(self._path(case, first)) as file, zipfile.ZipFile(file, "w") as archive:
            for name, array in arrays.items():
                content = io.BytesIO()
                np.save(content, array, allow_pickle=False)
                archive.writestr(f"{name}.npy", content.getvalue(), _compression(content.getvalue()), 1)

    def load(self, case: int, first: int, wanted: str = "") -> dict[str, Array] | None:
        """The arrays whose names start with ``wanted``, or ``None`` if the chunk is missing or damaged."""
        if self.folder is None:
            held = self._memory.get((case, first))
            return held and {name: array for name, array in held.items() if name.startswith(wanted)}
        try:
            with self._path(case, first).open("rb") as file, np.load(file, allow_pickle=False) as chunk:
                names = enumerate(map(str, chunk["names"]))
                return {name: chunk[f"a{i}"] for i, name in names if name.startswith(wanted)}
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error):
            return None

    def _path(self, case: int, first: int) -> Path:
        return (self.folder or Path()) / f"{case:04d}-{first:010d}.npz"


def _compression(content: bytes) -> int:
    """Flags and counts shrink to nothing. Noisy numbers do not, and are not worth the time."""
    sample = content[len(content) // 2 :][:4096]
    return zipfile.ZIP_DEFLATED if 2 * len(zlib.compress(sample, 1)) < len(sample) else zipfile.ZIP_STORED


def firsts(description: dict[str, Any]) -> range:
    """The first run of each chunk of a case."""
    return range(0, description["runs"], description["chunk"])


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
    if version not in range(1, FORMAT + 1):
        raise ValueError(f"{path} has format {version}, and this bdfault reads 1 to {FORMAT}: upgrade bdfault")
    return manifest
