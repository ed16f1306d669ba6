"""Which tick a signal belongs to.

At ``t_k`` bdsim evaluates the wires *before* it updates any state. A plant's state and its measurements then already
show tick ``k``: they are *instant*. An estimate and all that follows from it still show tick ``k − 1``, which was
*held* over the interval that has just ended. A block that can sit on either kind of wire finds out from its neighbours.
"""

import warnings
from collections.abc import Iterator
from typing import Any, Literal

from bdsim.block import Block, EventSource
from bdsim.blocks.functions import Interpolate
from bdsim.blocks.sources import Constant, Time

from bdfault.blocks._bdsim import consumers, feeds_through, port_names

Timing = Literal["instant", "held"]

LOOP_CURE = (
    "The discrete plant has feedthrough: close the loop through an estimator, or through IDEAL for the true state, or "
    "through a CONTROLLER with latch=True"
)


def timing_of(block: Block) -> Timing:
    """The timing of a compiled block's outputs."""
    return timing_upstream(block) or ("held" if drives_a_plant(block) else "instant")


def timing_upstream(block: Block) -> Timing | None:
    """That timing, if the block or those that feed it decide it."""
    return _from_upstream(block, {})


def _from_upstream(block: Any, known: dict[Block, Timing | None]) -> Timing | None:
    if block not in known:
        if getattr(type(block), "looks_ahead", False) and any(_takes_present_d(*end) for end in _reached(block, set())):
            known[block] = "instant"
        elif (fixed := getattr(type(block), "timing", None)) in ("instant", "held"):
            known[block] = fixed
        elif block.blockclass == "continuous":
            known[block] = "instant"
        elif not feeds_through(block):
            known[block] = "held"
        else:
            ours = hasattr(type(block), "timing")  # whose further inputs only trigger or qualify the first
            found = {_from_upstream(source, known) for source in block.sources[: 1 if ours else None]}
            known[block] = "instant" if "instant" in found else "held" if "held" in found else None
    return known[block]


def drives_a_plant(block: Block) -> bool:
    return any(
        target.blockclass == "continuous" or port_names(target, outputs=False)[port] in ("u", "d")
        for target, port in _reached(block, set())
    )


def require_one_timing_of_d(sensor: Block) -> None:
    """A sensor with H takes its ``d`` for ``d[k]``. Refuse if a plant would take the same signal for ``d[k−1]``."""
    for source in _behind(sensor.sources[-1], set()):
        sampled = getattr(type(source), "timing", None) is not None or source.blockclass == "sampled"
        if source.nin or isinstance(source, Constant):
            continue
        for target, port in _reached(source, set()):
            holds = port_names(target, outputs=False)[port] == "d" and not _takes_present_d(target, port)
            if sampled if target.blockclass == "continuous" else holds:
                raise ValueError(
                    f"{sensor.name!r} has H and takes {source.name!r} as d[k], but {target.name!r} would take it a "
                    "tick apart from that: use a PLANT whose model has H too, or for a continuous plant an unsampled "
                    "source such as STEP"
                )


def _takes_present_d(block: Block, port: int) -> bool:
    return hasattr(type(block), "takes_present_d") and block.takes_present_d and port == block.nin - 1


def warn_of_unsampled_input(block: Block) -> None:
    """Warn if a block takes as its held ``u`` what a continuous plant gets from a source that moves between ticks."""
    names = port_names(block, outputs=False)
    for source in _behind(block.sources[names.index("u")], set()) if "u" in names else ():
        moves = isinstance(source, EventSource | Time | Interpolate) and not source.nin
        if moves and any(target.blockclass == "continuous" for target, _ in _reached(source, set())):
            warnings.warn(
                f"{source.name!r} is not sampled, so {block.name!r} takes its value at the end of an interval for the "
                "input held over it, while the continuous plant feels it only from then on. That can raise false "
                "alarms: use DISTURBANCE, which takes a step or any function of time, or put a ZOH after it",
                stacklevel=2,
            )


def _passes(block: Any) -> bool:
    return block.feedthrough if block.hasstate else True


def _reached(block: Block, seen: set[Block]) -> Iterator[tuple[Block, int]]:
    """The inputs that a block's outputs reach with no delay."""
    seen.add(block)
    for target, port in consumers(block):
        yield target, port
        if _passes(target) and target not in seen:
            yield from _reached(target, seen)


def _behind(block: Block, seen: set[Block]) -> Iterator[Block]:
    """The block, and those that reach its outputs with no delay."""
    seen.add(block)
    yield block
    for source in block.sources if _passes(block) else ():
        if source not in seen:
            yield from _behind(source, seen)
