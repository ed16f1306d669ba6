"""Which channels of a block's inputs reach which channels of an output, for a block that does not say."""

import contextlib
from typing import Any

import numpy as np
from bdsim.block import Block
from bdsim.crossing import CrossingMixin

from bdfault.core.numerics.linalg import Array

_NUDGES = (1.0, -1.0, 1e3, -1e3)


def routes(block: Any, port: int) -> list[Array] | None:
    """For each input of a compiled block, a flag for each pair of output and input channel; ``None`` if unknown."""
    inputs, width = block.inport_values, np.size(block.outport_value(port))
    sizes = [np.size(value) for value in inputs]
    if block.nout == width == 1 and set(sizes) <= {1}:
        return [np.ones((1, 1), bool)] * len(sizes)
    if not block.hasstate and not isinstance(block, CrossingMixin):  # which may remember the side that it is on
        return _by_trial(block, port, inputs, width)
    if not type(block).__module__.startswith(("bdsim.", "bdfault.")):
        return None
    if all(isinstance(getattr(block, name, None), np.ndarray) for name in "ABC"):
        flags = _of_state_space(block)
        return np.split(flags, np.cumsum(sizes)[:-1], axis=1) if flags.shape == (width, sum(sizes)) else None
    return [np.eye(width, dtype=bool) | (size == 1) for size in sizes] if set(sizes) <= {1, width} else None


def _of_state_space(block: Any) -> Array:
    A, B, C = (np.atleast_2d(getattr(block, name)) != 0 for name in "ABC")
    reached = np.linalg.matrix_power(A | np.eye(len(A), dtype=bool), len(A)) @ B.reshape(len(A), -1)
    direct = getattr(block, "D", None)
    return C @ reached | (direct is not None and np.asarray(direct) != 0)


def _by_trial(block: Block, port: int, inputs: list[Any], width: int) -> list[Array] | None:
    """Nudge each input channel, from zero and from a general point, and see which output channels move."""

    def output(values: list[Array]) -> Array:
        return np.array(
            block.output(0.0, [v.copy() if v.ndim else float(v) for v in values], None)[port], float
        ).ravel()

    found, rng = [np.zeros((width, np.size(value)), bool) for value in inputs], np.random.default_rng(0)
    for scale in (0.0, 1.0):
        point = [np.array(scale * rng.uniform(0.5, 1.5, np.shape(value))) for value in inputs]
        for i, flags in enumerate(found):
            for channel in range(flags.shape[1]):
                for nudge in _NUDGES:
                    moved = [value.copy() for value in point]
                    moved[i].flat[channel] += nudge
                    # A user's function may refuse any of these points, and the others then speak for it.
                    with contextlib.suppress(Exception), np.errstate(all="ignore"):
                        flags[:, channel] |= np.abs(output(moved) - output(point)) > 0
    return found if any(flags.any() for flags in found) else None
