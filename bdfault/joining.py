"""How a result of a lower layer offers a plot or a table without depending on matplotlib or pandas."""

import importlib
from typing import Any


def shown(module: str) -> Any:
    """A module of ``bdfault.reports``, which is loaded only once a user asks for a plot or a table."""
    return importlib.import_module(f"bdfault.reports.{module}")
