"""What a channel's faults are scaled to, from some runs with no fault, and round numbers between two sizes."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bdfault.campaigns.case import Flight
from bdfault.campaigns.sweep.channels import Channel
from bdfault.campaigns.sweep.splicing import clock_at
from bdfault.core.numerics.linalg import Array

_SURVEYED = {"batch": 8, "bdsim": 2}  # runs
_SIGMAS = 100  # that a sensor's faults reach at least
_SPREAD = 100  # from the least to the largest fault, on a channel with no noise to start from
_MOST_ROOM = 1000


class Scale(NamedTuple):
    """One channel with no fault, in its own units and in seconds."""

    noise: float  #: its sigma by the model, or 0
    low: float  #: the least value in a typical run
    high: float  #: and the greatest
    least: float  #: the smallest error that is worth trying
    most: float  #: and the largest
    seconds: float  #: the length of a typical run
    dt: float  #: the period of its clock

    @property
    def peak(self) -> float:
        return max(abs(self.low), abs(self.high))


class Survey(NamedTuple):
    scales: dict[str, Scale]
    seconds: float
    safe: bool  # whether it rests on safe runs


def survey(flight: Flight, engine: str, channels: Mapping[str, Channel]) -> Survey | None:
    """The scales from the safe runs of a case, or failing that the finite ones. ``None`` if all diverge."""
    taps = {name: f"{channel.site.signal[0].name}[{channel.site.signal[1]}]" for name, channel in channels.items()}
    case: Any = flight.case
    tapped = dataclasses.replace(
        case, each=_SURVEYED[engine], watch={**case.watch, **{f"swept {tap}": tap for tap in taps.values()}}
    )
    results = {name.removeprefix("run/"): v for name, v in tapped.run(engine, np.arange(_SURVEYED[engine])).items()}
    safe = results["unsafe"] == 0
    if not (kept := safe if safe.any() else results["diverged"] == 0).any():
        return None
    typical = {name: float(np.median(column[kept])) for name, column in results.items() if column.ndim == 1}
    room, seconds, scales = _room(flight, typical), typical["end_time"], {}
    for name, channel in channels.items():
        tap = f"swept {taps[name]}"
        low, high = (typical.get(f"{tap}[{channel.number}].{e}", typical.get(f"{tap}.{e}", 0)) for e in ("min", "max"))
        most = max((high - low) * (1 + room), _SIGMAS * channel.noise if channel.noise else max(-low, high)) or 1.0
        least = channel.noise or min(most / _SPREAD, (high - low) / 10 or math.inf)
        dt = clock_at(flight.bd, channel.site).T
        scales[name] = Scale(channel.noise, low, high, max(least, 1e-9 * most), most, seconds, dt)
    return Survey(scales, seconds, bool(safe.any()))


def _room(flight: Flight, typical: dict[str, float]) -> float:
    """How far off the watched limits are, in ranges of their signals. A quiet loop takes a large fault to upset."""
    rooms = [1.0]
    for margin in (margin for tally in flight.rubric.tallies for margin in tally.margins()):
        signal = margin.figure.rpartition(".")[0]
        if (span := typical.get(f"{signal}.max", 0.0) - typical.get(f"{signal}.min", 0.0)) > 0:
            rooms.append(float(margin.of(np.array(typical[margin.figure]))) / span)
    return min(max(rooms), _MOST_ROOM)


def ladder(least: float, most: float, rungs: int) -> list[float]:
    """1, 2, 5, 10 and so on, from near one size to near another, thinned evenly to so many rungs at most."""
    first, last = (round(3 * math.log10(size)) for size in (min(least, most), most))
    steps = np.unique(np.linspace(first, last, min(rungs, last - first + 1)).round().astype(int))
    return [float(f"{(1, 2, 5)[step % 3]}e{step // 3}") for step in steps]


def rounded(values: Array, span: float) -> list[float]:
    """With as few digits as tell apart values that lie across such a span."""
    return np.round(values, 1 - math.floor(math.log10(span))).tolist()
