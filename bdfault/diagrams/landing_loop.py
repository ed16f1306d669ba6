"""The landing: aircraft, sensors, faults, estimator, guidance and pilot in one closed loop."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bdfault.blocks import _bdsim
from bdfault.core.estimators.base import Estimator
from bdfault.core.estimators.ideal import Ideal
from bdfault.core.flight.aircraft import Airframe, Approach, flight
from bdfault.core.numerics.arguments import known_name
from bdfault.diagrams.catalogue import named_aircraft, named_estimator
from bdfault.diagrams.scenarios import SCENARIOS, Part, Stage
from bdfault.engines.simulator import Diagram, Simulator, simulator

#: A run that has not touched down by now never lands. It is then far past the longest safe touchdown.
LANDING_SECONDS = 60.0


def landing(
    scenario: str = "calm",
    estimator: str | type[Estimator] | Part = "kitanidis",
    *,
    options: dict[str, Any] | None = None,
    aircraft: str | Part = "discrete",
    pilot: Part | None = None,
    wind: Part | None = None,
    faults: Sequence[Part] | None = None,
    actuator: Sequence[Part] = (),
    airframe: Airframe | None = None,
    approach: Approach | None = None,
    dt: float = 0.025,
    noise: bool = True,
    seed: int = 0,
    scopes: bool = False,
    sim: Simulator | None = None,
) -> Diagram:
    """The landing as an ordinary diagram, not yet compiled, so that more blocks can be added.

    Its blocks are named ``aircraft``, ``wind``, ``sensor``, ``estimator``, ``guidance``, ``pilot`` and ``touchdown``.
    ``aircraft`` is ``"discrete"``, ``"continuous"``, JSBSim's nonlinear ``"c172p"``, or its ``"c172p-linear"`` model.
    To swap a part, pass a function that takes a :class:`Stage` and returns a block with that part's ports::

        landing(faults=[lambda s: s.bd.BIAS_FAULT(s.clock, 2.0, channels=4, onset=5.0)])

    ``wind`` and ``faults`` replace the scenario's. ``actuator`` is a chain of blocks after the pilot, of which the
    estimator knows nothing. A ``trigger`` port gets the true state, and ``options`` go to the estimator.
    """
    events = SCENARIOS[known_name(scenario, SCENARIOS, "scenario")]
    if not callable(aircraft):
        aircraft, airframe = named_aircraft(aircraft, airframe)
    bd = (sim or simulator()).blockdiagram(name="landing")
    if wind is None and faults is None and not actuator:
        vars(bd)["about"] = events.summary
    frame, path = flight(airframe, approach).values()
    stage = Stage(bd, bd.clock(dt), frame.model(dt, path), frame, path, noise, seed)

    plane = _part(stage, aircraft, "aircraft")
    air = _part(stage, wind or events.wind, "wind")
    sensor = bd.SENSOR(stage.clock, stage.model, noise=noise, seed=seed, name="sensor")
    bd.connect(plane[0], sensor[0], bd.TOUCHDOWN(stage.clock, frame, path, name="touchdown")[0])
    bd.connect(air[0], plane[1])
    if air.nin:
        bd.connect(plane[0], air[0])

    y, valid = _chain(stage, sensor[0], events.faults if faults is None else faults, plane[0])
    if callable(estimator) and not isinstance(estimator, type):
        filt = _part(stage, estimator, "estimator")
    else:
        filt = named_estimator(stage, estimator, options or {}, valid is not None)
    reads_state = isinstance(getattr(getattr(filt, "element", None), "estimator", None), Ideal)
    bd.connect(plane[0] if reads_state else y, filt[0])
    if "valid" in _bdsim.port_names(filt, outputs=False):
        bd.connect(valid or bd.CONSTANT(np.ones(stage.model.n_outputs))[0], filt.valid)

    guidance = bd.FLARE_GUIDANCE(stage.clock, frame, path, name="guidance")
    flyer = _part(stage, pilot or (lambda s: s.bd.PILOT(s.clock, s.airframe)), "pilot")
    bd.connect(filt[0], guidance[0], flyer[0])
    bd.connect(guidance[0], flyer[1])
    bd.connect(flyer[0], filt[1])
    bd.connect(_chain(stage, flyer[0], actuator, plane[0], hold=True)[0], plane[0])
    if scopes:
        _add_scopes(bd, plane[0], y, filt[0], flyer[0])
    return bd


def _part(stage: Stage, part: Part, name: str | None = None) -> Any:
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


def _chain(stage: Stage, signal: Any, parts: Sequence[Part], state: Any, *, hold: bool = False) -> tuple[Any, Any]:
    """The signal after the parts, and its validity if any part gives one."""
    bd, valid = stage.bd, None
    for part in [parts] if callable(parts) else parts:
        block = _part(stage, part)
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


def _add_scopes(bd: Diagram, x: Any, y: Any, estimate: Any, elevator: Any) -> None:
    for channel, title in enumerate(("height (m)", "climb rate (m/s)")):
        picks = [bd.INDEX([channel], inputs=[signal]) for signal in (y, x, estimate)]
        bd.SCOPE(nin=3, labels=["measured", "true", "estimated"], title=title, inputs=picks)
    bd.SCOPE(labels=["elevator"], title="elevator (rad)", inputs=[elevator])
