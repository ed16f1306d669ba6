"""What a model takes from a python-control system: its matrices, its names, and which inputs are disturbances."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.models import names, operating_point
from bdfault.core.numerics.linalg import Array

TIMINGS = "python-control has y[k] = C x[k] + D u[k], but this model has D u[k-1], as a sensor in a sampled loop does"


class Signals(NamedTuple):
    known: Array  # the numbers of the system's inputs that are u
    unknown: Array  # and of those that are d
    labels: dict[str, Any]  # the model's arguments that name its signals


def is_nonlinear(system: Any) -> bool:
    import control

    if not isinstance(system, control.NonlinearIOSystem | control.TransferFunction):
        raise ValueError(f"system must come from control.ss, tf or nlsys, not be a {type(system).__name__}")
    return not isinstance(system, control.StateSpace | control.TransferFunction)


def signals(system: Any, given: dict[str, Any]) -> Signals:
    """Without ``E``, the argument ``disturbances`` picks some of the system's inputs. With it, it names E's columns."""
    inputs, chosen = system.input_labels, given.get("disturbances")
    picks = chosen is not None and given.get("E") is None
    unknown = names.indices_of(chosen if picks else [], inputs, "input of the system")
    known, named = np.setdiff1d(np.arange(len(inputs)), unknown), names.from_control(inputs, "inputs")
    own = {
        "states": names.from_control(system.state_labels, "states"),
        "outputs": names.from_control(system.output_labels, "outputs"),
        "inputs": named and names.from_control([named[i] for i in known], "inputs"),
    }
    labels = {kind: found if given.get(kind) is None else given[kind] for kind, found in own.items()}
    disturbances = named and names.from_control([named[i] for i in unknown], "disturbances") if picks else chosen
    return Signals(known, unknown, labels | {"disturbances": disturbances})


def linear_arguments(system: Any, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of ``Model``. A matrix of zeros is left out, so that no block gets a port that does nothing."""
    import control

    if extra := given.keys() & {"params", "tolerance", "dfdx", "dhdx"}:
        raise ValueError(f"{min(extra)} is for a system from control.nlsys, and this one is linear: leave it out")
    system = system if isinstance(system, control.StateSpace) else control.ss(system)
    A, B, C, D = (np.asarray(matrix, dtype=float) for matrix in control.ssdata(system))
    known, unknown, labels = signals(system, given)
    entry = {"E": B[:, unknown]} if unknown.size else {}
    if D[:, unknown].any():
        if given.get("H") is not None:
            raise ValueError("the system's D already says how the disturbances enter the measurement: leave H out")
        entry["H"] = D[:, unknown]
    acting = {name: matrix[:, known] for name, matrix in {"B": B, "D": D}.items() if matrix[:, known].any()}
    if given.get("operating_point") is not None:
        x, u, y = operating_point.parts(given["operating_point"])
        whole = u is not None and np.size(u) == system.ninputs  # then d is the departure from its value there
        given = given | {"operating_point": (x, np.ravel(u)[known] if whole else u, y)}
    labels |= {} if acting else {"inputs": None}
    return given | labels | entry | acting | {"A": A, "C": C, "feedthrough": timing(given, "D" in acting)}


def refuse_measured_disturbance(system: Any, measured: Array) -> None:
    if measured.size:
        raise ValueError(
            f"the output depends directly on the input {system.input_labels[measured[0]]!r}, but a nonlinear "
            "output function cannot take a disturbance: take that term out and give it as H, give the disturbance a "
            "state of its own, such as a fast lag, or leave it a known input"
        )


def timing(given: dict[str, Any], feeds_through: bool) -> str:
    if given.get("feedthrough") is None and feeds_through:
        warnings.warn(
            f"{TIMINGS}. Pass feedthrough='current' for python-control's timing, on arrays and logs, or "
            "feedthrough='previous' to keep this one",
            stacklevel=4,
        )
    return "previous" if given.get("feedthrough") is None else given["feedthrough"]
