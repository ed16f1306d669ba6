"""Noticing a channel whose noise has vanished."""

from typing import NamedTuple

import numpy as np

from bdfault.core.numerics.linalg import Array


class Repeats(NamedTuple):
    """Each channel's record of giving exactly the same value twice. Sizes are in its sigmas."""

    last: Array
    samples: Array
    repeats: Array
    finest: Array  # the smallest step that it has made
    usual: Array  # the size of its recent steps
    surprise: Array  # −log of the chance of the present run of repeats


def start_repeats(m: int) -> Repeats:
    zero = np.zeros((m, 1))
    return Repeats(zero, zero, zero, zero + 1, zero, zero)


def count_repeats(old: Repeats, y: Array) -> Repeats:
    """A repeat is no surprise on a channel that has often repeated, moves in coarse steps, or has no noise."""
    step = np.minimum(np.abs(y - old.last), 1.0)
    same = step == 0
    if not same.any():
        return Repeats(
            y, old.samples + 1, old.repeats, np.minimum(old.finest, step), _recent(old.usual, step), 0 * step
        )
    chance = np.maximum(np.maximum((old.repeats + 1) / (old.samples + 2), old.finest), old.usual < 0.25)
    finest, usual = np.minimum(old.finest, step + same), np.where(same, old.usual, _recent(old.usual, step))
    return Repeats(y, old.samples + 1, old.repeats + same, finest, usual, same * (old.surprise - np.log(chance)))


def _recent(usual: Array, step: Array) -> Array:
    return usual + (step - usual) / 8
