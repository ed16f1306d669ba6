"""The linear model that plants, sensors and estimators share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.models.discretise import van_loan, zero_order_hold
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array

MatrixLike = ArrayLike | Sequence[Any] | Callable[[int], Any]


class Matrices(NamedTuple):
    """A model's matrices at one tick. Those that the model lacks have no columns."""

    A: Array
    B: Array
    C: Array
    D: Array
    E: Array
    F: Array
    Q: Array
    R: Array


class Model:
    """A discrete linear model with known inputs, unknown disturbances and sensor faults::

        x[k] = A x[k-1] + B u[k-1] + E d[k-1] + w        w ~ N(0, Q)
        y[k] = C x[k]   + D u[k-1] + F f[k]   + v        v ~ N(0, R)

    ``Q``, ``R`` and ``P0`` are covariances for one step, each a scalar, a diagonal or a matrix. ``x0`` and ``P0``
    describe tick 0, and are zero and the identity unless given. Any of the eight matrices may be a function of the
    tick ``k ≥ 1`` that the step arrives at. ``dt`` is in seconds.

    A model does not change: see :meth:`replace`. Its attributes are the checked arrays, the functions as given, or
    ``None`` for what was left out.
    """

    A: Any
    B: Any
    C: Any
    D: Any
    E: Any
    F: Any
    Q: Any
    R: Any
    dt: float
    x0: Array
    P0: Array
    n_states: int
    n_outputs: int
    n_inputs: int
    n_disturbances: int
    n_faults: int
    _first: Matrices
    _varying: dict[str, Callable[[int], ArrayLike]]
    _latest: tuple[int, Matrices]

    def __init__(
        self,
        A: MatrixLike,
        C: MatrixLike,
        Q: MatrixLike,
        R: MatrixLike,
        dt: float,
        *,
        B: MatrixLike | None = None,
        D: MatrixLike | None = None,
        E: MatrixLike | None = None,
        F: MatrixLike | None = None,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
    ) -> None:
        given = {"A": A, "B": B, "C": C, "D": D, "E": E, "F": F, "Q": Q, "R": R}
        varying = {name: value for name, value in given.items() if callable(value)}
        first = _checked(given | {name: _call(name, function, 1) for name, function in varying.items()})
        (m, n), inputs = first.C.shape, first.B.shape[1]
        start = np.zeros(n) if x0 is None else arguments.vector(x0, "x0", n)
        spread = arguments.covariance(1.0 if P0 is None else P0, "P0", n)
        for array in (*first, start, spread):
            array.flags.writeable = False
        vars(self).update(
            {name: None if given[name] is None else array for name, array in first._asdict().items()} | varying,
            dt=arguments.positive(dt, "dt"),
            x0=start,
            P0=spread,
            n_states=n,
            n_outputs=m,
            n_inputs=inputs,
            n_disturbances=first.E.shape[1],
            n_faults=first.F.shape[1],
            _first=first,
            _varying=varying,
            _latest=(1, first),
        )

    @classmethod
    def from_continuous(
        cls,
        system: Any,
        dt: float,
        *,
        R: MatrixLike,
        Qc: ArrayLike | None = None,
        Q: MatrixLike | None = None,
        E: ArrayLike | None = None,
        F: MatrixLike | None = None,
        x0: ArrayLike | None = None,
        P0: ArrayLike | None = None,
    ) -> Self:
        """Discretise a continuous python-control system, with ``u`` and ``d`` held over each step.

        Give the process noise either as ``Qc``, the spectral density of white noise on ``dx/dt``, or as ``Q``, its
        covariance over one step. ``E`` says how ``d`` enters ``dx/dt``. ``R`` is the covariance of one sample.
        """
        A, B, C, D = _state_space(system)
        if system.isdtime(strict=True):
            raise ValueError(f"the system is already discrete (dt = {system.dt}): use Model.from_discrete")
        if (Q is None) == (Qc is None):
            raise ValueError("give either Qc, the continuous noise density, or Q, the covariance over one step")
        dt = arguments.positive(dt, "dt")
        n, inputs = B.shape
        entry = np.zeros((n, 0)) if E is None else arguments.matrix(E, "E", n, None, "one row for each state")
        A_step, held = zero_order_hold(A, np.hstack([B, entry]), dt)
        noise = van_loan(A, arguments.covariance(Qc, "Qc", n), dt) if Q is None else Q
        known = _known_inputs(held[:, :inputs], D)
        return cls(A_step, C, noise, R, dt, **known, E=None if E is None else held[:, inputs:], F=F, x0=x0, P0=P0)

    @classmethod
    def from_discrete(cls, system: Any, *, Q: MatrixLike, R: MatrixLike, **others: Any) -> Self:
        """Take ``A``, ``B``, ``C``, ``D`` and ``dt`` from a discrete python-control system.

        Here ``D`` acts on the input held *before* the sample, which is what a sensor in a sampled loop sees.
        """
        A, B, C, D = _state_space(system)
        if system.isctime(strict=True):
            raise ValueError("the system is continuous: use Model.from_continuous(system, dt, ...)")
        if not isinstance(system.dt, bool | None):
            others.setdefault("dt", system.dt)
        if "dt" not in others:
            raise ValueError("the system does not state its sampling time: pass dt")
        return cls(A, C, Q, R, **_known_inputs(B, D), **others)

    def to_control(self, k: int | None = None) -> Any:
        """A discrete python-control system from ``[u, d]`` to ``y``. A time-varying model needs the tick ``k``."""
        import control

        if k is None and self.time_varying:
            raise ValueError("the model varies with time: say at which tick, as to_control(k=...)")
        M = self.at(k or 1)
        names = [f"u[{i}]" for i in range(self.n_inputs)] + [f"d[{i}]" for i in range(self.n_disturbances)]
        if not names:  # python-control has no systems without inputs
            return control.ss(M.A, np.zeros((self.n_states, 1)), M.C, 0, self.dt)
        D = np.hstack([M.D, np.zeros((self.n_outputs, self.n_disturbances))])
        return control.ss(M.A, np.hstack([M.B, M.E]), M.C, D, self.dt, inputs=names)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, such as ``model.replace(Q=100 * model.Q)``."""
        current = self._arguments()
        for name in changes:
            arguments.known_name(name, current, "argument of Model")
        return type(self)(**current | changes)

    @property
    def time_varying(self) -> bool:
        return bool(self._varying)

    def at(self, k: int) -> Matrices:
        """The matrices of the step that arrives at tick ``k``."""
        if not self._varying:
            return self._first
        k = max(k, 1)
        tick, matrices = self._latest
        if tick != k:
            matrices = self._first._replace(**{name: self._evaluate(name, k) for name in self._varying})
            vars(self)["_latest"] = k, matrices
        return matrices

    def _evaluate(self, name: str, k: int) -> Array:
        value, (rows, columns) = _call(name, self._varying[name], k), getattr(self._first, name).shape
        if name in "QR":
            return arguments.covariance(value, f"{name}({k})", rows)
        return arguments.matrix(value, f"{name}({k})", rows, columns, "the shape that it has at tick 1")

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in (*Matrices._fields, "dt", "x0", "P0")}

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Model does not change: use model.replace({name}=...)")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return (
            f"Model(states={self.n_states}, outputs={self.n_outputs}, inputs={self.n_inputs}, "
            f"disturbances={self.n_disturbances}, faults={self.n_faults}, dt={self.dt:g})"
        )


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise ValueError(
            f"model must be a bdfault.Model, not {type(model).__name__}. For a python-control system, use "
            "Model.from_continuous or Model.from_discrete"
        )
    return model


def _call(name: str, function: Callable[[int], ArrayLike], k: int) -> ArrayLike:
    try:
        return function(k)
    except (TypeError, IndexError, KeyError) as error:
        raise ValueError(
            f"{name}({k}) failed with {error!r}: {name} must be a matrix, or a function of the tick k = 1, 2, ..."
        ) from error


def _checked(given: dict[str, Any]) -> Matrices:
    n = len(np.atleast_2d(arguments.real_array(given["A"], "A")))
    A = arguments.matrix(given["A"], "A", n, n, "it must be square")
    C = arguments.matrix(given["C"], "C", None, n, "one column for each state")
    m = len(C)
    if not n or not m:
        raise ValueError("A and C are empty: a model needs at least one state and one measurement")

    def optional(name: str, rows: int, columns: int | None, why: str) -> Array:
        if given[name] is None:
            return np.zeros((rows, columns or 0))
        return arguments.matrix(given[name], name, rows, columns, why)

    B = optional("B", n, None, "one row for each state")
    D = optional("D", m, B.shape[1] or None, "one row for each measurement and one column for each input")
    return Matrices(
        A=A,
        B=B if B.size else np.zeros((n, D.shape[1])),
        C=C,
        D=D,
        E=optional("E", n, None, "one row for each state"),
        F=optional("F", m, None, "one row for each measurement"),
        Q=arguments.covariance(given["Q"], "Q", n),
        R=arguments.covariance(given["R"], "R", m),
    )


def _state_space(system: Any) -> Sequence[Array]:
    import control

    if not isinstance(system, control.StateSpace | control.TransferFunction):
        raise ValueError(f"system must come from control.ss or control.tf, not be a {type(system).__name__}")
    return [np.asarray(matrix, dtype=float) for matrix in control.ssdata(system)]


def _known_inputs(B: Array, D: Array) -> dict[str, Any]:
    """A matrix of zeros is left out, so that blocks get no port for an input that does nothing."""
    return {"B": B if B.any() else None, "D": D if D.any() else None}
