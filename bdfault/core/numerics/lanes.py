"""Calling a function that was written for one point on many points at once.

The function gets arrays of the usual shapes, whose entries are lanes. A :class:`Lane` stands for one number, and holds
its value at every point. It takes part in arithmetic and in NumPy's elementwise functions, and in nothing else. So the
function cannot mix the points, and if it tries to branch on one, it raises. That is why its answer can be trusted.
"""

import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from bdfault.core.numerics.linalg import Array

_ELEMENTWISE: tuple[Any, ...] = (np.where, np.clip, np.sinc)  # besides the ufuncs
_COSTLY = frozenset({np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh})
_MANY = 2000  # numbers from which it pays to look for points that repeat


class Lane(NDArrayOperatorsMixin):
    """One number, at many points."""

    __slots__ = ("values",)

    def __init__(self, values: Array) -> None:
        self.values = values

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options:
            return NotImplemented
        return _stored(_each(ufunc, *inputs), out)

    def __array_function__(self, function: Any, types: Any, given: Any, keywords: Any) -> Any:
        if function in _ELEMENTWISE and not keywords and (function is not np.where or len(given) == 3):
            return _each(_clip if function is np.clip and len(given) == 3 else function, *given)
        if function is np.interp:
            return _each(lambda x: np.interp(x, *given[1:], **keywords), given[0])
        return _as_vector(function._implementation(*_plain(given), **keywords))

    def __neg__(self) -> "Lane":
        return Lane(-self.values)

    def __bool__(self) -> NoReturn:
        raise TypeError("it branches on a value, as if, max and min do")

    def __float__(self) -> NoReturn:
        raise TypeError("it needs a plain float, as math.sin and an assignment into np.zeros do")


_SCALARS = {Lane, float, int, np.float64}


class LaneArray(np.ndarray):
    """An array of lanes, on which every elementwise function works, and not only those with an operator."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **options: Any) -> Any:
        if method == "__call__" and not ufunc.signature and ufunc.nout == 1 and not options:
            return _stored(_each(ufunc, *inputs), out)
        return _stored(_as_vector(getattr(ufunc, method)(*_plain(inputs), **options)), out)

    __array_function__ = Lane.__array_function__  # type: ignore[assignment]


def spread(values: Array, shape: tuple[int, ...]) -> Any:
    """Lanes in this shape, from an array that has them along its first axis."""
    if not shape:
        return Lane(values[0])
    lanes = np.empty(len(values), dtype=object)
    for i, row in enumerate(values):
        lanes[i] = Lane(row)
    return lanes.reshape(shape).view(LaneArray)


def gather(result: Any, out: Array) -> Array:
    """Fill each ``out[i]`` with an entry of a function's result."""
    for row, entry in zip(out, np.asarray(result, dtype=object).flat, strict=True):
        np.copyto(row, entry.values if isinstance(entry, Lane) else entry)
    return out


def _each(function: Callable[..., Any], *inputs: Any) -> Any:
    """An elementwise function of numbers, lanes, and arrays of either."""
    kinds = set(map(type, inputs))
    if kinds == {Lane} and function in _COSTLY and np.size(inputs[0].values) >= _MANY:
        return Lane(_once_each(function, inputs[0].values))
    if kinds <= _SCALARS or not any(issubclass(kind, np.ndarray | list | tuple) for kind in kinds):
        result = function(*[item.values if type(item) is Lane else item for item in inputs])
        return Lane(result) if Lane in kinds else result
    entries = np.broadcast(*(np.asarray(item, dtype=object) for item in inputs))
    results = np.fromiter((_each(function, *items) for items in entries), dtype=object, count=entries.size)
    return results.reshape(entries.shape).view(LaneArray) if entries.ndim else results[0]


def _once_each(function: Callable[..., Any], values: Array) -> Array:
    """Finite differences move one variable at a time, so most of a lane's points are copies of its first."""
    if values.ndim != 2 or (moved := (values != values[0]).max(1)).sum() > len(values) // 2:
        return function(values)
    result = function(values[:1]).repeat(len(values), axis=0)
    result[moved] = function(values[moved])
    return result


def _stored(result: Any, out: Any) -> Any:
    """``a += b`` changes an array, but not a number."""
    if out is None or isinstance(out[0], Lane):
        return result
    out[0][...] = result
    return out[0]


def _plain(items: Any) -> list[Any]:
    return [item.view(np.ndarray) if isinstance(item, LaneArray) else item for item in items]


def _as_vector(result: Any) -> Any:
    return result.view(LaneArray) if type(result) is np.ndarray and result.dtype == object else result


def _method(ufunc: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *inputs: _each(ufunc, *inputs)


def _operator(function: Callable[..., Any], *, reflected: bool = False) -> Callable[..., Any]:
    """Most of a model's time goes here, so the usual operands are not sent through ``_each``."""

    def method(lane: Lane, other: Any) -> Any:
        if type(other) is Lane:
            other = other.values
        elif type(other) not in _SCALARS:
            return _each(function, other, lane) if reflected else _each(function, lane, other)
        return Lane(function(other, lane.values) if reflected else function(lane.values, other))

    return method


def _clip(value: Any, low: Any, high: Any) -> Any:
    """``np.clip`` without its checks, which take longer than it does."""
    value = value if low is None else np.maximum(value, low)
    return value if high is None else np.minimum(value, high)


for _name in ("add", "sub", "mul", "truediv", "pow"):  # quicker than the way through __array_ufunc__
    setattr(Lane, f"__{_name}__", _operator(getattr(operator, _name)))
    setattr(Lane, f"__r{_name}__", _operator(getattr(operator, _name), reflected=True))
for _name, _ufunc in vars(np).items():  # on a plain array of objects, np.sin calls each one's method sin
    if isinstance(_ufunc, np.ufunc) and _ufunc.nout == 1 and not _ufunc.signature:
        setattr(Lane, _name, _method(_ufunc))
