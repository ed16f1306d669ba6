"""The fault blocks' effects, laid over one recorded channel."""

import inspect
from typing import Any

import numpy as np

from bdfault.core.elements import faults
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise
from bdfault.logs import stamps

# Each kind's effect, and the defaults of its block.
_KINDS: dict[str, tuple[type[faults.Effect], dict[str, Any]]] = {
    "bias": (faults.Bias, {}),
    "drift": (faults.Drift, {}),
    "gain": (faults.Gain, {}),
    "stuck": (faults.Stuck, {}),
    "dropout": (faults.Dropout, {"probability": 1.0}),
    "outlier": (faults.Outliers, {"probability": 0.2}),
    "noise": (faults.Outliers, {}),
    "oscillation": (faults.Oscillation, {}),
    "delay": (faults.Delay, {}),
    "saturation": (faults.Saturation, {"low": None, "high": None}),
    "dead_zone": (faults.DeadZone, {}),
}


def inject(
    kind: str, t: Array, values: Array, onset: Any, duration: Any, seed: int, stream: str, sizes: dict[str, Any]
) -> tuple[Array, Array]:
    """The faulty values, and the rows on which the fault is on. A tick of the effect is a sample of the channel."""
    rows = np.flatnonzero(~np.isnan(values))
    effect = _effect(kind, stamps.typical(stamps.intervals(t[rows])), sizes)
    start = t[0] if onset is None else arguments.number(onset, "onset")
    end = np.inf if duration is None else start + arguments.positive(duration, "duration")
    slack = stamps.resolution(t)
    on = (t >= start - slack) & (t < end - slack)
    if not (struck := np.flatnonzero(on[rows])).size:
        raise ValueError(
            f"the {kind} fault would touch no sample: the channel runs from {t[rows[0]]:.12g} to {t[rows[-1]]:.12g} s, "
            "and onset is on that clock"
        )
    noise, state, faulty = Noise((arguments.whole(seed, "seed"),), stream), effect.start(), values.copy()
    for k, row in enumerate(rows[: struck[-1] + 1].tolist()):
        now = faults.Moment(k, np.array([max(t[row] - start, 0.0)]), on[row : row + 1], noise)
        state, value, strikes = effect.apply(state, values[row : row + 1], now)
        if on[row] and np.all(strikes):
            faulty[row] = np.nan if isinstance(effect, faults.Dropout) else value[0]
    if np.isnan(faulty).all():
        raise ValueError(f"the {kind} fault would leave the channel no samples: give it a later onset or a duration")
    return faulty, on


def _effect(kind: str, dt: float, sizes: dict[str, Any]) -> faults.Effect:
    effect, defaults = _KINDS[arguments.known_name(kind, _KINDS, "fault")]
    own = dict(list(inspect.signature(effect).parameters.items())[2:])
    for name in sizes:
        arguments.known_name(name, [*own, "channel", "onset", "duration", "seed"], f"setting of a {kind} fault")
    given = defaults | sizes
    if lacking := [name for name, p in own.items() if p.default is p.empty and name not in given]:
        raise ValueError(f"a {kind} fault needs {' and '.join(f'{name}=...' for name in lacking)}")
    return effect(dt, 1, **given)
