"""A user's measurements and inputs, as an estimator's step takes them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bdfault.core.estimators.adapted import Adapted, is_models
from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.ideal import Ideal
from bdfault.core.models import names
from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array


class Series(NamedTuple):
    """Each is ``(ticks, width)`` or ``(ticks, runs, width)``, and row ``i`` is for the step to tick ``i + 1``."""

    y: Array
    u: Array | None  # the input held over the step
    valid: Array | None  # None if all was measured

    @property
    def runs(self) -> int | None:
        return self.y.shape[1] if self.y.ndim == 3 else None


def checked_series(estimator: Estimator, y: Any, u: Any, options: Mapping[str, Any]) -> Series:
    """The arguments of ``estimate()`` for this estimator, which was made with these ``options``."""
    model, y = estimator.model, _by_tick(y, "y", estimator.n_channels, _columns(estimator))
    valid = None if np.isfinite(y.sum()) else ~np.isnan(y)
    if valid is not None and np.isinf(y).any():
        row, *_, column = np.argwhere(np.isinf(y))[0]
        where = f"row {row} of channel {(_columns(estimator) or range(y.shape[-1]))[column]}"
        raise ValueError(f"y contains infinity, first in {where}: use NaN for a sample that is missing")
    for mode in (mode for value in options.values() if is_models(value) for mode in value):
        if "current" in (model.feedthrough, mode.feedthrough) and not _same_feedthrough(model, mode):
            raise ValueError("with feedthrough='current', all the models need that setting, and the same D if linear")
    u = _inputs(u, model, y)
    if u is None or model.feedthrough == "previous":
        return Series(y, u, valid)
    if model.nonlinear:  # its step takes the input that was held, and then that at the sample
        return Series(y, np.concatenate([u[:-1], u[1:]], axis=-1), valid)
    if model.D is not None and not isinstance(estimator, Ideal):  # the step takes off D u[k-1], and this is the rest
        D = np.array([model.at(i + 1).D for i in range(len(y))]) if callable(model.D) else model.D
        rest = np.diff(u, axis=0).reshape(len(y), -1, model.n_inputs) @ D.mT
        if isinstance(estimator, Adapted) and estimator.plain.lines is not None:
            rest[..., estimator.plain.lines.late] = 0.0  # their lines have the input of the sample's own time
        y = y - (rest if y.ndim == 3 else rest[:, 0])
    return Series(y, u[:-1], valid)


def _same_feedthrough(one: Model, other: Model) -> bool:
    alike = (one.feedthrough, one.nonlinear) == (other.feedthrough, other.nonlinear)
    return alike and (one.nonlinear or np.array_equal(one.D, other.D))


def _columns(estimator: Estimator) -> Sequence[str]:
    return _named(estimator.model, "states" if isinstance(estimator, Ideal) else "outputs")


def _named(model: Model, kind: str) -> Sequence[str]:
    return getattr(model, kind) if names.are_given(kind, getattr(model, kind)) else ()


def _by_tick(value: Any, name: str, width: int, columns: Sequence[str]) -> Array:
    """``(ticks, width)`` or ``(ticks, runs, width)``."""
    array = arguments.real_array(value, name, finite=name != "y")
    if array.ndim == 1 and width == 1:
        array = array[:, None]
    if array.ndim not in (2, 3) or array.shape[-1] != width or not array.size:
        raise ValueError(
            f"{name} has shape {array.shape}, but needs shape (ticks, {width}) or (runs, ticks, {width}), not empty"
            + f". Its columns are {', '.join(columns)}" * bool(columns)
        )
    return array if array.ndim == 2 else array.swapaxes(0, 1)


def _inputs(u: Any, model: Model, y: Array) -> Array | None:
    if not model.n_inputs:
        if u is not None:
            raise ValueError("u is given, but the model has neither B nor D: add one, or leave u out")
        return None
    rows = len(y) + (model.feedthrough == "current")
    if u is None:
        raise ValueError(f"the model has B or D, so pass u with shape ({rows}, {model.n_inputs}); zeros for no input")
    u = arguments.real_array(u, "u")
    held = _by_tick(u if u.ndim else np.full((rows, model.n_inputs), u), "u", model.n_inputs, _named(model, "inputs"))
    if len(held) != rows and rows > len(y):
        raise ValueError(
            f"u has {len(held)} rows, but with feedthrough='current' it needs {rows}: ticks 0 to {len(y)}, where y has "
            "those from 1. If their rows are the same instants, as in python-control, pass y[1:] and all of u"
        )
    if len(held) != rows or held.shape[1:-1] not in ((), y.shape[1:-1]):
        raise ValueError(f"u has shape {u.shape}, but needs one row for each of y's {len(y)} ticks, and y's runs")
    return held
