"""The model of a system from ``control.nlsys``."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np

from bdfault.core.models import extras, names, operating_point, systems
from bdfault.core.models.dynamics import Dynamics, nan_allowed
from bdfault.core.models.functions import Function
from bdfault.core.models.matrices import Matrices
from bdfault.core.models.model import Model
from bdfault.core.models.operating_point import OperatingPoint
from bdfault.core.models.scales import natural_scales
from bdfault.core.models.survey import survey
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array

_OWN = ("params", "operating_point", "tolerance", "dfdx", "dhdx")
_SHARED = ("dt", "Q", "Qc", "R", "E", "F", "x0", "P0", "feedthrough", "units", *names.LETTERS, *extras.EXTRAS)
_DRIFT = 0.01  # of a natural unit in a tick, beyond which a point is no equilibrium


class NonlinearModel(Model):
    """A model whose state and measurement follow functions::

        x[k] = f(x[k-1], u[k-1], d[k-1]) + w
        y[k] = h(x[k], u[k-1]) + H d[k] + F f[k] + v

    Its matrices are those of the linearisation at the operating point. Estimators take their default tuning from them,
    and ``check()`` judges them. Make one with :meth:`Model.from_continuous` or :meth:`Model.from_discrete`.
    """

    nonlinear = True
    dynamics: Dynamics
    operating_point: OperatingPoint
    #: For each channel and state, whether the one depends on the other.
    sees: Array
    _system: Any
    _given: dict[str, Any]
    _drift: Array  # how far the state moves from the operating point in one tick, to first order

    @classmethod
    def of(cls, system: Any, period: float, given: dict[str, Any]) -> Self:
        """``period`` is the step of a discrete system, and 0 for a continuous one."""
        for name in given:
            arguments.known_name(name, (*_SHARED, *_OWN), "argument of a nonlinear model")
        given = dict.fromkeys((*_SHARED, *_OWN)) | given | {"params": _params(system, given.get("params"))}
        if not system.nstates or not system.noutputs or system.ninputs is None:
            raise ValueError(
                "the system must have states and outputs, and say how many of each signal: give control.nlsys its "
                "states=, outputs= and inputs=, where that may be 0"
            )
        if given["disturbances"] is None:
            given["E"] = extras.entry(given["E"], given["H"], system.nstates, system.noutputs)
        n, (known, unknown, labels) = system.nstates, systems.signals(system, given)
        x, u, _ = (None,) * 3 if given["operating_point"] is None else operating_point.parts(given["operating_point"])
        x0 = arguments.vector(next(value for value in (given["x0"], x, 0.0) if value is not None), "x0", n)
        x, inputs = x0 if x is None else arguments.vector(x, "the operating point's x", n), len(known)
        dynamics = _dynamics(system, period, given, np.r_[known, unknown], inputs, u, labels["states"])
        u, p = dynamics.usual[known], len(unknown) if dynamics.E is None else dynamics.E.shape[1]

        def linear(J: Array, columns: dict[str, Array], **others: Any) -> Model:
            noise = given["Q"] if period else arguments.covariance(_or(given["Qc"], 0.0), "Qc", n)
            parts: dict[str, Any] = {name: matrix for name, matrix in columns.items() if matrix.size}
            model = Model(J[:n, :n], J[n:, :n], noise, given["R"], dynamics.dt, **parts, **others)
            if period != dynamics.dt:
                model = model._with(dt=period).discretised(dynamics.dt)
            return model if given["Q"] is None else model.replace(Q=given["Q"])

        point = np.r_[x, u, np.zeros(p)]
        spread = np.r_[np.sqrt(arguments.covariance(_or(given["P0"], 1.0), "P0", n).diagonal()), np.zeros(inputs + p)]
        guess = np.where(point != 0, np.abs(point), np.where(spread > 0, spread, 1.0))
        value, J, scales, felt = survey(dynamics, point, guess, lambda J: linear(J, {"E": J[:n, n:]}).at(1))
        systems.refuse_measured_disturbance(system, unknown[felt[:, n + inputs : n + inputs + len(unknown)].any(0)])
        feeds_through, by_u = bool(felt[:, n : n + inputs].any()), J[:, n : n + inputs]
        columns = {"B": by_u[:n], "E": J[:n, n + inputs :]} | ({"D": by_u[n:]} if feeds_through else {})
        others = {name: given[name] for name in ("F", "P0", "units")} | {"x0": x0, **labels}
        model = cls.__new__(cls)
        vars(model).update(
            vars(linear(J, columns, feedthrough=systems.timing(given, feeds_through), **others)),
            dynamics=dataclasses.replace(dynamics, scales=scales),
            params=given["params"],
            operating_point=OperatingPoint(x, u, value[n:]),
            sees=felt[:, :n],
            _system=system,
            _given=given,
            _drift=value[:n] - x if dynamics.period else value[:n] * dynamics.dt,
        )
        own = extras.checked(model, given)
        return model._with(**own, _given=given | own | {"feedthrough": model.feedthrough})

    @cached_property
    def measured_params(self) -> frozenset[str]:
        """The parameters on which the measurement depends, as far as a few points show."""
        random, n = np.random.default_rng(0), self.n_states
        near = np.concatenate(self.operating_point[:2]) + 30 * self.dynamics.scales[
            : n + self.n_inputs
        ] * random.normal(size=(4, n + self.n_inputs))
        found = set()
        for name, value in self.params.items():
            with contextlib.suppress(ValueError, TypeError), nan_allowed():
                other = dataclasses.replace(self.dynamics, params={**self.params, name: 1.1 * np.asarray(value) + 0.1})
                if (
                    np.abs(np.subtract(*(one.output(1, near[:, :n], near[:, n:]) for one in (other, self.dynamics))))
                    > 0
                ).any():
                    found.add(name)
        return frozenset(found)

    def linearised(self, operating_point: Any = None) -> Model:
        """The linear model at an equilibrium, by default the model's own operating point, which it carries."""
        model = self if operating_point is None else self.replace(operating_point=operating_point)
        drift = np.abs(model._drift) / natural_scales(model.at(1)).states
        if drift.max() > _DRIFT:
            worst = int(drift.argmax())
            raise ValueError(
                f"the operating point is no equilibrium: state {model.label('states', worst)} moves by about "
                f"{model._drift[worst]:.3g} in a tick. Find one with control.find_operating_point"
            )
        if self.uncertain:
            warnings.warn(
                "the linear model has no params, so none is uncertain: give it `uncertain` in its own form, with a "
                "linear model for each parameter",
                stacklevel=2,
            )
        return model._linearisation()

    def replace(self, **changes: Any) -> Self:
        if fixed := changes.keys() & set("ABCD"):
            raise ValueError(
                f"a nonlinear model's {min(fixed)} comes from its functions: change those or the params, or take "
                "model.linearised() first"
            )
        anew = {name: changes.pop(name) for name in (*_OWN, *extras.EXTRAS, "Qc", "E", "x0", "dt") if name in changes}
        if "Qc" in anew and self.dynamics.period:
            raise ValueError("the system is discrete, so it has no Qc: give Q, the covariance over one step")
        if "params" in anew:
            anew["params"] = _params(self, anew["params"])
        if "Q" in changes or "Qc" in anew:
            anew |= {"Q": changes.get("Q"), "Qc": anew.get("Qc")}
        labels = {kind: getattr(self, kind) for kind in ("states", "outputs", "inputs")}
        if anew.keys() - {"Q", "Qc"} or anew.get("Qc") is not None:
            units = {name: unit for name, unit in self._units.items() if unit}
            rebuilt = self.of(self._system, self.dynamics.period, self._given | labels | {"units": units} | anew)
            return rebuilt.replace(**changes) if changes else rebuilt
        kept = {name: value for name, value in changes.items() if name not in (*names.LETTERS, "units")}
        return self._around(self._linearisation().replace(**changes))._with(_given=self._given | kept | anew)

    def scaled(self, Q: float, R: float) -> Self:
        self._require_fixed("QR", "scaled")
        noise = {"Q": Q * self.Q} if self._rates is None else {"Qc": Q * self._rates["Q"]}
        return self.replace(R=R * self.R, **noise)

    def discretised(self, dt: float) -> Self:
        linear = self._linearisation().discretised(dt)
        given = self._given | {"dt": linear.dt} | ({"Q": linear.Q} if linear._rates is None else {})
        dynamics = dataclasses.replace(self.dynamics, dt=linear.dt)
        return self._around(linear)._with(dynamics=dynamics, _given=given, _drift=self._drift * linear.dt / self.dt)

    def to_control(self, k: int | None = None) -> Any:
        """A discrete ``control.nlsys`` from ``[u, d]`` to ``y``, without the noise."""
        import control

        x, y, u, d = (names.for_control(getattr(self, kind), kind) for kind in names.LETTERS)
        self._warn_of_timing(self.D is not None)

        def at(t: float, params: Mapping[str, Any]) -> Dynamics:
            return dataclasses.replace(self.dynamics, params=params, spans=(np.array([t]), np.array([self.dt])))

        def update(t: float, x: Array, inputs: Array, params: Mapping[str, Any]) -> Array:
            return at(t + self.dt, params).step(1, np.asarray(x, float), inputs[: len(u)], inputs[len(u) :])

        def output(t: float, x: Array, inputs: Array, params: Mapping[str, Any]) -> Array:
            y = at(t, params).output(1, np.asarray(x, float), inputs[: len(u)])
            return y if self.H is None else y + self.H @ inputs[len(u) :]

        return control.nlsys(update, output, states=x, outputs=y, inputs=u + d, dt=self.dt, params=dict(self.params))

    def _linearisation(self) -> Model:
        linear = Model.__new__(Model)
        own = ("dynamics", "params", "uncertain", "sees", "measured_params", "_system", "_given", "_drift")
        vars(linear).update({name: value for name, value in vars(self).items() if name not in own})
        return linear

    def _around(self, linear: Model) -> Self:
        """These equations with another linear model's noise, start and names."""
        return self._with(**{"_serve": None} | vars(linear) | {"uncertain": self.uncertain})

    def _served(self, serve: Callable[[int], Matrices]) -> Self:
        return self._around(self._linearisation()._served(serve))

    def _timed(self, ends: Array, lengths: Array) -> Self:
        return super()._timed(ends, lengths)._with(dynamics=dataclasses.replace(self.dynamics, spans=(ends, lengths)))

    def _arguments(self) -> dict[str, Any]:
        equations = self.dynamics
        functions = [
            None if one is None else one.function for one in (equations.f, equations.h, equations.dfdx, equations.dhdx)
        ]
        rest = [equations.params, equations.period, equations.order, equations.usual, equations.E, equations.tolerance]
        return super()._arguments() | {"equations": [functions, rest]}


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value


