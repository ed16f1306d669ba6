"""Giving ``ideal`` the true state in a diagram that wires it as it wires every other estimator."""

from typing import Any

from bdsim.connect import Plug, StartPlug

from bdfault.blocks._bdsim import clock_of
from bdfault.blocks._wiring import Wiring


class NamedInput(Plug):
    """The first input of ``ideal``, which remembers whether it was asked for as ``x`` or as ``y``."""

    def __init__(self, block: Any, asked: str) -> None:
        super().__init__(block, 0)
        self.asked = asked


def bypass_measurement(block: Any, states: int, *, swappable: bool) -> bool:
    """While the diagram compiles, move a wire that brings a measurement to the true state behind it; say if so.

    A wire to ``y`` brings a measurement and one to ``x`` does not. One to port 0 of a ``swappable`` block, whose
    estimator is chosen by name, does if it comes through a sensor, noise or a fault.
    """
    bd = clock_of(block).bd
    wire = next((wire for wire in bd.wirelist if wire.end.block is block and wire.end.port == 0), None)
    asked = wire and vars(wire.end).get("asked")
    if wire is None or asked == "x" or not (asked or swappable):
        return False
    wiring, signal = Wiring(bd), (wire.start.block, wire.start.port)
    if not (asked or wiring.is_measured(signal)):
        return False
    found = wiring.true_states(signal, states)
    if len(found) != 1:
        problem = f"several: {', '.join(repr(source.name) for source, _ in found)}" if found else "none"
        raise ValueError(
            f"'ideal' needs the true state, of {states} values, from the SENSOR or PLANT behind its measurement, and "
            f"finds {problem}. For this estimator, wire the true state to the port `x` in place of the measurement"
        )
    wire.start, wire.end = StartPlug(*found[0]), NamedInput(block, "x")
    return True
