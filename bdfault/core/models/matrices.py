"""The eight matrices of one step, and their shapes."""

from typing import Any, NamedTuple

import numpy as np

from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array


class Matrices(NamedTuple):
    """A model's matrices at one tick. Those that the model lacks have no columns."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    F: Array
    Q: Array
    R: Array


class OverTicks:
    """A matrix that was given as an array ``(ticks, rows, columns)``, as a function of the tick."""

    def __init__(self, name: str, value: Any) -> None:
        self.name, self.values = name, np.array(arguments.real_array(value, name), order="C")
        if name in "QR":
            self.values = np.array(
                [arguments.covariance(one, f"{name}[{i}]", self.values.shape[-1]) for i, one in enumerate(value)]
            )
        self.values.flags.writeable = False

    def __call__(self, k: int) -> Array:
        if k > len(self.values):
            raise ValueError(
                f"{self.name} is given for {len(self.values)} ticks, but tick {k} is needed: give it one matrix for "
                f"each tick, where {self.name}[i] is for tick i + 1"
            )
        return self.values[k - 1]


def as_function(name: str, value: Any) -> Any:
    """An array over the ticks as a function of the tick, and anything else as it is."""
    if value is None or callable(value) or arguments.real_array(value, name).ndim != 3:
        return value
    return OverTicks(name, value)


def checked(given: dict[str, Any]) -> Matrices:
    """The matrices that a user gave by name, if they fit each other."""
    n = len(np.atleast_2d(arguments.real_array(given["A"], "A")))
    A = arguments.matrix(given["A"], "A", n, n, "it must be square")
    C = arguments.matrix(given["C"], "C", None, n, "one column for each state")
    m = len(C)
    if not n or not m:
        raise ValueError("A and C are empty: a model needs at least one state and one measurement")

    def optional(name: str, rows: int, columns: int | None, why: str) -> Array:
        if given[name] is None:
            return np.zeros((rows, columns or 0))
        return arguments.matrix(given[name], name, rows, columns, why)

    B = optional("B", n, None, "one row for each state")
    D = optional("D", m, B.shape[1] or None, "one row for each measurement and one column for each input")
    return Matrices(
        A=A,
        B=B if B.size else np.zeros((n, D.shape[1])),
        C=C,
        D=D,
        E=optional("E", n, None, "one row for each state"),
        F=optional("F", m, None, "one row for each measurement"),
        Q=arguments.covariance(given["Q"], "Q", n),
        R=arguments.covariance(given["R"], "R", m),
    )
