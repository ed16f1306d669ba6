"""Scoring alarms against the faults that were there."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array


class Vigil(NamedTuple):
    """A tally for one monitor. Each field is one number a run."""

    onset: Array  # the first tick with a fault, or infinity
    found: Array  # the first tick from then on with the right alarm
    false_alarms: Array  # ticks with an alarm before any fault
    wrong: Array  # ticks, from the onset on, on which a channel that has had no fault was named


def start_vigil() -> Vigil:
    return Vigil(np.array(np.inf), np.array(np.inf), np.array(0.0), np.array(0.0))


def keep_vigil(tally: Vigil, k: int, alarm: Array, faulty: Array) -> Vigil:
    """``alarm`` and ``faulty`` are a flag for each channel, or one for all. ``faulty`` stays on once it has been."""
    if not (alarm.any() or faulty.any()):
        return tally
    begun = faulty.any(-1)
    names_channels = alarm.shape[-1] == faulty.shape[-1]
    right = (alarm & faulty).any(-1)
    return Vigil(
        np.where(begun, np.minimum(tally.onset, k), np.inf),
        np.where(right, np.minimum(tally.found, k), tally.found),
        tally.false_alarms + (alarm.any(-1) & ~begun),
        tally.wrong + ((alarm & ~faulty).any(-1) & begun & names_channels),
    )


class Detection(NamedTuple):
    """How a monitor did, with one number for each run."""

    delay: Array  #: seconds from the first fault to the first right alarm; NaN if there was none
    false_alarms: Array  #: the number of ticks with an alarm before any fault
    missed: Array  #: there was a fault, and no right alarm
    wrong: Array  #: after the onset, a channel was named that had had no fault


def end_vigil(tally: Vigil, dt: float) -> Detection:
    found = np.isfinite(tally.found)
    delay = (np.where(found, tally.found, np.nan) - tally.onset) * dt
    return Detection(delay, tally.false_alarms, np.isfinite(tally.onset) & ~found, tally.wrong > 0)


def detection_metrics(alarm: ArrayLike, active: ArrayLike, dt: float) -> Detection:
    """Detection delay, false alarms, missed detections and wrong isolations, from recorded signals.

    Each signal is ``(ticks,)``, ``(ticks, channels)`` or ``(runs, ticks, channels)``. Isolation is judged when both
    have a flag for each channel, such as an isolator's ``isolated`` and a fault's ``active`` times its channel mask.
    """
    alarms, faults = (arguments.real_array(v, name) > 0.5 for v, name in ((alarm, "alarm"), (active, "active")))
    alarms, faults = (flags.reshape(-1, 1) if flags.ndim < 2 else flags for flags in (alarms, faults))
    if alarms.shape[-2] != faults.shape[-2] or len({alarms.shape[-1], faults.shape[-1]} - {1}) > 1:
        raise ValueError(
            f"alarm has shape {alarms.shape} and active {faults.shape}: their ticks and channels must match"
        )
    faults, tally = np.logical_or.accumulate(faults, axis=-2), start_vigil()
    for k in range(alarms.shape[-2]):
        tally = keep_vigil(tally, k, alarms[..., k, :], faults[..., k, :])
    runs = np.broadcast_shapes(alarms.shape[:-2], faults.shape[:-2])
    return Detection(*(np.broadcast_to(v, runs)[()] for v in end_vigil(tally, arguments.positive(dt, "dt"))))
