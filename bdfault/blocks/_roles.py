"""How a block says what it adds to a campaign's score: its method ``roles()`` returns some of the roles below.

A campaign knows these roles and no block. Ports are given by name, and a block works on its first input.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from bdsim.block import Block

from bdfault.blocks._bdsim import port_names
from bdfault.core.numerics.linalg import Array


class Role:
    """Something that a block is to the score."""


@dataclass(frozen=True)
class Moves(Role):
    """A plant: the first output is a true state."""

    states: int


@dataclass(frozen=True)
class Measures(Role):
    """A sensor: the first input is a true state, and the first output measures it."""

    sees: Array  #: a flag for each channel and state


@dataclass(frozen=True)
class Passes(Role):
    """Channel ``i`` of each of these outputs stands for channel ``i`` of the first input."""

    outputs: tuple[str, ...] = ("out",)


@dataclass(frozen=True)
class Estimates(Role):
    """An estimator, with the outputs ``estimate``, ``covariance``, ``nis`` and ``dof``, and perhaps the input ``u``."""

    states: int
    method: str | None
    yardstick: bool  #: whether its first input is the true state itself


@dataclass(frozen=True)
class Strikes(Role):
    """A fault between the first input and the first output, which is on while ``port`` is positive."""

    port: str
    channels: Callable[[], Array]  #: their indices, which a draw may change from run to run
    lasting: bool  #: whether a detector should find it
    freezes: bool  #: whether a channel is faulty even while it happens to read right


@dataclass(frozen=True)
class Disturbs(Role):
    """A disturbance, which is on while ``port`` is not zero."""

    port: str


@dataclass(frozen=True)
class Alarms(Role):
    """A monitor, which alarms while ``port`` is positive. Several flags there each blame a channel."""

    port: str
    blames: bool = False  #: whether a single flag does so too


class Verdict(NamedTuple):
    """Columns of a campaign by name, each with a value for each run."""

    events: Mapping[str, Array]  #: flags, which are counted
    figures: Mapping[str, Array]  #: numbers or NaN, which are averaged
    risks: Mapping[str, Array]  #: flags, which are counted, and any of which makes the run unsafe


class Margin(NamedTuple):
    """How near a run came to some risks: the signed distance of one of its figures from a limit.

    A search for rare failures follows it. A risk with two sides has two margins, and one with none can only be counted.
    """

    risks: tuple[str, ...]  #: the risk at the limit, and any that lie further the same way, as never landing does
    figure: str
    limit: float
    above: bool  #: whether the unsafe side is above the limit
    unit: str = ""
    either_way: bool = False  #: whether the limit is on the figure's size

    def of(self, figure: Array) -> Array:
        """The margin, which is negative on the unsafe side."""
        figure = abs(figure) if self.either_way else figure
        return self.limit - figure if self.above else figure - self.limit


@dataclass(frozen=True)
class Judges(Role):
    """Gives a verdict on each run from the last values of some outputs, each a single number."""

    ports: tuple[str, ...]
    verdict: Callable[..., Verdict]  #: takes an array for each port
    record: Mapping[str, Any] = field(default_factory=dict)  #: plain data for the case's description, for reports
    margins: tuple[Margin, ...] = ()
    traced: tuple[str, ...] = ()  #: outputs that are kept whole in the first runs, for the figures


_Role = TypeVar("_Role", bound=Role)


def role_of(block: Block, kind: type[_Role]) -> _Role | None:
    """The block's role of this kind. A block that declares none is judged by the names of its ports."""
    declare = getattr(type(block), "roles", None)
    roles = declare(block) if callable(declare) else alarms_by_name(block)
    return next((role for role in roles if isinstance(role, kind)), None)


def alarms_by_name(block: Block) -> list[Role]:
    """The role of a monitor, for a user's block or estimator that has an output named as our monitors' are."""
    ports = port_names(block, outputs=True)
    return [Alarms(port, blames=port != "alarm") for port in ("alarm", "isolated", "excluded") if port in ports]
