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
