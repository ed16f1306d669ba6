"""What bdsim compiles but would run wrongly, or stop on without a cure. Both engines refuse it."""

from typing import Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import SampledBlock
from bdsim.blocks import continuous, sampled, sinks

from bdfault.blocks._bdsim import BlockError, clock_of

_SPLIT = "takes one number on each input, with an input for each column of B: split the vector with DEMUX"


def refuse_unsound(bd: BlockDiagram) -> None:
    """Raise a ``ValueError`` with the cure if a compiled diagram is such."""
    for clock in bd.clocklist:
        if not (clock.T > 0 and 1e-12 < clock.time(1) < np.inf):  # bdsim drops an event at time zero
            raise ValueError(
                f"a clock with a period of {clock.T:g} s and an offset of {clock.offset:g} s would never tick, as its "
                "first tick is at period + offset: make the period and that sum positive"
            )
    for block in bd.blocklist:
        if (
            why := _state_misfit(block)
            if isinstance(block, SampledBlock)
            else _rate_misfit(block) or _stop_misfit(block)
        ):
            raise BlockError(f"block {block.name!r} {why}")


def _state_misfit(block: Any) -> str | None:
    """bdsim keeps a clock's states in one vector, so a block that stores too much or too little shifts the others."""
    keeps = isinstance(block, sampled.ZOH | sampled.Deriv_S | sampled.Integrator_S | sampled.LTI_SS_S)
    if keeps and any(map(np.iscomplexobj, block.inport_values)):
        harmless = block.feedthrough and len(clock_of(block).blocklist) == 1  # its output is complex from the start
        if not harmless:
            return "gets a complex signal, but a clock's states are real: pass the real and imaginary parts apart"
    shapes, states = [np.shape(value) for value in block.inport_values], block.ndstates
    if isinstance(block, sampled.LTI_SS_S) and any(np.prod(shape) != 1 for shape in shapes):
        return _SPLIT
    stores, spreads = sampled.ZOH | sampled.Deriv_S, sampled.Integrator_S | sampled.Hysteresis_S
    if not isinstance(block, stores | spreads):
        return None
    shape, size = shapes[0], int(np.prod(shapes[0]))
    if size > 1 and shape[-1] != size and isinstance(block, spreads):
        return f"gets shape {shape}, but takes a number or a flat vector"
    if size == states or (size == 1 and isinstance(block, spreads)):
        return None
    cure = f"give it x0=np.zeros({size})"
    if "/" in str(block.name):
        cure += ". A PID_S has no x0: split the vector with DEMUX, and use one for each element"
    return f"gets {size} value{'s' * (size != 1)}, but its x0 has {states}: {cure}"


def _rate_misfit(block: Any) -> str | None:
    if not isinstance(block, continuous.Integrator | continuous.LTI_SS):
        return None
    if any(map(np.iscomplexobj, block.inport_values)):
        return "gets a complex signal, but its state is real: pass the real and imaginary parts apart"
    sizes = [np.size(value) for value in block.inport_values]
    if isinstance(block, continuous.LTI_SS):
        return _SPLIT if set(sizes) - {1} else None
    if max(np.ndim(block.inport_values[0]), np.ndim(block.gain)) > 1 and not (block.min is block.max is None):
        return "has limits, and so takes a number or a flat vector"
    if (size := max(sizes[0], np.size(block.gain))) != block.nstates:
        return f"gets {size} value{'s' * (size != 1)}, but its x0 has {block.nstates}: give it x0=np.zeros({size})"
    return None


def _stop_misfit(block: Any) -> str | None:
    if isinstance(block, sinks.Stop):
        (value,) = block.inport_values
        try:
            metric: Any = value if block.func is None else block.func(value)
        except Exception as error:
            return f"has a function that fails on its input: {error}"
        if (size := np.size(metric)) != 1:
            return f"needs one number, but gets {size}: give it a function, such as STOP(lambda v: (v > 0).any())"
    return None
