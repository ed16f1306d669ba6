"""The cells of a sweep, packed into the cases of a campaign.

A case has several fault blocks in its diagram, and flies the runs of one cell after those of another. In each run one
block has that cell's size and the run's onset, and the others never start. Run ``i`` of every cell meets the noise and
the draws of run ``i`` of a campaign.
"""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from bdsim import BlockDiagram
from bdsim.components import Clock

from bdfault.campaigns.case import Case
from bdfault.campaigns.memory import unlisted
from bdfault.campaigns.scoring.rubric import Rubric
from bdfault.campaigns.sweep.channels import Channel, Where
from bdfault.campaigns.sweep.kinds import SweptFault
from bdfault.campaigns.sweep.scales import Scale
from bdfault.campaigns.sweep.splicing import Splice, Spliced
from bdfault.campaigns.sweep.warning import with_warnings
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise
from bdfault.engines.signals import Signal

_RUNS_A_CASE = 4096
_BLOCKS_A_CASE = 16  # each costs every run a little
_STRIDES = np.r_[(np.sqrt(5) - 1) / 2, np.sqrt([2, 3, 7, 11, 13, 17, 19]) % 1]  # which spread points evenly


@dataclass(frozen=True)
class Cell:
    """One size of one kind of fault on one channel."""

    kind: str
    size: float | None
    splice: Splice
    values: Mapping[str, float]  # of the block's parameters, where it serves several sizes
    laws: Mapping[str, Any]  # of those that each run draws, the onset first


@dataclass(frozen=True)
class SweptCase(Case):
    """With no cells, it is the user's own diagram."""

    cells: tuple[Cell, ...] = ()
    each: int = 1  # runs of a cell
    onset: Any = 0.0  # from when alarms count, where there are no cells
    announced: int = 0  # the runs whose time it forecasts, if it falls back on bdsim's engine

    over_time: ClassVar[bool] = False

    @property
    def unshown(self) -> list[Any]:
        return [*super().unshown, self.cells, self.onset]

    def count(self, runs: int) -> int:
        return self.each * max(len(self.cells), 1)

    def forecast(self, runs: int) -> int:
        return self.announced

    def numbers(self, runs: Array) -> Array:
        return runs % self.each

    def drawn(self, runs: Array) -> dict[str, Array]:
        values, places = super().drawn(self.numbers(runs)), self._places(runs)
        for place, cell in enumerate(self.cells):
            for name, own in (dict(cell.values) | self._varied(cell.laws, runs)).items():
                idle = 2 * self.T + 1 if name == "onset" else own
                address = f"{cell.splice.name}:{name}"
                values[address] = np.where(places == place, own, values.get(address, idle))
        return values

    def recorded(self, runs: Array) -> dict[str, Array]:
        columns, places = super().drawn(self.numbers(runs)), self._places(runs)
        theirs = set(columns)
        for place, laws in enumerate([cell.laws for cell in self.cells] or [{"onset": self.onset}]):
            for name, own in self._varied(laws, runs).items():
                if name in theirs:
                    raise ValueError(f"the drawn argument {name!r} has the name of a swept fault's: rename it")
                columns[name] = np.where(places == place, own, columns.get(name, np.nan))
        return columns

    def scoring(self, bd: BlockDiagram) -> tuple[Rubric, dict[str, Signal], Clock]:
        rubric, signals, clock = super().scoring(bd)
        blocks = [bd.blocknames[cell.splice.name] for cell in self.cells]
        return *with_warnings(bd, rubric, signals, blocks, self._struck), clock

    def _struck(self, runs: Array) -> tuple[Array, Array]:
        return self._places(runs), self.recorded(runs)["onset"]

    def _places(self, runs: Array) -> Array:
        return runs // self.each % max(len(self.cells), 1)

    def _varied(self, laws: Mapping[str, Any], runs: Array) -> dict[str, Array]:
        """A lattice with a random shift, so that even a few runs have early, middle and late onsets."""
        values = {}
        for stride, (name, law) in zip(np.resize(_STRIDES, len(laws)), laws.items(), strict=True):
            chances = (Noise((self.seed,), f"swept {name}").uniform(0, 1) + stride * self.numbers(runs)) % 1
            values[name] = law.ppf(chances.clip(2.0**-54)) if hasattr(law, "ppf") else np.full(len(runs), law)
        return values


