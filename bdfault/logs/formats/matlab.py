"""MATLAB files. A column is ``y``, ``s.field``, ``s(2).field``, or of a matrix ``y(:,2)`` or ``y(2,:)``."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.core.numerics.linalg import Array
from bdfault.logs.formats.arrays import Stamps, as_floats, read_arrays
from bdfault.logs.formats.table import Contents, Request, library
from bdfault.logs.formats.timing import likely_times

MAGIC = b"MATLAB "

_MOST_COLUMNS = 1000  # of one matrix, or elements of one array of structures
_OBJECTS = (
    "Tables, timetables, timeseries and datetimes are MATLAB's own objects, which only it can read: export one with "
    "writetable or writetimetable, or save plain arrays"
)


def read_matlab(path: Path, request: Request) -> Contents:
    with path.open("rb") as file:
        is_hdf5 = file.read(516)[512:] == b"\x89HDF"
    h5py = (
        library("h5py", "matlab", f"{path} is a MATLAB 7.3 file", "save it with save(..., '-v7')") if is_hdf5 else None
    )
    try:
        variables = _hdf5(h5py, path) if h5py else _classic(path)
    except Exception as error:  # the kinds depend on where the damage lies
        raise ValueError(f"{path} is a damaged MATLAB file ({error}): save it again") from error
    columns = dict(column for name, value in variables.items() for column in _flattened(name, value))
    if not columns:
        raise ValueError(f"{path} has no arrays of numbers. {_OBJECTS}")
    names, arrays = list(columns), list(columns.values())
    contents = read_arrays(
        path,
        request,
        names,
        lambda i: as_floats(arrays[i]),
        lambda i: Stamps(as_floats(arrays[i])),
        likely_times(names),
    )
    contents.advice = _OBJECTS
    return contents


def _classic(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(path, appendmat=False, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _hdf5(h5py: Any, path: Path) -> dict[str, Any]:
    def value(node: Any) -> Any:
        if isinstance(node, h5py.Group):
            if "MATLAB_sparse" in node.attrs:
                return None
            own = (name for name in node if isinstance(node.get(name, getlink=True), h5py.HardLink))
            return {name: value(node[name]) for name in own if not name.startswith("#")}
        if {"MATLAB_object_decode", "MATLAB_empty"} & set(node.attrs) or node.attrs.get("MATLAB_class") == b"char":
            return None
        if h5py.check_ref_dtype(node.dtype):  # a cell array, or one field of an array of structures
            return [value(node.file[reference]) for reference in node[()].ravel()[:_MOST_COLUMNS]]
        return node[()].T.squeeze()

    with h5py.File(path, "r") as file:
        return dict(value(file))


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Array]]:
    """The real vectors in a variable. Time runs along a matrix's longer side."""
    if isinstance(value, dict):
        for field, inner in value.items():
            yield from _flattened(f"{name}.{field}", inner)
    elif isinstance(value, list) or (type(value) is np.ndarray and value.dtype == object and value.ndim == 1):
        for i, inner in enumerate(value[:_MOST_COLUMNS], 1):
            yield from _flattened(f"{name}({i})", inner)
    elif type(value) is np.ndarray and value.dtype.kind in "biuf" and value.size > 1:
        if value.ndim == 1:
            yield name, value
        elif value.ndim == 2:
            form, vectors = ("{}(:,{})", value.T) if len(value) >= value.shape[1] else ("{}({},:)", value)
            yield from ((form.format(name, i), vector) for i, vector in enumerate(vectors[:_MOST_COLUMNS], 1))
