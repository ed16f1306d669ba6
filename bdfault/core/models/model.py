"""The model that plants, sensors and estimators share."""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.models import extras, file_format, names, systems
from bdfault.core.models.intervals import STEPPED, Laid, Stepper
from bdfault.core.models.matrices import Matrices, OverTicks, as_function, checked
from bdfault.core.models.names import Names, Units
from bdfault.core.models.operating_point import OperatingPoint
from bdfault.core.models.operating_point import checked as checked_point
from bdfault.core.numerics import arguments, covariances
from bdfault.core.numerics.linalg import Array

MatrixLike = ArrayLike | Sequence[Any] | Callable[[int], Any]

_FEEDTHROUGHS = ("previous", "current")


class _Served(NamedTuple):
    """One of a tick's matrices as a function of the tick. It is known to be sound."""

    serve: Callable[[int], Matrices]
    name: str

    def __call__(self, k: int) -> Array:
        return getattr(self.serve(k), self.name)


class Model:
    """A discrete linear model with known inputs, unknown disturbances and sensor faults::

        x[k] = A x[k-1] + B u[k-1] + E d[k-1] + w        w ~ N(0, Q)
        y[k] = C x[k]   + D u[k-1] + F f[k]   + v        v ~ N(0, R)

    ``Q``, ``R`` and ``P0`` are covariances for one step, each a scalar, a diagonal or a matrix. ``x0`` and ``P0``
    describe tick 0, and are zero and the identity unless given. Any of the eight matrices may be a function of the
    tick ``k ≥ 1`` that the step arrives at, or an array ``(ticks, rows, columns)`` whose entry ``i`` is for tick
    ``i + 1``. ``dt`` is in seconds.

    ``states``, ``outputs``, ``inputs`` and ``disturbances`` are lists of names, and ``units`` maps any of those names
    to its unit. Units are only labels.

    ``operating_point`` is an equilibrium ``(x, u, y)``, or what ``control.find_operating_point`` returns. The matrices
    then act on the departures from it, while every signal keeps its full value, and ``x0`` defaults to its ``x``. For a
    :attr:`nonlinear` model see :meth:`from_continuous`.

    ``H`` adds ``H d[k]`` to the measurement. ``angles`` maps channels, by name or number, to their periods. ``delays``
    are the seconds by which each channel is late, as a list or by name. ``uncertain`` maps the names of parameters to
    their sigmas, or for a linear model to the model as it would be with that parameter one sigma higher.

    With ``feedthrough="current"`` the measurement has ``D u[k]``, as in python-control. That is for arrays and logs: in
    a loop ``u[k]`` is not known until ``y[k]`` is.

    A model from :meth:`from_continuous` with ``Qc`` remembers its continuous form, and so can be stepped over any
    interval. One from ``load_model`` may have that form only: see :attr:`continuous`.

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
    H: Array | None = None
    angles: dict[int, float] | None = None  #: each channel's period, by its number
    delays: Array | None = None  #: in seconds, for each channel
    uncertain: dict[str, Any] | None = None
    dt: float
    x0: Array
    P0: Array
    n_states: int
    n_outputs: int
    n_inputs: int
    n_disturbances: int
    n_faults: int
    feedthrough: str = "previous"
    states: tuple[str, ...]  #: their names
    outputs: tuple[str, ...]
    inputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    units: tuple[str, ...]  #: of the states; see :meth:`unit` for any signal's
    operating_point: OperatingPoint | None = None
    nonlinear: bool = False  #: whether it follows functions. Its matrices then belong to the operating point
    params: Mapping[str, Any] = MappingProxyType({})  #: of those functions
    has_x0: bool = True  #: if not, a replay starts from the log's first samples
    has_P0: bool = True  #: if not, a replay starts from a wide prior
    ready: bool = False  #: whether it adapts to the number of a log's columns
    _rates: dict[str, Array] | None = None  # the A, B, E and Q of dx/dt from which it was discretised
    _serve: Callable[[int], Matrices] | None = None  # each tick's matrices, known to be sound
    _constants: range = range(0)  # the states that stand for parameters, and so cannot jump
    _laid: Laid | None = None
    _units: dict[str, str]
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
        feedthrough: str = "previous",
        states: Names = None,
        outputs: Names = None,
        inputs: Names = None,
        disturbances: Names = None,
        units: Units = None,
        operating_point: Any = None,
        H: ArrayLike | None = None,
        angles: Mapping[Any, float] | None = None,
        delays: ArrayLike | Mapping[Any, float] | None = None,
        uncertain: Mapping[str, Any] | None = None,
    ) -> None:
        given = {"A": A, "B": B, "C": C, "D": D, "E": E, "F": F, "Q": Q, "R": R}
        given = {name: as_function(name, value) for name, value in given.items()}
        varying = {name: value for name, value in given.items() if callable(value)}
        first = checked(given | {name: _call(name, function, 1) for name, function in varying.items()})
        if E is None and H is not None:
            first = first._replace(E=extras.entry(E, H, *first.C.T.shape))
            given["E"] = first.E
        sizes, n = _sizes(first), len(first.A)
        lists = zip(sizes, (states, outputs, inputs, disturbances), strict=True)
        labels = {kind: names.checked(value, kind, sizes[kind]) for kind, value in lists}
        unit_of = names.checked_units(units, (name for group in labels.values() for name in group))
        point = None if operating_point is None else checked_point(operating_point, first)
        start = arguments.vector((0.0 if point is None else point.x) if x0 is None else x0, "x0", n)
        spread = arguments.covariance(1.0 if P0 is None else P0, "P0", n)
        for array in (*first, start, spread):
            array.flags.writeable = False
        vars(self).update(
            {name: None if given[name] is None else array for name, array in first._asdict().items()} | varying,
            dt=arguments.positive(dt, "dt"),
            operating_point=point,
            x0=start,
            P0=spread,
            feedthrough=arguments.known_name(feedthrough, _FEEDTHROUGHS, "feedthrough"),
            **labels,
            **{f"n_{kind}": size for kind, size in sizes.items()},
            units=tuple(unit_of.get(name, "") for name in labels["states"]),
            _units=unit_of,
            n_faults=first.F.shape[1],
            _first=first,
            _varying=varying,
            _latest=(1, first),
        )
        vars(self).update(extras.checked(self, {"H": H, "angles": angles, "delays": delays, "uncertain": uncertain}))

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
        feedthrough: str | None = None,
        **others: Any,
    ) -> Self:
        """Discretise a continuous python-control system, with ``u`` and ``d`` held over each step.

        Give the process noise either as ``Qc``, the spectral density of white noise on ``dx/dt``, or as ``Q``, its
        covariance over one step. ``E`` says how ``d`` enters ``dx/dt``. ``R`` is the covariance of one sample.
        If the system has a ``D``, say with ``feedthrough`` which input it acts on: see :class:`Model`.

        The system's names are kept, and ``others`` may replace them or add ``units``. In place of ``E``,
        ``disturbances`` may pick some of the system's inputs, by name or number.

        A system from ``control.nlsys`` gives a nonlinear model, which is integrated between ticks. It also takes:

        - ``params``, to change some of the system's;
        - ``operating_point``, ``(x, u)``, where ``check()`` judges it and ``Qc`` becomes ``Q``; by default ``(x0, 0)``;
        - ``tolerance``, for the integrator's error in a step, by default 1e-6;
        - ``dfdx`` and ``dhdx``, the Jacobians as functions ``(t, x, u, params)``; by default finite differences.
        """
        given = {"R": R, "E": E, "F": F, "x0": x0, "P0": P0, "feedthrough": feedthrough} | others
        nonlinear = systems.is_nonlinear(system)
        if system.isdtime(strict=True):
            raise ValueError(f"the system is already discrete (dt = {system.dt}): use Model.from_discrete")
        if (Q is None) == (Qc is None):
            raise ValueError("give either Qc, the continuous noise density, or Q, the covariance over one step")
        dt = arguments.positive(dt, "dt")
        if nonlinear:
            return _nonlinear(system, 0.0, given | {"dt": dt, "Q": Q, "Qc": Qc})
        given = systems.linear_arguments(system, given)
        n = len(given["A"])
        if given["E"] is not None:
            given["E"] = arguments.matrix(given["E"], "E", n, None, "one row for each state")
        rates = cls(Q=arguments.covariance(0.0 if Qc is None else Qc, "Qc", n), dt=dt, **given)
        model = rates._with(dt=0.0).discretised(dt)
        return model if Q is None else model.replace(Q=Q)

    @classmethod
    def from_discrete(
        cls, system: Any, *, Q: MatrixLike, R: MatrixLike, feedthrough: str | None = None, **others: Any
    ) -> Self:
        """Take ``A``, ``B``, ``C``, ``D`` and ``dt`` from a discrete python-control system.

        If it has a ``D``, pass ``feedthrough="current"`` for python-control's ``D u[k]``, or ``"previous"`` for the
        ``D u[k-1]`` that a sensor in a sampled loop sees. With neither you get the second, and a warning.

        A system from ``control.nlsys`` gives a nonlinear model. For ``others`` see :meth:`from_continuous`.
        """
        nonlinear, others = systems.is_nonlinear(system), others | {"Q": Q, "R": R, "feedthrough": feedthrough}
        if system.isctime(strict=True):
            raise ValueError("the system is continuous: use Model.from_continuous(system, dt, ...)")
        if not isinstance(system.dt, bool | None):
            others.setdefault("dt", system.dt)
        if "dt" not in others:
            raise ValueError("the system does not state its sampling time: pass dt")
        if nonlinear:
            return _nonlinear(system, arguments.positive(others["dt"], "dt"), others)
        return cls(**systems.linear_arguments(system, others))

    def to_control(self, k: int | None = None) -> Any:
        """A python-control system from ``[u, d]`` to ``y``. A time-varying model needs the tick ``k``.

        With an operating point, its signals are the departures from that. Its outputs are not late.
        """
        import control

        if k is None and self.time_varying:
            raise ValueError("the model varies with time: say at which tick, as to_control(k=...)")
        M = self.at(k or 1)
        self._warn_of_timing(bool(M.D.any()))
        x, y, u, d = (names.for_control(getattr(self, kind), kind) for kind in names.LETTERS)
        if not u + d:  # python-control has no systems without inputs
            return control.ss(M.A, np.zeros((self.n_states, 1)), M.C, 0, self.dt, states=x, outputs=y)
        D = np.hstack([M.D, np.zeros((self.n_outputs, self.n_disturbances)) if self.H is None else self.H])
        return control.ss(M.A, np.hstack([M.B, M.E]), M.C, D, self.dt, states=x, outputs=y, inputs=u + d)

    def linearised(self, operating_point: Any = None) -> "Model":
        """For a nonlinear model, the linear one at an equilibrium, which it carries. A linear model is its own."""
        if operating_point is not None:
            raise ValueError("the model is linear already: to move it, use model.replace(operating_point=...)")
        return self

    def unit(self, name: str) -> str:
        """The unit of a state, output, input or disturbance, or "" if it has none."""
        return dict(zip(self.states, self.units, strict=True)).get(name) or self._units.get(name, "")

    def label(self, kind: str, index: int) -> str:
        """How to speak of one of the "states", "outputs", "inputs" or "disturbances": its name, or else its number."""
        known = getattr(self, kind)
        return known[index] if names.are_given(kind, known) else str(index)

    def to_toml(self) -> str:
        """The text of a model file, with the continuous form if the model has one."""
        self._require_fixed(Matrices._fields, "written to a file")
        if self.operating_point is not None or self.uncertain is not None:
            raise ValueError(
                "a model file holds neither functions nor an operating point nor uncertain parameters: keep this model "
                "in Python"
            )
        return file_format.text(self, self._rates)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed, such as ``model.replace(Q=100 * model.Q)``.

        A new ``A``, ``B``, ``E``, ``Q`` or ``dt`` makes it forget the continuous form from which it was discretised.
        """
        current = dict.fromkeys(extras.EXTRAS) | self._arguments()
        for name in changes:
            arguments.known_name(
                name, [*current, "feedthrough", "operating_point", *names.LETTERS, "units"], "argument of Model"
            )
        if self.continuous and "dt" in changes:
            raise ValueError("the model is continuous: give it a dt with model.discretised(dt)")
        labels = {kind: changes.pop(kind) for kind in (*names.LETTERS, "units") if kind in changes}
        if self.uncertain and "uncertain" not in changes and (moved := changes.keys() & {*"ABCDE", "operating_point"}):
            raise ValueError(f"the models in uncertain go with the old {min(moved)}: give uncertain anew too, or None")
        given: dict[str, Any] = current | changes
        new = type(self)(**given | dict[str, Any](angles=None, delays=None))  # which may need the names
        new = new._with(
            dt=0.0 if self.continuous else new.dt,
            _laid=self._laid,
            **self._labels_for(new, labels),
            has_x0=self.has_x0 or "x0" in changes,
            has_P0=self.has_P0 or "P0" in changes,
            ready=self.ready and changes.keys().isdisjoint("ABCD"),
            _rates=self._rates if changes.keys().isdisjoint([*STEPPED, "dt"]) else None,
        )
        return new._with(**extras.checked(new, given))

    def scaled(self, Q: float, R: float) -> Self:
        """A copy with the noise covariances multiplied by these factors, in the continuous form too."""
        self._require_fixed("QR", "scaled")
        rates = self._rates | {"Q": Q * self._rates["Q"]} if self._rates and not np.ndim(Q) else None
        return self.replace(Q=Q * self.Q, R=R * self.R)._with(_rates=rates)

    def discretised(self, dt: float) -> Self:
        """The model for a clock of this period. Without a continuous form, that must be a multiple of its own."""
        self._require_fixed(STEPPED, "given another dt")
        (dt,) = self._stepper.snapped(np.array([arguments.positive(dt, "dt")])).tolist()
        step, stepped = self._stepper.step(dt), [name for name in STEPPED if getattr(self, name) is not None]
        rates = {name: getattr(self, name) for name in stepped} if self.continuous else self._rates
        others = self.uncertain and {
            name: other if other.dt == dt else other.discretised(dt) for name, other in self.uncertain.items()
        }
        sampled = self._with(dt=dt).replace(**{name: getattr(step, name) for name in stepped}, uncertain=others)
        return sampled._with(_rates=rates, has_x0=True, has_P0=True, ready=False)

    @property
    def continuous(self) -> bool:
        """Whether it has no step yet. Then ``dt`` is 0, and ``A``, ``B``, ``E`` and ``Q`` belong to ``dx/dt``."""
        return not self.dt

    @property
    def matrices(self) -> "Model":
        """The same matrices and nothing else. If they are :attr:`continuous`, the ``dt`` there means nothing."""
        return Model(**Model._arguments(self._linearisation()))

    @property
    def time_varying(self) -> bool:
        return bool(self._varying)

    def at(self, k: int) -> Matrices:
        """The matrices of the step that arrives at tick ``k``."""
        if not self._varying:
            return self._first
        k = max(k, 1)
        if self._serve:
            return self._serve(k)
        tick, matrices = self._latest
        if tick != k:
            matrices = self._first._replace(**{name: self._evaluate(name, k) for name in self._varying})
            vars(self)["_latest"] = k, matrices
        return matrices

    def _over(self, ticks: range) -> Matrices:
        """The matrices of these ticks. Those that vary are stacks."""
        varying = list(self._varying)
        columns = zip(*([self._evaluate(name, k) for name in varying] for k in ticks), strict=True)
        return self._first._replace(**{name: np.array(each) for name, each in zip(varying, columns, strict=True)})

    def _evaluate(self, name: str, k: int) -> Array:
        value, (rows, columns) = _call(name, self._varying[name], k), getattr(self._first, name).shape
        if isinstance(self._varying[name], _Served | OverTicks):
            return np.asarray(value)
        if type(value) is np.ndarray and value.shape == (rows, columns) and value.dtype == float:  # the usual case
            flat = value.ravel()
            if flat.dot(flat) < np.inf and (name not in "QR" or covariances.is_plainly_sound(value)):
                return value.copy()
        if name in "QR":
            return arguments.covariance(value, f"{name}({k})", rows)
        return arguments.matrix(value, f"{name}({k})", rows, columns, "the shape that it has at tick 1")

    def _arguments(self) -> dict[str, Any]:
        """All that decides its numbers. The constructor takes no continuous model: restore that with ``_with``."""
        keys = [*Matrices._fields, "dt", "x0", "P0"] + ["feedthrough"] * (self.feedthrough == "current")
        keys += ["operating_point"] * (self.operating_point is not None)
        return {name: getattr(self, name) for name in keys} | {"dt": self.dt or 1.0} | extras.used(self)

    def _labels_for(self, new: "Model", changes: dict[str, Any]) -> dict[str, Any]:
        """The names and units of a changed copy. Signals that are as many as before keep theirs."""
        labels, units = dict[str, Any](), dict[str, str]()
        for kind, size in _sizes(new._first).items():
            old = getattr(self, kind) if len(getattr(self, kind)) == size else None
            labels[kind] = names.checked(changes.get(kind, old), kind, size)
            units |= {name: self.unit(was) for name, was in zip(labels[kind], old or (), strict=False)}
        units |= names.checked_units(changes.get("units"), (name for group in labels.values() for name in group))
        return labels | {"units": tuple(units.get(name, "") for name in labels["states"]), "_units": units}

    def _with(self, **attributes: Any) -> Self:
        """A copy with attributes set as they are given."""
        other = copy.copy(self)
        vars(other).update(attributes)
        return other

    def _served(self, serve: Callable[[int], Matrices]) -> Self:
        """A copy whose matrices at tick ``k`` are ``serve(k)``, which are not checked again."""
        varying = {name: _Served(serve, name) for name in STEPPED if getattr(self, name) is not None}
        return self.replace(**varying, uncertain=self.uncertain)._with(_serve=serve)

    def _timed(self, ends: Array, lengths: Array) -> Self:
        """A copy whose steps end at these times and are this long, which functions and delays need to know."""
        return self._with(_laid=Laid(ends, lengths, self._stepper))

    def _linearisation(self) -> "Model":
        """The linear model with these matrices, whether or not they belong to an equilibrium."""
        return self

    def _warn_of_timing(self, feeds_through: bool) -> None:
        if feeds_through and self.feedthrough == "previous" and not self.continuous:
            warnings.warn(
                f"{systems.TIMINGS}, so the system's outputs will differ from the model's. If you mean D u[k], call "
                "model.replace(feedthrough='current').to_control()",
                stacklevel=3,
            )

    @property
    def _stepper(self) -> Stepper:
        return Stepper(self._first._replace(**self._rates or {}), 0.0 if self._rates else self.dt)

    def _require_fixed(self, which: Sequence[str], verb: str) -> None:
        if varying := [name for name in which if name in self._varying]:
            raise ValueError(f"the model's {varying[0]} varies with time, so it cannot be {verb}: give a fixed matrix")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a Model does not change: use model.replace({name}=...)")

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        timing = "continuous" if self.continuous else f"dt={self.dt:g}" + ", nonlinear" * self.nonlinear
        return (
            f"Model(states={self.n_states}, outputs={self.n_outputs}, inputs={self.n_inputs}, "
            f"disturbances={self.n_disturbances}, faults={self.n_faults}, {timing})"
        )


def require_model(model: Any) -> Model:
    """A model that has a step."""
    if not isinstance(model, Model):
        raise ValueError(
            f"model must be a bdfault.Model, not {type(model).__name__}. For a python-control system, use "
            "Model.from_continuous or Model.from_discrete"
        )
    if model.continuous:
        raise ValueError(
            "the model is continuous, and has no dt: pass model.discretised(dt) with the time between samples, or use "
            "bdfault.replay if that varies"
        )
    return model


def _nonlinear(system: Any, period: float, given: dict[str, Any]) -> Any:
    from bdfault.core.models.nonlinear import NonlinearModel  # which builds on Model

    return NonlinearModel.of(system, period, given)


def _call(name: str, function: Callable[[int], ArrayLike], k: int) -> ArrayLike:
    try:
        return function(k)
    except (TypeError, IndexError, KeyError) as error:
        raise ValueError(
            f"{name}({k}) failed with {error!r}: {name} must be a matrix, or a function of the tick k = 1, 2, ..."
        ) from error


def _sizes(matrices: Matrices) -> dict[str, int]:
    counts = len(matrices.A), len(matrices.C), matrices.B.shape[1], matrices.E.shape[1]
    return dict(zip(names.LETTERS, counts, strict=True))
