"""States as trees: arrays nested in tuples, named tuples and dicts.

A *template* is the same tree for a single run. A leaf with more dimensions than its template has an axis of runs.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bdfault.core.numerics.linalg import Array

_NESTED = (tuple, dict)


def map_leaves(function: Callable[..., Any], tree: Any, *others: Any) -> Any:
    """A tree of ``function(leaf, *matching leaves of the others)``."""
    if isinstance(tree, tuple):
        # Filters do this at every tick, so a leaf costs no call but that of the function.
        items = [
            map_leaves(function, *branches) if isinstance(branches[0], _NESTED) else function(*branches)
            for branches in zip(tree, *others, strict=True)
        ]
        return tuple.__new__(type(tree), items)
    if isinstance(tree, dict):
        return {key: map_leaves(function, value, *(other[key] for other in others)) for key, value in tree.items()}
    return function(tree, *others)


def leaves(tree: Any) -> list[Any]:
    """The leaves, in the order in which ``map_leaves`` visits them."""
    if not isinstance(tree, _NESTED):
        return [tree]
    found = []
    for branch in tree.values() if isinstance(tree, dict) else tree:
        if isinstance(branch, _NESTED):
            found += leaves(branch)
        else:
            found.append(branch)
    return found


def pick(value: Array, runs: Array | int) -> Array:
    """``value[runs]``, with the runs still last in memory."""
    return value.T.take(runs, axis=-1).T if value.strides[0] == value.itemsize else value[runs]


def take(tree: Any, template: Any, runs: Array | int) -> Any:
    """The tree for the runs with these indices. Shared leaves stay shared."""
    return map_leaves(lambda leaf, one: pick(leaf, runs) if np.ndim(leaf) > np.ndim(one) else leaf, tree, template)


def merge(parts: Sequence[Any], groups: Sequence[Array], template: Any) -> Any:
    """One tree from the trees of groups of runs: the inverse of ``take``."""
    count = sum(len(group) for group in groups)

    def join(one: Any, *pieces: Any) -> Array:
        if np.ndim(one) == 2 and _same_for_all(one, *pieces):
            return pieces[0]
        whole = np.empty((count, *np.shape(one)), dtype=np.asarray(one).dtype, order="F")
        for group, piece in zip(groups, pieces, strict=True):
            whole[group] = piece
        return whole

    return map_leaves(join, template, *parts)


def choose(condition: Array, yes: Any, no: Any, template: Any) -> Any:
    """Run by run, the tree ``yes`` where the condition holds and ``no`` elsewhere."""
    if not condition.any():
        return no
    if condition.all():
        return yes

    def either(a: Any, b: Any, one: Any) -> Any:
        if np.ndim(one) == 2 and _same_for_all(one, a, b):
            return a
        return np.where(condition.reshape(-1, *[1] * np.ndim(one)), a, b)

    return map_leaves(either, yes, no, template)


def _same_for_all(one: Any, first: Any, *others: Any) -> bool:
    """Whether these are one shared leaf, which then need not be copied for each run."""
    return np.ndim(first) == np.ndim(one) and all(other is first for other in others)


class Packing:
    """Turns one run's tree into a flat vector of floats and back."""

    def __init__(self, template: Any) -> None:
        self.size = 0
        self._places = map_leaves(self._place, template)

    def _place(self, leaf: Any) -> list[Any]:
        leaf = np.asarray(leaf)
        self.size += leaf.size
        return [slice(self.size - leaf.size, self.size), leaf.shape, leaf.dtype]

    def pack(self, tree: Any) -> Array:
        return np.concatenate(leaves(tree), axis=None, dtype=float)

    def unpack(self, vector: Array) -> Any:
        return map_leaves(lambda at: vector[at[0]].reshape(at[1]).astype(at[2], copy=False), self._places)
