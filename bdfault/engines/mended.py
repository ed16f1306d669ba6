"""bdsim's blocks whose result would hang on a rounding error or on the type of a number.

Each is the stock block with that one thing put right, and takes its place in a diagram that bdfault compiles.
"""

import math
from typing import Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import SubsystemBlock
from bdsim.blocks import connections, functions, sources


def just_after(t: float) -> float:
    """A time beyond the reach of rounding, so that an edge at 0.9 s counts at the tick 3 × 0.3 = 0.8999… s."""
    return t * (1 + 1e-12) + 1e-14


class Step(sources.Step):
    def output(self, t: float, inputs: Any, x: Any) -> Any:
        return super().output(just_after(t), inputs, x)


class Piecewise(sources.Piecewise):
    def output(self, t: float, inputs: Any, x: Any) -> Any:
        return super().output(just_after(t), inputs, x)


class WaveForm(sources.WaveForm):
    def output(self, t: float, inputs: Any, x: Any) -> Any:
        return super().output(just_after(t) if self.wave == "square" else t, inputs, x)


class Clip(functions.Clip):
    """Stock, it gives a number the type of the limit that it meets, and a wire may not change its type."""

    def output(self, t: float, inputs: Any, x: Any) -> Any:
        (value,), (clipped,) = inputs, super().output(t, inputs, x)
        if isinstance(value, np.ndarray):
            return [clipped]
        clipped = clipped.item() if isinstance(clipped, np.ndarray) else clipped
        if isinstance(value, float | np.floating):
            return [type(value)(clipped)]
        whole = all(np.all(np.floor(limit) == limit) for limit in (self.min, self.max))
        return [int(clipped) if whole else float(clipped)]


class Mux(connections.Mux):
    """Stock, it drops an input that is a list, a complex number or a NumPy scalar other than a float64."""

    def output(self, t: float, inputs: Any, x: Any) -> Any:
        arrays = [np.asarray(v) if isinstance(v, np.generic | complex | list | tuple) else v for v in inputs]
        return super().output(t, arrays, x)


class Gain(functions.Gain):
    """Stock, it reports a matrix on the wrong side in NumPy's words."""

    def output(self, t: float, inputs: Any, x: Any) -> Any:
        try:
            return super().output(t, inputs, x)
        except (ValueError, TypeError):
            K, u = np.shape(self.K), np.shape(inputs[0])
            if isinstance(self.K, list | tuple):
                why = "K is a list: make it an np.array, and for K @ input give premul=True"
            elif not (K and u):
                raise
            elif self.premul:
                why = f"with premul=True, GAIN computes K @ input, but K has shape {K} and the input {u}"
            else:
                why = f"GAIN computes input @ K, but the input has shape {u} and K {K}. For K @ input, as with a gain "
                why += "from lqr, dlqr or place, give premul=True"
            raise ValueError(why) from None


_MENDED = {kind.__base__: kind for kind in (Step, Piecewise, WaveForm, Clip, Mux, Gain)}


def mend(bd: BlockDiagram) -> None:
    """Put these in the place of the stock blocks, in subsystems too."""
    for block in bd.blocklist:
        if isinstance(block, SubsystemBlock):
            mend(block.subsystem)
        elif type(block) in _MENDED:
            block.__class__ = _MENDED[type(block)]
        if isinstance(block, Clip):  # None is no limit, as for INTEGRATOR_S and np.clip
            block.min = -math.inf if block.min is None else block.min
            block.max = math.inf if block.max is None else block.max
