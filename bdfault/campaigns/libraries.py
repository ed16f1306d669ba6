"""Which code is installed, and so known by its name and version, and which version that is."""

import functools
import hashlib
import importlib
import os
import site
import sys
import sysconfig
from pathlib import Path

#: What every result depends on. Code from anywhere else, Python's own library apart, is *foreign*.
OURS = ("bdfault", "bdsim", "numpy", "scipy")

_HOME = Path(__file__).parents[1]
_SITES = (*map(sysconfig.get_path, ("stdlib", "platstdlib", "purelib", "platlib")), *site.getsitepackages())
_INSTALLED = tuple(os.path.join(str(folder), "") for folder in (*_SITES, site.getusersitepackages(), _HOME))


def _source_digest() -> str:
    texts = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in _HOME.rglob("[!.]*.py"))
    return hashlib.blake2b(b"".join(texts), digest_size=4).hexdigest()


_SOURCE = _source_digest()  # taken at import, as the files may change under a process that goes on running the old code


def versions() -> dict[str, str]:
    """The versions of ``OURS``. bdfault's names its source too, since two checkouts may share a number."""
    found = {name: str(importlib.import_module(name).__version__) for name in OURS}
    return found | {"bdfault": f"{found['bdfault']}+{_SOURCE}"}


def is_installed_file(path: str) -> bool:
    return path.startswith((*_INSTALLED, "<frozen "))


def is_installed(module: str | None) -> bool:
    """Whether the module comes from Python, an installed package or bdfault. An editable install does not."""
    top = (module or "__main__").partition(".")[0]
    if top == "__main__":
        return False
    file = getattr(sys.modules.get(module or ""), "__file__", None) or getattr(sys.modules.get(top), "__file__", None)
    return is_installed_file(file) if file else top in sys.stdlib_module_names


def is_foreign(module: str | None) -> bool:
    return not is_installed(module) or (module or "").partition(".")[0] not in (*OURS, *sys.stdlib_module_names)


@functools.cache
def stamp(package: str) -> str:
    """An installed package's version, and a digest of its files' sizes and dates, which a reinstall changes."""
    module = sys.modules[package]
    roots = [Path(root) for root in getattr(module, "__path__", ())]
    files = [path for root in roots for path in root.rglob("*") if path.suffix not in ("", ".pyc") and path.is_file()]
    marks = sorted(
        (file.name, (s := file.stat()).st_size, s.st_mtime) for file in files or [Path(module.__file__ or "")]
    )
    return f"{vars(module).get('__version__', '')}+{hashlib.blake2b(repr(marks).encode(), digest_size=4).hexdigest()}"