def onset_law(onset: Any, T: float) -> Any:
    """A number or a distribution from either, or from a range."""
    if isinstance(onset, list | tuple) and len(onset) == 2:
        from scipy.stats import uniform

        first = arguments.number(onset[0], "the earliest onset", 0.0)
        width = arguments.number(onset[1], "the latest onset", first) - first
        onset = uniform(first, width) if width else first
    if not hasattr(onset, "ppf"):
        onset = arguments.number(onset, "onset, unless (earliest, latest) or a scipy.stats distribution,")
    first, last = onset.ppf([0.0, 1.0]) if hasattr(onset, "ppf") else (onset, onset)
    if not (0 <= first < T and last <= T):
        raise ValueError(f"the onsets go from {first:g} to {last:g} s, but must lie within the run, 0 to {T:g} s")
    return onset


def cells_of(
    faults: Sequence[SweptFault], channels: Mapping[str, Channel], scales: Mapping[str, Scale], onset: Any, T: float
) -> list[Cell]:
    cells: list[Cell] = []
    for fault in faults:
        for name in fault._sizes if isinstance(fault._sizes, Mapping) else ():
            arguments.known_name(name, scales, f"channel in the sizes of {fault.name!r}")
    for channel, scale in scales.items():
        for fault in faults:
            told = channels[channel].place == "sensor" and "valid" in fault._kind.block.outlabels
            cells += _cells(fault, channel, told, scale, onset_law(fault._options.get("onset", onset), T))
    if not cells:
        raise ValueError("there is nothing to sweep: give at least one channel, and a fault with at least one size")
    return cells


def _cells(fault: SweptFault, channel: str, told: bool, scale: Scale, onset: Any) -> Iterator[Cell]:
    kind, splice = fault._kind, None
    options = {name: value for name, value in (kind.options(scale) | fault._options).items() if name != "onset"}
    laws = {name: law for name, law in options.items() if hasattr(law, "ppf")}
    if fixed := sorted(set(laws) - set(kind.block.per_run)):
        raise ValueError(f"the {fixed[0]} of {fault.name!r} cannot be drawn: give a SweptFault for each value")
    options |= {name: float(law.ppf(0.5)) for name, law in laws.items()}
    for size in fault._sizes_on(channel, scale):
        values = kind.settings(size)
        shared = set(values) <= set(kind.block.per_run)
        _try(fault, channel, size, scale.dt, options | values)
        if splice is None or not shared:
            name = f"swept {fault.name} on {channel}" + f" at {size!r}" * (not shared)
            name = re.sub(r"[$\\{}^]", "_", name)  # which bdsim would take for TeX, and drop
            splice = Splice(name, kind.block, channel, options | values, told)
        yield Cell(fault.name, size, splice, values if shared else {}, {"onset": onset} | laws)


def _try(fault: SweptFault, channel: str, size: float | None, dt: float, settings: dict[str, Any]) -> None:
    """Let the block refuse its settings now, and not in the middle of the sweep."""
    try:
        with unlisted():
            fault._kind.block(Clock(dt), **settings)
    except (TypeError, ValueError) as error:
        of_size = "" if size is None else f" of size {size:g}"
        raise ValueError(f"cannot put {fault.name!r}{of_size} on {channel!r}: {error}") from error


def packed(plain: SweptCase, where: Where, cells: Sequence[Cell], engine: str) -> list[SweptCase]:
    """The cases for one estimator. Lost samples slow a whole batch, and so are kept apart, and flown first."""
    by_block: dict[str, list[Cell]] = {}
    for cell in sorted(cells, key=lambda cell: not cell.splice.told):
        by_block.setdefault(cell.splice.name, []).append(cell)
    packs: list[list[list[Cell]]] = []
    for own in by_block.values():
        last = packs[-1] if packs else []
        fits = len(last) < _BLOCKS_A_CASE and (sum(map(len, last)) + len(own)) * plain.each <= _RUNS_A_CASE
        if engine == "batch" and last and fits and last[0][0].splice.told == own[0].splice.told:
            last.append(own)
        else:
            packs.append([own])
    return [
        dataclasses.replace(
            plain,
            labels=plain.labels | {"part": f"part {number}"},
            make=Spliced(plain.make, where, tuple(own[0].splice for own in pack)),
            cells=tuple(cell for own in pack for cell in own),
            announced=0,
        )
        for number, pack in enumerate(packs, 1)
    ]
