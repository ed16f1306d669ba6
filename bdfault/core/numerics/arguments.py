"""Turning what users pass into arrays, or into an error that names the argument and the cure."""

import difflib
import math
import numbers
import operator
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bdfault.core.numerics.linalg import Array


@dataclass(frozen=True)
class PerRun:
    """A parameter with one value for each run of a batch, along the first axis."""

    values: Array


def known_name(name: Any, names: Iterable[str], kind: str) -> str:
    """``name`` if it is one of ``names``. The error suggests the nearest."""
    names = list(names)
    if name in names:
        return str(name)
    close = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.5)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choices = f" Choose from: {', '.join(names)}." if names else " There are none."
    raise ValueError(f"unknown {kind} {name!r}.{hint}{choices}")


def real_array(value: Any, name: str, *, finite: bool = True) -> Array:
    """``value`` as an array of floats, which may share memory with it."""
    try:
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers in rows of equal length, not {value!r:.60}") from None
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity: give finite numbers")
    return array


def number(value: Any, name: str, low: float = -math.inf, high: float = math.inf, *, strict: bool = False) -> float:
    """One finite number from ``low`` to ``high``, or ``strict``-ly between them."""
    array = real_array(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, not shape {array.shape}")
    result = float(array.item())
    if not (low < result < high if strict else low <= result <= high):
        bounds = [f"{'above' if strict else 'at least'} {low:g}"] if low > -math.inf else []
        bounds += [f"{'below' if strict else 'at most'} {high:g}"] if high < math.inf else []
        raise ValueError(f"{name} must be {' and '.join(bounds)}, not {result:g}")
    return result


def positive(value: Any, name: str) -> float:
    """One number above zero."""
    return number(value, name, 0.0, strict=True)


def whole(value: Any, name: str, low: int = 0, high: float = math.inf) -> int:
    """One integer from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    number(value, name, low, high)
    return operator.index(value) if isinstance(value, int | np.integer) else int(float(value))


def vector(value: Any, name: str, size: int, *, finite: bool = True, low: float = -math.inf) -> Array:
    """A vector of ``size`` from a scalar, a list, a row or a column; ``(runs, size)`` from a ``PerRun``."""
    if isinstance(value, PerRun):
        array = real_array(value.values, name, finite=finite)
        array = array.reshape(len(array), -1)
    else:
        array = real_array(value, name, finite=finite)
        array = array.reshape(-1) if array.size == max(array.shape, default=1) else array[None]
    if array.shape[-1] not in (1, size) or array.ndim > 2:
        raise ValueError(f"{name} has shape {array.shape[-2:]}, but needs {size} values, or one for all")
    if not (array >= low).all():
        raise ValueError(f"{name} must be at least {low:g}, not {array.min():g}")
    return np.array(np.broadcast_to(array, (*array.shape[:-1], size)), order="F")


def matrix(value: Any, name: str, rows: int | None, columns: int | None, why: str) -> Array:
    """A matrix. A flat list is taken as the row or column that fits. ``None`` leaves a size free."""
    array = given = real_array(value, name)
    if array.ndim < 2:
        if rows is None:
            array = array.reshape((-1, 1) if columns == 1 else (1, -1))
        else:
            array = array.reshape((1, -1) if rows == 1 else (-1, 1))
    if array.ndim != 2 or rows not in (None, array.shape[0]) or columns not in (None, array.shape[1]):
        wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
        raise ValueError(f"{name} has shape {given.shape}, but needs shape ({wanted}): {why}")
    return np.array(array, order="C")


def covariance(value: Any, name: str, size: int) -> Array:
    """A symmetric, positive semi-definite matrix from a scalar, a diagonal or a matrix."""
    array = real_array(value, name)
    if array.size in (1, size) and array.size == max(array.shape, default=1) and array.ndim <= 2:
        array = np.eye(size) * array.reshape(-1)
    if array.shape != (size, size):
        raise ValueError(
            f"{name} has shape {array.shape}, but needs shape ({size}, {size}), a diagonal of {size}, or a scalar"
        )
    variances = array.diagonal()
    # Judged as correlations, so that a state in small units is held to the same standard as one in large units.
    sigma = np.sqrt(np.abs(variances) + 1e-12 * np.abs(array).max(initial=0.0) + 1e-300)
    scaled = array / sigma / sigma[:, None]
    if np.abs(scaled - scaled.T).max(initial=0.0) > 1e-8:
        raise ValueError(f"{name} is not symmetric, as a covariance must be: check it, or pass ({name} + {name}.T) / 2")
    array = (array + array.T) / 2
    if size and np.linalg.eigvalsh(scaled)[0] < -2e-4 * (variances <= 0).any() - 1e-8:
        raise ValueError(
            f"{name} is not positive semi-definite: it has the eigenvalue {np.linalg.eigvalsh(array)[0]:.3g}. "
            "Variances must not be negative, and correlations must lie within ±1"
        )
    return array


def probabilities(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    """Probabilities whose last axis sums to one."""
    array = real_array(value, name)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but needs shape {shape}: one entry for each hypothesis")
    if (array < 0).any() or np.abs(array.sum(-1) - 1).max() > 1e-6:
        raise ValueError(f"{'each row of ' if array.ndim > 1 else ''}{name} must be probabilities that sum to 1")
    return array / array.sum(-1, keepdims=True)


def channel_indices(channels: Any, width: int, name: str = "channels") -> Array:
    """Indices into a signal of this width; ``None`` means all."""
    if channels is None:
        return np.arange(width)
    array = real_array(channels, name).reshape(-1)
    if not array.size or (array % 1).any() or array.min() < 0 or array.max() >= width or len(set(array)) < array.size:
        raise ValueError(f"{name} is {channels}, but the signal's channels are 0 to {width - 1}: name each once")
    return array.astype(int)


def first_tick(seconds: Array, dt: float) -> Array:
    """The first tick at or after a time. A time that misses a tick by rounding alone counts as that tick."""
    return np.ceil(seconds / dt - 1e-6)


def whole_ticks(seconds: Any, name: str, dt: float, size: int) -> Array:
    """Durations that must be multiples of ``dt``, in ticks."""
    ticks = vector(seconds, name, size, low=0.0) / dt
    if np.abs(ticks - ticks.round()).max() > 1e-6 * max(1.0, ticks.max()):
        raise ValueError(f"{name} is {seconds} s, but must be a multiple of the clock's period, {dt:g} s")
    if ticks.max() > 100_000:
        raise ValueError(f"{name} is {ticks.max():.0f} ticks, above the limit of 100,000: is it in seconds?")
    return ticks.round().astype(int)
