"""Parameters that each run draws from a ``scipy.stats`` distribution, or for a vector from a list with some."""

from typing import Any

import numpy as np

from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise


def is_law(value: Any) -> bool:
    return any(hasattr(one, "ppf") for one in _parts(value))


def drawn(law: Any, address: str, seed: int, runs: Array) -> Array:
    """A value for each run, which depends on the seed, the parameter's address and the run alone."""
    chances = Noise((seed,), f"draw {address}", runs).uniform(0, len(_parts(law))).clip(2.0**-54)
    return _quantiles(law, chances, f"draw[{address!r}]")


def median(law: Any, name: str) -> Any:
    return _quantiles(law, np.full((1, len(_parts(law))), 0.5), name)[0]


def _quantiles(law: Any, chances: Array, name: str) -> Array:
    columns = [
        np.asarray(one.ppf(chance), float)
        if hasattr(one, "ppf")
        else np.full(len(chance), arguments.number(one, f"{name}, unless a scipy.stats distribution,"))
        for one, chance in zip(_parts(law), chances.T, strict=True)
    ]
    values = np.stack(columns, axis=-1) if isinstance(law, list | tuple) else columns[0]
    arguments.real_array(values, name)
    return values


def _parts(law: Any) -> list[Any]:
    return list(law) if isinstance(law, list | tuple) else [law]
