"""Copies of a diagram that can go to another process. They are never stored."""

import io
import pickle
from typing import Any

import cloudpickle
from bdsim import BlockDiagram
from bdsim.components import SimulationState

from bdfault.engines.simulator import simulator


class DiagramCopies:
    """Called, it gives a fresh copy of the diagram as it was when this was made."""

    def __init__(self, bd: BlockDiagram) -> None:
        buffer = io.BytesIO()
        try:
            _Pickler(buffer).dump(bd)
        except (TypeError, ValueError, pickle.PicklingError, RecursionError) as error:
            raise ValueError(f"the diagram cannot be copied ({error}): pass a function that builds it") from error
        self._pickled = buffer.getvalue()

    def __call__(self) -> BlockDiagram:
        return pickle.loads(self._pickled)


class _Pickler(cloudpickle.Pickler):
    """Leaves out a diagram's simulator and its block factories, which the copy gets anew, and any finished run."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, BlockDiagram):
            own = {name: item for name, item in vars(value).items() if not name.isupper() and name != "runtime"}
            return _empty_diagram, (), own
        if isinstance(value, SimulationState):
            return type(None), ()
        return super().reducer_override(value)


def _empty_diagram() -> BlockDiagram:
    return simulator().blockdiagram()
