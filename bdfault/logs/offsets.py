"""Sensors with their own zero: finding the offsets, and a model that carries them as slowly wandering states."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bdfault.core.models.model import Model
from bdfault.core.numerics.linalg import Array
from bdfault.logs import stamps
from bdfault.logs.log import Log
from bdfault.logs.samples import least_variance, medians, noise_variance, paired, robust_variance, samples

Choice = bool | str | Sequence[str] | None

_OPENINGS = (20, 100, 500)  # pairs of samples from the start. More of them show a smaller offset
_FEWEST = 5
_SURE = 4.5  # standard errors
_STEADY = 100  # samples that a filter takes to follow a change of an offset that shows no wander
_BLOCKS = 40


class Offset(NamedTuple):
    """By how much a channel reads above the reference."""

    channel: str
    reference: str
    start: float  #: its value at the start of the log
    variance: float  #: of that value
    wander: float  #: the variance that it gains in a second

    @property
    def state(self) -> str:
        return f"offset_{self.channel}"

    def __str__(self) -> str:
        places = max(0, -int(np.floor(np.log10(2 * np.sqrt(self.variance)))))
        return (
            f"{self.channel} reads {abs(self.start):,.{places}f} {'above' if self.start >= 0 else 'below'} "
            f"{self.reference} at the start. That offset is estimated as the state {self.state}"
        )


def find_offsets(model: Model, log: Log, choice: Choice) -> list[Offset]:
    """Those that ``choice`` asks for: none, all, some by name, or with ``None`` those that the log's start shows.

    The reference is the first channel that has samples.
    """
    if choice is False or (choice is None and not model.ready):
        return []
    if not model.ready:
        raise ValueError("offsets are for the ready models: in a model of your own, add a state for each offset")
    reference, *others = _sampled(log)
    if choice not in (None, True):
        named = [log._index(str(name)) for name in ([choice] if isinstance(choice, str) else np.ravel(choice).tolist())]
        if reference in named:
            raise ValueError(f"{log.channels[reference]} is the reference, so it has no offset: measure another first")
        others = [i for i in others if i in named]
    found = [_offset(log, i, reference) for i in others]
    return [offset for offset, shown in found if shown or choice is not None]


def with_offsets(model: Model, channels: Sequence[str], offsets: Sequence[Offset]) -> Model:
    """A ready model with a further state for each offset."""
    if not offsets:
        return model
    k = len(offsets)
    reads = np.array([[channel == offset.channel for offset in offsets] for channel in channels], dtype=float)
    changes = {name: np.pad(M, ((0, k), (0, 0))) for name in "BE" if (M := getattr(model, name)) is not None}
    return model.replace(
        A=np.pad(model.A, (0, k)),
        C=np.hstack([model.C, reads]),
        Q=block_diag(model.Q, np.diag([offset.wander for offset in offsets])),
        x0=np.r_[model.x0, [offset.start for offset in offsets]],
        P0=block_diag(model.P0, np.diag([offset.variance for offset in offsets])),
        states=[*model.states, *(offset.state for offset in offsets)],
        **changes,
    )._with(has_x0=model.has_x0, has_P0=model.has_P0)


def started(laid: Model, offsets: Sequence[Offset]) -> Model:
    """A model that starts from what many samples show of its offsets, and not from the first, which may be a spike."""
    if not (k := len(offsets)):
        return laid
    x0 = np.r_[laid.x0[:-k], [offset.start for offset in offsets]]
    return laid._with(x0=x0, P0=block_diag(laid.P0[:-k, :-k], np.diag([offset.variance for offset in offsets])))


def doubt_units(log: Log) -> None:
    """Warn of a channel that moves with the reference, but by a different amount."""
    reference, *others = _sampled(log)
    for i in others:
        _, own, theirs = paired(log, i, reference)
        if len(own) < _OPENINGS[0]:
            continue
        own, theirs = medians(own, 10), medians(theirs, 10)
        if np.ptp(own) and np.ptp(theirs) and abs(np.corrcoef(own, theirs)[0, 1]) > 0.995:
            factor = np.polyfit(own, theirs, 1)[0]
            if abs(factor - 1) > 0.1:
                name = log.channels[i]
                warnings.warn(
                    f"{name} moves {1 / factor:.3g} times as far as {log.channels[reference]}. If it is in other "
                    f"units, give their ratio, as in --scale {name}={factor:.3g}",
                    stacklevel=3,
                )


def _sampled(log: Log) -> list[int]:
    """The channels that have samples, of which the first is the reference."""
    return np.flatnonzero(~np.isnan(log.y).all(0)).tolist() or [0]


def _offset(log: Log, i: int, reference: int) -> tuple[Offset, bool]:
    """A channel's offset, and whether the log's start shows that it has one."""
    t, own, theirs = paired(log, i, reference)
    names, both, d = (
        (log.channels[i], log.channels[reference]),
        (samples(log, i), samples(log, reference)),
        own - theirs,
    )
    if len(t) < _FEWEST:
        start, noise = both[0][1][0] - both[1][1][0], sum(noise_variance(*one) for one in both) or 1.0
        return Offset(
            *names, float(start), float(start**2 + 1e4 * noise), noise / _STEADY**2 / stamps.typical(np.diff(log.t))
        ), False
    noise = max(robust_variance(np.diff(d)) / 2, sum(least_variance(y) for _, y in both), 1e-300)
    first, shown = d[: _OPENINGS[0]], False
    start = float(np.median(first))
    error = np.sqrt(np.pi / 2 * max(noise, robust_variance(first - start)) / len(first))  # of a median
    for count in _OPENINGS:
        part = d[:count]
        level = np.median(part)
        spread = max(noise, robust_variance(part - level))
        steady = abs(level - start) < 3 * error
        shown |= bool(steady and abs(level) > _SURE * np.sqrt(np.pi / 2 * spread / len(part)))
    return Offset(*names, start, float(error**2), _wander(t, d, noise)), shown


def _wander(t: Array, d: Array, noise: float) -> float:
    """From the median change between stretches of the log, which faults in fewer than half of them leave alone."""
    least, blocks = noise / _STEADY**2 / stamps.typical(np.diff(t)), min(_BLOCKS, len(t) // 10)
    if blocks < 10:
        return least
    when, level = medians(t, blocks), medians(d, blocks)
    excess = robust_variance(np.diff(level)) - 2 * np.pi * noise * blocks / len(t)  # twice what the noise explains
    return max(least, 1.5 * excess / stamps.typical(np.diff(when)))  # means of a walk differ by 2/3 of its variance
