"""Making and wiring the parts of a landing that a user may swap."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bdfault.blocks import _bdsim
from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.ideal import Ideal
from bdfault.diagrams.catalogue import Tuning, named_estimator
from bdfault.diagrams.scenarios import Part, Stage

Choice = str | type[Estimator] | Part


def made(stage: Stage, part: Part, name: str | None = None) -> Any:
    block = part(stage) if callable(part) else None
    if block not in stage.bd.blocklist:
        raise ValueError(
            f"{name or 'each fault'} must be a function that adds a block to the stage's diagram and returns it, "
            "such as lambda s: s.bd.BIAS_FAULT(s.clock, 1.0)"
        )
    if name is not None:
        stage.bd.blocknames[name] = stage.bd.blocknames.pop(block.name)
        block.name = name
    return block


def chained(stage: Stage, signal: Any, parts: Sequence[Part], state: Any, *, hold: bool = False) -> tuple[Any, Any]:
    """The signal after the parts, and its validity if any part gives one."""
    bd, valid = stage.bd, None
    for part in [parts] if callable(parts) else parts:
        block = made(stage, part)
        inputs = _bdsim.port_names(block, outputs=False)
        bd.connect(signal, block[0])
        if "trigger" in inputs:
            if hold:  # the elevator moves the state, so looking at it directly would be an algebraic loop
                held = bd.IDEAL(stage.clock, stage.model.replace(B=None))
                bd.connect(state, held[0])
            bd.connect(held[0] if hold else state, block.trigger)
        if "valid_in" in inputs:
            bd.connect(valid or bd.CONSTANT(np.ones(stage.model.n_outputs))[0], block.valid_in)
        elif valid is not None and "valid" in _bdsim.port_names(block, outputs=True):
            raise ValueError(f"{block.name!r} follows a block that already loses samples: make it with validity=True")
        signal = block[0]
        valid = block.valid if "valid" in _bdsim.port_names(block, outputs=True) else valid
    return signal, valid


def estimator_block(
    stage: Stage, choice: Choice, options: dict[str, Any] | None, tuning: Tuning, validity: bool
) -> Any:
    if callable(choice) and not isinstance(choice, type):
        return made(stage, choice, "estimator")
    return named_estimator(stage, choice, options or {}, tuning, validity)


def reads_state(estimator: Any) -> bool:
    return isinstance(getattr(getattr(estimator, "element", None), "estimator", None), Ideal)


def takes_validity(estimator: Any) -> bool:
    return "valid" in _bdsim.port_names(estimator, outputs=False)


def add_scopes(stage: Stage, x: Any, y: Any, estimate: Any, elevator: Any) -> None:
    """Each of the first three signals begins with the height and the climb rate."""
    bd = stage.bd
    for channel, title in enumerate(("height (m)", "climb rate (m/s)")):
        picks = [bd.INDEX([channel], inputs=[signal]) for signal in (y, x, estimate)]
        bd.SCOPE(nin=3, labels=["measured", "true", "estimated"], title=title, inputs=picks)
    bd.SCOPE(labels=["elevator"], title="elevator (rad)", inputs=[elevator])
