"""The kinds of fault that a sweep tries, each with its block and its sizes."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bdfault import blocks
from bdfault.blocks._fault import FaultBlock
from bdfault.campaigns.sweep.scales import Scale, ladder, rounded
from bdfault.core.numerics import arguments

_RUNGS = 10
_LONGEST_DELAY = 200  # ticks
_MOST_SIZES = 1000

Sizes = Iterable[float] | Callable[[Scale], Iterable[float]] | None


class Kind(NamedTuple):
    block: type[FaultBlock]
    parameter: str | None  # that the size sets, if it has a size
    sizes: Callable[[Scale], list[float]] | None
    about: str
    unit: str = "{}"  # of the size, from the channel's
    neutral: float | None = 0.0  # the size that is no fault, across which no range of sizes runs
    options: Callable[[Scale], dict[str, Any]] = lambda scale: {}

    def settings(self, size: float | None) -> dict[str, float]:
        if size is None or self.parameter is None:
            return {}
        return {self.parameter: size} | ({"low": -size} if self.parameter == "high" else {})


def _signed(sizes: list[float]) -> list[float]:
    return [-size for size in sizes] + sizes


def _drifts(s: Scale) -> list[float]:
    """The slowest takes a whole run to reach the least bias, and the fastest half a run to reach the largest."""
    return _signed(ladder(s.least / s.seconds, 2 * s.most / s.seconds, _RUNGS))


def _gains(s: Scale) -> list[float]:
    errors = ladder(min(max(s.least / (s.peak or s.least), 1e-3), 0.2), 0.5, 3)
    return [-1.0, 0.0, 2.0, 5.0, *(round(1 + error, 6) for error in _signed(errors))]


def _hardovers(s: Scale) -> list[float]:
    return rounded(np.array([s.low - s.most, s.low, s.high, s.high + s.most]), max(s.high - s.low, s.least))


def _delays(s: Scale) -> list[float]:
    ticks = min(max(s.seconds / 5 / s.dt, 1), _LONGEST_DELAY)
    return [round(rung * s.dt, 12) for rung in ladder(max(ticks / 50, 1), ticks, 4)]


def _saturations(s: Scale) -> list[float]:
    reach = min(s.high - s.low, s.peak) or s.peak or s.least
    return rounded(np.maximum(s.peak - reach * np.array([0.2, 0.5, 0.8]), 0.0), reach)


def _frequencies(s: Scale) -> dict[str, Any]:
    from scipy.stats import loguniform

    highest = 0.25 / s.dt
    return {"frequency": loguniform(min(2 / s.seconds, highest / 2), highest)}


def _some(rungs: int) -> Callable[[Scale], list[float]]:
    return lambda s: ladder(3 * s.least, s.most, rungs)


KINDS = {
    "bias": Kind(blocks.Bias_Fault, "size", lambda s: _signed(ladder(s.least, s.most, _RUNGS)), "the size is added"),
    "drift": Kind(blocks.Drift_Fault, "rate", _drifts, "an error grows at this rate", "{}/s"),
    "gain": Kind(blocks.Gain_Fault, "gain", _gains, "the signal is multiplied by the size", "", 1.0),
    "stuck": Kind(blocks.Stuck_Fault, None, None, "the signal freezes at its last value"),
    "hardover": Kind(blocks.Stuck_Fault, "value", _hardovers, "the signal jumps to the size and stays", neutral=None),
    "noise": Kind(blocks.Noise_Fault, "sigma", _some(4), "white noise with this sigma is added"),
    "outliers": Kind(blocks.Outlier_Fault, "sigma", _some(3), "some samples get noise with this sigma"),
    "oscillation": Kind(
        blocks.Oscillation_Fault,
        "amplitude",
        _some(4),
        "a sine of this amplitude is added, with its frequency in Hz",
        options=_frequencies,
    ),
    "delay": Kind(blocks.Delay_Fault, "delay", _delays, "the signal is late by the size", "s"),
    "saturation": Kind(blocks.Saturation_Fault, "high", _saturations, "the signal is clipped at ± the size"),
    "dead_zone": Kind(
        blocks.Dead_Zone_Fault,
        "size",
        lambda s: ladder(2 * s.least, s.peak or s.most, 3),
        "values within ± the size are swallowed",
    ),
    "dropout": Kind(
        blocks.Dropout_Fault,
        "probability",
        lambda s: [0.8, 1.0],
        "this share of the samples is lost, and the estimator is told of a sensor's",
        "",
    ),
}


class SweptFault:
    """A kind of fault for :func:`fault_sweep`, with sizes or settings of your own.

    :param kind: ``"bias"``, ``"drift"`` and so on, or a class of fault block, whose first argument is then its size
    :param sizes: in the channel's units. A list; a function of the channel's scale, as ``lambda s: [3 * s.noise]``; or
        a dict of either by channel, in which a channel that is left out has the usual sizes
    :param name: its name in the results; by default the kind's
    :param options: for the block, such as ``period=2`` or ``duration=1``. Each run draws from a ``scipy.stats``
        distribution
    """

    def __init__(
        self,
        kind: str | type[FaultBlock],
        sizes: Sizes | Mapping[str, Sizes] = None,
        *,
        name: str | None = None,
        **options: Any,
    ) -> None:
        if isinstance(kind, type) and issubclass(kind, FaultBlock):
            first = list(inspect.signature(kind).parameters)[1]
            self._kind = Kind(kind, None if sizes is None else first, None, f"a {kind.__name__.upper()} block", "")
            kind = kind.__name__.lower().removesuffix("_fault")
        else:
            self._kind = KINDS[arguments.known_name(kind, KINDS, "kind of fault")]
        self.name = str(kind if name is None else name)
        if sizes is not None and self._kind.parameter is None:
            raise ValueError(f"{kind!r} has no size: leave out sizes, or for a stuck value use 'hardover'")
        if taken := sorted({"channels", "validity", "above", "below", *self._kind.settings(1.0)} & set(options)):
            raise ValueError(
                f"the sweep sets a fault's size, channel and wires itself, so {self.name!r} cannot take {taken[0]}: "
                "use sizes, or fault_sweep's channels and onset"
            )
        self._sizes, self._options = sizes, options

    def _sizes_on(self, channel: str, scale: Scale) -> list[float | None]:
        sizes = self._sizes.get(channel) if isinstance(self._sizes, Mapping) else self._sizes
        if self._kind.parameter is None:
            return [None]
        sizes = (self._kind.sizes or []) if sizes is None else sizes
        values = arguments.real_array(sizes(scale) if callable(sizes) else sizes, f"the sizes of {self.name!r}")
        if values.ndim > 1 or values.size > _MOST_SIZES:
            raise ValueError(f"the sizes of {self.name!r} must be a flat list of at most {_MOST_SIZES:,} numbers")
        return (np.unique(values) + 0.0).tolist()

    def __repr__(self) -> str:
        return f"SweptFault({self.name!r})"


def swept_faults(faults: Any) -> list[SweptFault]:
    """From names, ``"all"``, or a dict of sizes. A later fault takes the place of an earlier one of its name."""
    if isinstance(faults, Mapping):
        faults = [SweptFault(kind, sizes) for kind, sizes in faults.items()]
    found: dict[str, SweptFault] = {}
    for given in faults if isinstance(faults, list | tuple) else [faults]:
        for fault in KINDS if isinstance(given, str) and given == "all" else [given]:
            made = fault if isinstance(fault, SweptFault) else SweptFault(fault)
            found[made.name] = made
    if not found:
        raise ValueError("faults is empty: name at least one kind, or leave it out for all")
    return list(found.values())
