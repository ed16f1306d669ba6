"""What the search needs of a diagram: runs as functions of standard normal inputs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bdfault.core.numerics.linalg import Array


class Flown(NamedTuple):
    """How some runs ended, with a row for each."""

    runs: Array  # their numbers
    margins: Array  # negative in a run that is past that limit. An unsafe run has at least one such
    flags: Array  # for each kind of risk
    drawn: Array  # the value of each drawn parameter
    ends: Array  # in seconds

    def at(self, rows: Array | slice) -> "Flown":
        return Flown(*(part[rows] for part in self))


def joined(parts: Sequence[Flown]) -> Flown:
    return Flown(*map(np.concatenate, zip(*parts, strict=True)))


class Failure(NamedTuple):
    """An unsafe run, with all that it takes to fly it again."""

    flown: Flown  # of one row
    inputs: Array | None  # or None for an ordinary run


#: Takes the chains' inputs and their proposed moves, and changes the moves in place.
Realign = Callable[[Array, Array], None]


class Problem(Protocol):
    """A run is decided by its inputs, and by its number for any randomness that those leave out."""

    #: For each kind of risk and each margin, whether that risk can show in that margin.
    covers: Array
    #: The runs that it flew to learn its channels.
    surveyed: int

    def fly(self, runs: Array, inputs: Array | None = None) -> Flown:
        """Fly runs with consecutive numbers, on a row of inputs each, or else on their ordinary ones."""

    def channels(self) -> list[int]:
        """The inputs are series from tick 0, end to end, of these lengths."""

    def inputs(self, runs: Array) -> Array:
        """The ordinary inputs of these runs."""

    def realigning(self, margin: int, ordinary: Flown) -> Realign | None:
        """What keeps the noise that decides this margin in its place, if the drawn parameters move that place."""
