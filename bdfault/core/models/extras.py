"""What a model may say besides its matrices: ``H``, ``angles``, ``delays`` and ``uncertain``. See ``plain``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bdfault.core.models import names
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array

EXTRAS = ("H", "angles", "delays", "uncertain")


def used(model: Any) -> dict[str, Any]:
    """Those that this model has."""
    return {name: value for name in EXTRAS if (value := getattr(model, name)) is not None}


def checked(model: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """The model's attributes for these arguments. What is left out or does nothing is ``None``."""
    checks = dict(zip(EXTRAS, (_measured, _angles, _delays, _uncertain), strict=True))
    return {name: None if given.get(name) is None else check(given[name], model) for name, check in checks.items()}


def entry(E: Any, H: Any, states: int, channels: int) -> Any:
    """``E``, which is zero for a disturbance that enters only the measurement."""
    return E if E is not None or H is None else np.zeros((states, _matrix(H, channels, None).shape[1]))


def _matrix(H: Any, rows: int, columns: int | None) -> Array:
    if callable(H) or arguments.real_array(H, "H").ndim > 2:
        raise ValueError("H cannot vary with time: give a fixed matrix")
    return arguments.matrix(H, "H", rows, columns, "one row for each measurement and one column for each column of E")


def _measured(H: Any, model: Any) -> Array:
    return _fixed(_matrix(H, model.n_outputs, model.n_disturbances))


def _angles(angles: Any, model: Any) -> dict[int, float] | None:
    if not isinstance(angles, Mapping):
        raise ValueError(f"angles must map channels to periods, such as {{0: 360}}, not be {angles!r:.60}")
    channels = names.indices_of(list(angles), model.outputs).tolist()
    periods = [arguments.positive(period, f"the period of the angle {key!r}") for key, period in angles.items()]
    return dict(sorted(zip(channels, periods, strict=True))) or None


def _delays(delays: Any, model: Any) -> Array | None:
    if isinstance(delays, Mapping):
        own = dict(zip(names.indices_of(list(delays), model.outputs).tolist(), delays.values(), strict=True))
        delays = [own.get(i, 0.0) for i in range(model.n_outputs)]
    seconds = arguments.vector(delays, "delays", model.n_outputs, low=0.0)
    return _fixed(seconds) if seconds.any() else None


def _uncertain(uncertain: Any, model: Any) -> dict[str, Any] | None:
    if not isinstance(uncertain, Mapping) or not all(isinstance(name, str) for name in uncertain):
        example = "0.4" if model.nonlinear else "heavier_model"
        raise ValueError(f"uncertain must map names, as in {{'mass': {example}}}, and not be {uncertain!r:.60}")
    check = _sigma if model.nonlinear else _neighbour
    return {name: check(name, value, model) for name, value in uncertain.items()} or None


def _sigma(name: str, sigma: Any, model: Any) -> Array:
    value = arguments.real_array(model.params[arguments.known_name(name, model.params, "parameter")], name)
    if arguments.real_array(sigma, f"the sigma of {name}").shape == value.shape:
        sigma = np.ravel(sigma)
    return _fixed(arguments.vector(sigma, f"the sigma of {name}", value.size, low=0.0).reshape(value.shape))


def _neighbour(name: str, other: Any, model: Any) -> Any:
    if type(other) is not type(model):
        raise ValueError(
            f"a linear model has no parameters, so uncertain[{name!r}] must be the linear Model as it would be with "
            f"{name} one sigma higher, not {other!r:.60}"
        )
    sizes = ("n_states", "n_outputs", "n_inputs", "n_disturbances")
    if any(getattr(other, size) != getattr(model, size) for size in sizes) or (other.D is None) != (model.D is None):
        raise ValueError(
            f"uncertain[{name!r}] is {other}, but needs the sizes of {model}, and a D only if that has one"
        )
    return other


def _fixed(array: Array) -> Array:
    array.flags.writeable = False
    return array
