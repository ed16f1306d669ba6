"""Late channels, as a line of states for each.

State ``j`` of a line is what the channel will read ``j`` ticks from now, without its noise. A value enters the line in
the step within which its sample is taken, and then moves up a place at each tick. If that instant lies between two
ticks, the value comes from the continuous form, with its share of the step's process noise. So nothing is interpolated.
"""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from bdfault.core.models.dynamics import Dynamics
from bdfault.core.models.functions import Call
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.model import Model
from bdfault.core.models.plain.longer import layer, lengthened, padded, remembering, stacked, times
from bdfault.core.models.scales import natural_scales
from bdfault.core.numerics.linalg import Array

_ON_A_TICK = 1e-3  # steps by which an instant may miss a tick
_MOST_STATES = 200
_BLOCK = 256  # ticks whose parts of steps are computed at once


class _Load(NamedTuple):
    place: int  # among the lines' states
    channel: int
    offset: float  # seconds from the start of the step to the sample


class Lines:
    """When each late sample is taken, on a model's clock or over the rows of a log."""

    def __init__(self, model: Model) -> None:
        assert model.delays is not None
        self._dt, self._near = model.dt, _ON_A_TICK * model.dt
        self.late = np.flatnonzero(model.delays > self._near)
        self._delays = model.delays[self.late]
        self._usual = lengths = np.ceil(np.minimum(self._delays / model.dt - _ON_A_TICK, 1e9)).astype(int)
        self._times = self._ticks = self._sound = np.zeros(0)
        if model._laid is not None and model._laid.uneven(model.dt):
            ends, steps, _ = model._laid
            self._times, rows = np.r_[0.0, np.cumsum(steps)], np.arange(len(steps) + 1)
            self._ticks = np.searchsorted(self._times, self._times - self._delays[:, None] + self._near, "right")
            restarts = np.r_[False, False, (steps[1:] == 0) & (np.diff(ends) > 0)]
            self._sound = self._ticks * (self._ticks > np.maximum.accumulate(rows * restarts))
            lengths = np.maximum(lengths, (rows - self._ticks).max(1) + 1)
        if lengths.sum() > _MOST_STATES:
            raise ValueError(
                f"the delays span {lengths.sum():,} steps in all, and each needs a state: the limit is {_MOST_STATES}. "
                "Check that they are in seconds, or take longer steps"
            )
        self._heads, self._count = np.cumsum(lengths) - lengths, int(lengths.sum())
        self._channels = np.repeat(self.late, lengths)
        #: How many inputs are kept for a tick, since a sample on a tick has D times the input held before it.
        self._kept = model.n_inputs if model.D is not None and model.feedthrough == "previous" else 0

    def taken(self, k: int) -> Array:
        """For each late channel, the step within which the sample that arrives at tick ``k`` was taken."""
        return self._sound[:, k] if self._times.size else k + 1 - self._usual

    def linear(self, model: Model, H: Array | None) -> Model:
        n, parts = model.n_states, self._parts(model)
        line, heads, kept = n + np.arange(self._count), n + self._heads, slice(n + self._count, None)
        moving = line[:-1][np.diff(self._channels) == 0]

        def at(k: int) -> Matrices:
            M, then, loads = padded(model.at(k), self._count + self._kept), model.at(k - 1), self._loads(k)
            M.C[self.late], M.D[self.late] = 0.0, 0.0
            M.A[moving, moving + 1], M.C[self.late, heads] = 1.0, 1.0
            M.B[kept] = np.eye(self._kept, model.n_inputs)
            for place, i, offset in loads:
                row, c = n + place, then.C[i]
                M.A[row], M.A[row, :n], M.E[row] = 0.0, c, 0.0 if H is None else H[i]
                if self._kept and not offset:
                    M.A[row, kept] = then.D[i]
                else:
                    M.B[row] = then.D[i]
                if offset:
                    part = parts(k, offset)
                    M.A[row, :n], M.B[row], M.E[row] = c @ part.A, M.B[row] + c @ part.B, M.E[row] + c @ part.E
                    M.Q[row, :n] = M.Q[:n, row] = parts(k, self._length(k) - offset).A @ part.Q @ c
                    for other in (one for one in loads if one.offset >= offset):
                        shared = then.C[other.channel] @ parts(k, other.offset - offset).A @ part.Q @ c
                        M.Q[row, n + other.place] = M.Q[n + other.place, row] = shared
            return M

        point = model.operating_point
        rest = None if point is None else np.r_[point.y[self._channels], point.u[: self._kept]]
        names = [f"late {model.outputs[i]}" for i in self._channels] + list(model.inputs[: self._kept])
        return lengthened(model, at, names, np.zeros(len(names)), rest)

    def require_whole_steps(self) -> None:
        if self._times.size or any(load.offset for load in self._loads(1)):
            raise ValueError(
                f"a nonlinear model's delays must be multiples of its step, {self._dt:g} s, and its samples evenly "
                "spaced: round the delays, resample the log, or use model.linearised()"
            )

    def equations(self, inner: Dynamics, linear: Model, H: Array | None) -> Dynamics:
        n, known, last = inner.f.shape[0], inner.n_inputs, self._heads + self._usual - 1

        def advance(x: Array, inputs: Array, call: Call) -> Array:
            held = stacked(x[n + self._count :], inputs[self._kept :])
            y = _at_each(inner.measure, x[:n], held, call._replace(k=max((call.k or 1) - 1, 1)))
            y = y if H is None else y + times(H, inputs[known:])
            after = stacked(inner.advance(x[:n], inputs, call), np.roll(x[n : n + self._count], -1, 0))
            after[n + last] = y[self.late]
            return stacked(after, inputs[: self._kept])

        def measure(x: Array, inputs: Array, call: Call) -> Array:
            y = np.array(inner.measure(x[:n], inputs, call))
            y[self.late] = x[n + self._heads]
            return y

        scales = np.r_[natural_scales(linear.at(1)).channels[self._channels], inner.scales[n : n + self._kept]]
        return layer(inner, advance, measure, linear.states, scales)

    def _length(self, k: int) -> float:
        return float(self._times[k] - self._times[k - 1]) if self._times.size and k > 1 else self._dt

    def _loads(self, k: int) -> list[_Load]:
        """The first step is a usual one even in a log, since estimators take their default tuning from it."""
        loads = []
        for j, (i, head, delay) in enumerate(zip(self.late, self._heads, self._delays, strict=True)):
            if self._times.size and k > 1:
                rows = range(*np.searchsorted(self._ticks[j], [k, k + 1]))
                found = [(row - k, self._times[row] - delay - self._times[k - 1]) for row in rows]
            else:
                found = [(self._usual[j] - 1, self._usual[j] * self._dt - delay)]
            loads += [_Load(head + wait, int(i), float(offset) * (offset > self._near)) for wait, offset in found]
        return loads

    def _parts(self, model: Model) -> Callable[[int, float], Matrices]:
        """The matrices of so many seconds of step ``k``."""

        @remembering
        def block(number: int) -> dict[float, Matrices]:
            ticks: Sequence[int] = range(number * _BLOCK + 1, min((number + 1) * _BLOCK + 1, max(len(self._times), 2)))
            spans = set()
            for k in ticks:
                offsets = [load.offset for load in self._loads(k) if load.offset]
                spans |= {b - a for a, b in product([0.0, *offsets], [*offsets, self._length(k)]) if b >= a}
            seconds = np.array(sorted(spans))
            stepper = model._stepper if model._laid is None else model._laid.stepper
            varies = model.time_varying and model._laid is None
            if varies or not stepper.reaches(seconds, _ON_A_TICK):
                raise ValueError(
                    f"the delays, {', '.join(f'{delay:g}' for delay in self._delays)} s, are not all multiples of the "
                    f"step, {self._dt:g} s, and the model does not know the state between steps: round them, or give "
                    "a continuous model: a file with Qc and no dt, or Model.from_continuous with Qc and no later "
                    "change to A, B, E or Q"
                )
            return dict(zip(seconds.tolist(), stepper.steps(seconds), strict=True))

        return lambda k, seconds: block((k - 1) // _BLOCK if self._times.size else 0)[seconds]


def _at_each(function: Callable[..., Array], x: Array, inputs: Array, call: Call) -> Array:
    """A map at points that each have inputs of their own, and so go as runs."""
    if inputs.shape[1] == 1:
        return function(x, inputs, call)
    both = stacked(x, inputs)
    flat = both.reshape(len(both), 1, -1)
    return function(flat[: len(x)], flat[len(x) :], call).reshape(-1, *both.shape[1:])