def _params(holder: Any, changes: Any) -> dict[str, Any]:
    """A system that lists no parameters may still read some, with ``params.get``."""
    if changes is not None and not isinstance(changes, Mapping):
        raise ValueError(f"params must map names to values, such as {{'m': 4.0}}, not be {changes!r:.60}")
    listed = {key for part in getattr(holder, "syslist", ()) for key in part.params} | set(holder.params)
    for name in changes if changes and listed else ():
        arguments.known_name(name, sorted(listed), "parameter")
    merged = {**holder.params, **(changes or {})}
    return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in merged.items()}


def _state_itself(t: float, x: Array, u: Array, params: Any) -> Array:
    return x


def _dynamics(
    system: Any, period: float, given: dict[str, Any], order: Array, inputs: int, u: Any, states: Any
) -> Dynamics:
    """``order`` lists the system's inputs as ``[u; d]``. The operating point's ``u`` may leave out those that are d."""
    n, m, dt = system.nstates, system.noutputs, arguments.positive(given["dt"], "dt")
    states = names.checked(states, "states", n)
    if u is not None and inputs < len(order) and np.size(u) == inputs:
        u = np.r_[operating_point.inputs_at(u, inputs), np.zeros(len(order) - inputs)][np.argsort(order)]
    jacobians = [
        None if given[name] is None else Function(given[name], f"Jacobian {name}", (rows, n), states)
        for name, rows in (("dfdx", n), ("dhdx", m))
    ]
    return Dynamics(
        Function(system.updfcn, "update function", (n,), states),
        Function(system.outfcn or _state_itself, "output function", (m,), states),
        jacobians[0],
        jacobians[1],
        params=given["params"],
        period=period,
        order=np.argsort(order),
        usual=operating_point.inputs_at(u, len(order)),
        n_inputs=inputs,
        E=None if given["E"] is None else arguments.matrix(given["E"], "E", n, None, "one row for each state"),
        tolerance=arguments.number(_or(given["tolerance"], 1e-6), "tolerance", 1e-12, 1e-1),
        dt=dt,
    )
