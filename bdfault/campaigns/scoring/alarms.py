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


def keep_vigil(
    tally: Vigil, k: int, alarm: Array, begun: Array, faulty: Array | None = None, blameless: Array | None = None
) -> Vigil:
    """One more tick. ``begun`` says whether there has been a fault to find.

    If the flags of ``alarm`` blame channels, it is right to blame the ``faulty`` and wrong to blame the ``blameless``.
    """
    onset = np.where(begun, np.minimum(tally.onset, k), np.inf) if begun.any() else tally.onset
    if not alarm.any():
        return tally._replace(onset=onset)
    raised = alarm.any(-1)
    right = begun & (raised if faulty is None else (alarm & faulty).any(-1))
    return Vigil(
        onset,
        np.where(right, np.minimum(tally.found, k), tally.found),
        tally.false_alarms + (raised & ~begun),
        tally.wrong if blameless is None else tally.wrong + (alarm & blameless).any(-1),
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


def detection_metrics(
    alarm: ArrayLike, active: ArrayLike, dt: float, *, channels: ArrayLike | None = None
) -> Detection:
    """Detection delay, false alarms, missed detections and wrong isolations, from recorded signals.

    Each signal is ``(ticks,)``, ``(ticks, channels)`` or ``(runs, ticks, channels)``. Isolation is judged when
    ``alarm`` has a flag for each channel, such as an isolator's ``isolated``, and the faulty channels are known: from
    a flag for each in ``active``, or from their indices in ``channels``. For a fault that is on no sensor, such as an
    actuator's, give ``channels=[]``. Otherwise any alarm counts as right, and none as wrong.
    """
    levels = arguments.real_array(alarm, "alarm")
    if (levels == -1).any() and (levels == 0).any():
        raise ValueError("alarm holds -1 and 0, like an isolator's `channel`, but must be flags: give its `isolated`")
    alarms, faults = levels > 0.5, arguments.real_array(active, "active") > 0.5
    alarms, faults = (flags.reshape(-1, 1) if flags.ndim < 2 else flags for flags in (alarms, faults))
    width = alarms.shape[-1]
    if alarms.shape[-2] != faults.shape[-2] or len({width, faults.shape[-1]} - {1}) > 1:
        raise ValueError(
            f"alarm has shape {alarms.shape} and active {faults.shape}: their ticks and channels must match"
        )
    faults, tally = np.logical_or.accumulate(faults, axis=-2), start_vigil()
    begun, blames = np.asarray(faults.any(-1)), channels is not None or width == faults.shape[-1]
    if channels is not None:
        if faults.shape[-1] > 1:
            raise ValueError("active already has a flag for each channel: leave out channels")
        faults = faults & np.isin(
            np.arange(width), arguments.channel_indices(channels, width) if np.size(channels) else []
        )
    for k in range(alarms.shape[-2]):
        faulty = faults[..., k, :]
        verdicts = (faulty, ~faulty & begun[..., k, None]) if blames else ()
        tally = keep_vigil(tally, k, alarms[..., k, :], begun[..., k], *verdicts)
    runs = np.broadcast_shapes(alarms.shape[:-2], faults.shape[:-2])
    return Detection(*(np.broadcast_to(v, runs)[()] for v in end_vigil(tally, arguments.positive(dt, "dt"))))
