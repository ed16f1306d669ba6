"""How bdsim's engine crosses the time between ticks in ``run`` and in campaigns.

Left to itself it allows an error of 1e-3 in a step, and crawls where the diagram is stiff.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.blocks.functions import Function
from bdsim.blocks.sinks import Stop
from scipy.integrate import LSODA, RK45, OdeSolver

from bdfault.blocks import _bdsim
from bdfault.core.numerics.linalg import Array
from bdfault.engines.purity import reach_of

RTOL, ATOL = 1e-8, 1e-12  # of a step, on both engines
_AFTER_ZERO = 1e-300

# Each method, its tolerances, and the steps in one interval after which the next takes over for the rest of the run.
# The last is bdsim's own, which gets through a switch that chatters.
_STAGES: list[tuple[Any, dict[str, float], float]] = [
    (RK45, {"rtol": RTOL, "atol": ATOL}, 300),
    (LSODA, {"rtol": RTOL / 10, "atol": ATOL}, 5000),
    (RK45, {}, np.inf),
]


def solver_options(bd: BlockDiagram, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options of ``sim.run`` that choose our solver for one run, unless the user has a say in it."""
    names = ("solver", "solver_args", "method", "rtol", "atol")
    if not bd.nstates or any(options.get(name) or getattr(bd.runtime.options, name, None) for name in names):
        return {}
    if any(isinstance(block, Function) and reach_of(block).doubt for block in bd.blocklist):
        return {}  # a rate that changes from call to call can meet no fine tolerance
    return {"solver_args": {"method": _Solver, "stage": [0]}}


def watch_within_intervals(simstate: Any) -> None:
    """Keep the crossing detectors from an edge at the end of an interval, and leave STOP to the ticks."""

    def within(detector: Callable[[float, Array], float]) -> Any:
        return functools.wraps(detector)(lambda t, y: detector(_inside(t, *_bdsim.interval(simstate)), y))

    simstate.at_event_interval_start = lambda t: t <= max(_bdsim.interval(simstate)[0], _AFTER_ZERO)
    detectors = simstate.crossing_detectors
    detectors[:] = [(within(detector), block) for detector, block in detectors if not isinstance(block, Stop)]


def _inside(t: float, start: float, end: float) -> float:
    """The nearest time that is clear of the end, where a source has its next value, and of sample 0."""
    return max(min(t, end * (1 - 4e-12) - 4e-14), start, _AFTER_ZERO)


class _Solver(OdeSolver):
    """``stage`` holds the place in ``_STAGES``, which lasts from one interval to the next."""

    t: float
    y: Array

    def __init__(
        self, fun: Any, t0: float, y0: Array, t_bound: float, vectorized: bool, stage: list[int], **options: Any
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized)
        self._given, self._start, self._stage, self._options = fun, t0, stage, options
        self._begin()

    def _begin(self) -> None:
        method, tolerances, self._left = _STAGES[self._stage[0]]
        self._forgiving = False
        self._inner = method(self._rate, self.t, self.y, self.t_bound, **tolerances, **self._options)
        self._forgiving = method is RK45

    def _rate(self, t: float, y: Array) -> Array:
        try:
            return self._given(_inside(t, self._start, self.t_bound), y)
        except _bdsim.BlockError as error:  # a step that was too long may have left the domain, as of a square root
            if self._forgiving and (isinstance(error.__cause__, ArithmeticError) or "NaN or Inf" in str(error)):
                return np.full_like(y, np.nan)
            raise

    def _step_impl(self) -> tuple[bool, str | None]:
        message, self._left = self._inner.step(), self._left - 1
        if not (failed := self._inner.status == "failed"):
            self.t, self.y, self._taken = self._inner.t, self._inner.y, self._inner
        if (failed or self._left <= 0) and self._stage[0] + 1 < len(_STAGES) and self.t < self.t_bound:
            self._stage[0] = len(_STAGES) - 1 if failed else self._stage[0] + 1
            self._begin()
            return self._step_impl() if failed else (True, None)
        return not failed, message

    def _dense_output_impl(self) -> Any:
        return self._taken.dense_output()
