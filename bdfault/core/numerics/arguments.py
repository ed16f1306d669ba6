"""Turning what users pass into arrays, or into an error that names the argument and the cure."""

import difflib
import itertools
import math
import numbers
import operator
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bdfault.core.numerics import covariances
from bdfault.core.numerics.linalg import Array

_DEEPEST = 4  # lists within lists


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


def is_real(value: Any) -> bool:
    """Whether it is a real number, or an array of them."""
    try:
        return np.asarray(value).dtype.kind in "iuf"
    except ValueError:  # rows of different lengths
        return False


def real_array(value: Any, name: str, *, finite: bool = True) -> Array:
    """``value`` as an array of floats, which may share memory with it. What is masked, ``None`` or ``pd.NA`` is NaN."""
    try:
        array = np.asarray(unmasked(value))
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError
        if array.dtype.kind == "O" and (pandas := sys.modules.get("pandas")):
            array = np.where(pandas.isna(array), np.nan, array)
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be real numbers in rows of equal length, not {value!r:.60}") from None
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity, or a value that is masked or missing: give finite numbers")
    return array


def unmasked(value: Any, depth: int = _DEEPEST) -> Any:
    """``value`` with NaN wherever a mask hides a number. NumPy would drop the masks, and keep what they hide."""
    if _is_list(type(value)):
        if depth and any(_may_have_mask(kind) for level in _levels(value) for kind in set(map(type, level))):
            return [unmasked(item, depth - 1) for item in value]
    elif _may_have_mask(type(value)) and np.ma.isMaskedArray(array := np.asanyarray(value)):
        return np.where(np.ma.getmaskarray(array), np.nan, np.ma.getdata(array))
    return value


def _is_list(kind: type) -> bool:
    return issubclass(kind, Sequence) and not issubclass(kind, str | bytes | range)


def _may_have_mask(kind: type) -> bool:
    """Besides masked arrays there are things that turn into one, such as the variables of a netCDF file."""
    return hasattr(kind, "__array__") and kind is not np.ndarray and not issubclass(kind, np.generic)


def _levels(value: Any) -> Iterator[list[Any]]:
    """The value, then the items of the lists in it, then their items, and so on."""
    level = [value]
    for _ in range(_DEEPEST + 1):
        yield level
        if not (lists := set(filter(_is_list, set(map(type, level))))):
            return
        level = list(itertools.chain.from_iterable(item for item in level if type(item) in lists))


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
    if covariances.is_plainly_sound(array):
        return array.copy()
    scaled, tolerance = covariances.correlations(array), max(4 * _precision(value), 1e-8)
    lopsided = np.abs(scaled - scaled.T).max(initial=0.0) > 2 * tolerance
    given, array = array, (array + array.T) / 2
    if (flaw := covariances.flaw(array)) <= tolerance and not lopsided:
        return array if flaw <= covariances.ROUNDING else covariances.projected(array)
    if lopsided:
        problem = f"{name} is not symmetric, as a covariance must be: check it, or pass ({name} + {name}.T) / 2"
    else:
        problem = f"{name} is not positive semi-definite: {_worst_entry(array, name)}"
    if not covariances.is_sound_beside_largest(given):
        raise ValueError(problem)
    warnings.warn(f"{problem}. Beside the largest variance the flaw is tiny, and is taken for rounding", stacklevel=3)
    covariances.mend(array[None])
    return array


def _precision(value: Any) -> float:
    """The relative rounding error of the coarsest floats in ``value``."""
    leaves = (item for level in _levels(value) for item in level if hasattr(item, "__array__"))
    dtypes = {np.asarray(leaf).dtype for leaf in leaves}
    return max((float(np.finfo(dtype).eps) for dtype in dtypes if dtype.kind == "f"), default=0.0)


def _worst_entry(P: Array, name: str) -> str:
    scaled = covariances.correlations(P)
    excess = np.abs(scaled) - 1 + 3 * np.diag(P.diagonal() < 0)
    i, j = np.unravel_index(excess.argmax(), P.shape)
    if excess[i, j] < 1e-12:
        return "its correlations contradict each other. Check them, or give them with more digits"
    why = "is a negative variance" if i == j else "makes a correlation beyond ±1"
    return (
        f"{name}[{i}, {j}] = {P[i, j]:.3g} {why}. Check it, or give more digits. If a variance is only what rounding "
        "left of zero, set its row and column to 0"
    )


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
