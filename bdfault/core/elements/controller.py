"""A python-control system as a controller on a clock."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bdfault.core.elements.element import Element, Step, diverging
from bdfault.core.models.discretise import zero_order_hold
from bdfault.core.models.dynamics import Dynamics
from bdfault.core.models.functions import Function
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array, apply
from bdfault.core.numerics.noise import Noise

_TOLERANCE = 1e-8


class Controller(Element):
    """``u[k] = h(x[k], e[k])`` and ``x[k+1] = f(x[k], e[k])``. A continuous system has ``e`` held over each step."""

    def __init__(self, dt: float, system: Any, x0: Any, latched: bool) -> None:
        import control

        system, self._latched = _system(system), latched
        discrete = system.isdtime(strict=True)
        if discrete and system.dt is not True and not np.isclose(system.dt, dt, rtol=1e-9, atol=0):
            raise ValueError(
                f"the clock ticks every {dt:g} s, but the system's dt is {system.dt:g} s: use bd.clock(system.dt)"
            )
        if system.dt is None and system.nstates:
            raise ValueError("the system has dt=None, so it may be continuous or discrete: give it dt=0 or dt=True")
        if not (system.ninputs and system.noutputs):
            raise ValueError("the system must have inputs and outputs: give control.nlsys its inputs= and outputs=")
        self.width, n = system.ninputs, system.nstates or 0
        if not n and np.any(x0):
            raise ValueError("the system has no state: leave out x0")
        self._x0 = arguments.vector(0.0 if x0 is None else x0, "x0", max(n, 1))  # an idle state stands in for none
        linear = isinstance(system, control.StateSpace)
        self._laws = _Linear(system, dt, discrete) if linear else _nonlinear(system, dt, discrete)

    def start(self) -> Any:
        if not self._latched:
            return self._x0
        return self._laws.step(1, self._x0, np.zeros(self.width))

    def first_outputs(self, noise: Noise) -> tuple[Array, ...]:
        return (self._laws.output(0, self._x0, np.zeros(self.width)),)

    def step(self, state: Any, k: int, noise: Noise, *inputs: Array) -> Step:
        laws, (e,) = self._laws, inputs
        return diverging(lambda: (laws.step(k + 1, state, e), (laws.output(k, state, e),)), noise)


class _Linear:
    def __init__(self, system: Any, dt: float, discrete: bool) -> None:
        A, B, C, self._D = (arguments.real_array(getattr(system, name), f"the system's {name}") for name in "ABCD")
        if not system.nstates:
            A, B, C = np.zeros((1, 1)), np.zeros((1, system.ninputs)), np.zeros((system.noutputs, 1))
        (self._A, self._B), self._C = (A, B) if discrete else zero_order_hold(A, B, dt), C

    def step(self, k: int, x: Array, e: Array) -> Array:
        return apply(self._A, x) + apply(self._B, e)

    def output(self, k: int, x: Array, e: Array) -> Array:
        return apply(self._C, x) + apply(self._D, e)


def _nonlinear(system: Any, dt: float, discrete: bool) -> Dynamics:
    n, m, states = system.nstates or 0, system.ninputs, system.state_labels or ["no state"]
    update, output = system.updfcn, system.outfcn or (lambda t, x, u, params: x)
    if not n:
        update, output = lambda t, x, u, params: x, _without_state(output)
    return Dynamics(
        Function(update, "update function", (len(states),), states),
        Function(output, "output function", (system.noutputs,), states),
        None,
        None,
        params=dict(system.params),
        period=dt if discrete or not n else 0.0,
        order=np.arange(m),
        usual=np.zeros(m),
        n_inputs=m,
        E=None,
        tolerance=_TOLERANCE,
        dt=dt,
        scales=np.full(len(states) + m, 1e-2),
    )


def _without_state(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda t, x, u, params: function(t, np.zeros(0), u, params)


def _system(given: Any) -> Any:
    """A system with states, from any of the forms that the block takes."""
    import control

    if isinstance(given, Mapping):
        for keys, make in ((("num", "den"), control.tf), (tuple("ABCD"), control.ss)):
            if given.keys() - {"dt"} == set(keys):
                return _system(make(*(given[key] for key in keys), given.get("dt", 0)))
        raise ValueError("a dict for the system must have num and den, or A, B, C and D, and dt if it is discrete")
    if isinstance(given, control.TransferFunction):
        return _realised(given)
    if isinstance(given, control.NonlinearIOSystem):
        return given
    if isinstance(given, int | float | list | np.ndarray | np.number):
        return control.ss([], [], [], np.atleast_2d(arguments.real_array(given, "system")))
    raise ValueError(f"system must come from control.tf, ss, nlsys or interconnect, or be a gain, not {given!r:.60}")


def _realised(tf: Any) -> Any:
    """Without Slycot, python-control realises one entry of a transfer matrix at a time."""
    import control

    entries = [tf[i, j] for i in range(tf.noutputs) for j in range(tf.ninputs)]
    if any(len(entry.num[0][0]) > len(entry.den[0][0]) for entry in entries):
        raise ValueError("the system has more zeros than poles: filter its derivative, as in s / (tau * s + 1)")
    try:
        return control.ss(tf)
    except NotImplementedError:
        apart = control.append(*map(control.ss, entries))
    spread, gather = np.tile(np.eye(tf.ninputs), (tf.noutputs, 1)), np.eye(tf.noutputs).repeat(tf.ninputs, axis=1)
    return control.ss(apart.A, apart.B @ spread, gather @ apart.C, gather @ apart.D @ spread, tf.dt)
