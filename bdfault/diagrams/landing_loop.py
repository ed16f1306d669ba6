"""The landing: aircraft, sensors, faults, estimator, guidance and pilot in one closed loop."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bdfault.core.estimators.base import Estimator
from bdfault.core.flight.aircraft import Airframe, Approach, flight
from bdfault.diagrams.catalogue import named_aircraft, scenario_named, tuning_for
from bdfault.diagrams.parts import add_scopes, chained, estimator_block, made, reads_state, takes_validity
from bdfault.diagrams.scenarios import Part, Stage
from bdfault.engines.simulator import Diagram, Simulator, simulator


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
    ``aircraft`` is ``"discrete"``, ``"continuous"``, JSBSim's nonlinear ``"c172p"``, its ``"c172p-linear"`` model, or
    the six-degree-of-freedom ``"airliner"``, which needs ``AIRLINER_SECONDS`` and draws its own mass, wind and runway.
    To swap a part, pass a function that takes a :class:`Stage` and returns a block with that part's ports::

        landing(faults=[lambda s: s.bd.BIAS_FAULT(s.clock, 2.0, channels=4, onset=5.0)])

    ``wind`` and ``faults`` replace the scenario's. ``actuator`` is a chain of blocks after the pilot, of which the
    estimator knows nothing. A ``trigger`` port gets the true state, and ``options`` go to the estimator.
    """
    _, events = scenario_named(scenario, aircraft)
    bd = (sim or simulator()).blockdiagram(name="landing")
    if wind is None and faults is None and not actuator:
        vars(bd)["about"] = events.summary
    wind, faults = wind or events.wind, events.faults if faults is None else faults
    if aircraft == "airliner":
        from bdfault.diagrams.airliner import loop as airliner  # which takes a second to import python-control

        if airframe is not None or approach is not None or dt not in (0.025, airliner.DT):
            raise ValueError(
                f"the airliner has its own airframe, approach and dt of {airliner.DT} s: leave those out, and set "
                "parameters such as 'aircraft:mass' in a campaign's grid"
            )
        airliner.wire(bd, estimator, options, pilot, wind, faults, actuator, noise=noise, seed=seed, scopes=scopes)
        return bd

    if not callable(aircraft):
        aircraft, airframe = named_aircraft(aircraft, airframe)
    frame, path = flight(airframe, approach).values()
    stage = Stage(bd, bd.clock(dt), frame.model(dt, path), frame, path, noise, seed)

    plane = made(stage, aircraft, "aircraft")
    air = made(stage, wind, "wind")
    sensor = bd.SENSOR(stage.clock, stage.model, noise=noise, seed=seed, name="sensor")
    bd.connect(plane[0], sensor[0], bd.TOUCHDOWN(stage.clock, frame, path, name="touchdown")[0])
    bd.connect(air[0], plane[1])
    if air.nin:
        bd.connect(plane[0], air[0])

    y, valid = chained(stage, sensor[0], faults, plane[0])
    filt = estimator_block(stage, estimator, options, tuning_for(frame), valid is not None)
    bd.connect(plane[0] if reads_state(filt) else y, filt[0])
    if takes_validity(filt):
        bd.connect(valid or bd.CONSTANT(np.ones(stage.model.n_outputs))[0], filt.valid)

    guidance = bd.FLARE_GUIDANCE(stage.clock, frame, path, name="guidance")
    flyer = made(stage, pilot or (lambda s: s.bd.PILOT(s.clock, s.airframe)), "pilot")
    bd.connect(filt[0], guidance[0], flyer[0])
    bd.connect(guidance[0], flyer[1])
    bd.connect(flyer[0], filt[1])
    bd.connect(chained(stage, flyer[0], actuator, plane[0], hold=True)[0], plane[0])
    if scopes:
        add_scopes(stage, plane[0], y, filt[0], flyer[0])
    return bd
