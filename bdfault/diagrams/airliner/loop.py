"""The airliner's closed loop: aircraft, sensors, faults, estimator and autoland."""

import dataclasses
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from bdfault.diagrams import parts
from bdfault.diagrams.airliner import airframe, signals
from bdfault.diagrams.airliner.airframe import DT as DT
from bdfault.diagrams.airliner.autoland import autoland
from bdfault.diagrams.airliner.conditions import dispersion
from bdfault.diagrams.airliner.navigation import known_inputs, navigation_model
from bdfault.diagrams.airliner.sensors import AIDS, CHANNELS, aircraft_model
from bdfault.diagrams.catalogue import Tuning
from bdfault.diagrams.scenarios import Part, Stage
from bdfault.engines.simulator import Diagram

_BASELINES = Tuning((2.0,), (0.01,), (0.1,))  # the best that benchmarks/tune_airliner.py finds


def wire(
    bd: Diagram,
    estimator: parts.Choice,
    options: dict[str, Any] | None,
    pilot: Part | None,
    wind: Part,
    faults: Sequence[Part],
    actuator: Sequence[Part],
    *,
    noise: bool,
    seed: int,
    scopes: bool,
) -> None:
    """Add it all to an empty diagram. Without noise, the conditions are not drawn either."""
    clock, model, navigation = bd.clock(DT), aircraft_model(), navigation_model()
    stage = Stage(bd, clock, model, cast(Any, None), cast(Any, None), noise, seed)
    conditions = dispersion()._asdict() if noise else None
    plane = bd.PLANT(clock, model, airframe.start, noise=False, params=conditions, name="aircraft")
    truth = bd.FUNCTION(_truth, nout=4, name="truth", inputs=[plane])
    true_state, true_inertial, briefing, wheels = (truth[port] for port in range(4))
    bd.connect(wheels, bd.TOUCHDOWN_6DOF(clock, name="touchdown")[0])

    filt = parts.estimator_block(dataclasses.replace(stage, model=navigation), estimator, options, _BASELINES, True)
    if ideal := parts.reads_state(filt):  # no sensor can matter, so there are none
        y, inertial = true_state, true_inertial
        bd.connect(bd.CONSTANT(np.zeros(navigation.n_inputs)), filt[1])
    else:
        y, inertial = _sensors(stage, plane, faults, true_state, filt)
        bd.connect(bd.FUNCTION(known_inputs, nin=3, name="strapdown", inputs=[inertial, briefing, filt[0]]), filt[1])
    bd.connect(y, filt[0])

    # The plant has feedthrough, so whatever comes back to it is held first, as the estimate is.
    held = bd.ZOH(clock, x0=np.zeros(13), name="held", inputs=[bd.MUX(2, inputs=[inertial, briefing])])
    flyer = parts.made(stage, pilot or (lambda s: s.bd.CONTROLLER(s.clock, autoland())), "pilot")
    bd.connect(bd.MUX(2, inputs=[filt[0], held]), flyer[0])
    air, state = parts.made(stage, wind, "wind"), None
    if air.nin or actuator:
        state = bd.ZOH(clock, x0=navigation.x0, name="held_truth", inputs=[true_state])[0]
    if air.nin:
        bd.connect(state, air[0])
    bd.connect(parts.chained(stage, flyer[0], actuator, state)[0], plane[0])
    unit_noise = _white(stage, 3, "gusts", noise), _white(stage, 2, "beam_noise", noise and not ideal)
    bd.connect(bd.MUX(3, inputs=[air[0], *unit_noise]), plane[1])
    if scopes:
        parts.add_scopes(stage, true_state, y, filt[0], bd.INDEX([2], inputs=[flyer[0]]))


def _truth(x: Any) -> list[Any]:
    flight = airframe.Flight(s := airframe.State(*x))
    groups = signals.navigation(flight), signals.inertial(s), signals.briefing(s), signals.wheels(flight)
    return [np.array(group) for group in groups]


def _white(stage: Stage, width: int, name: str, on: bool) -> Any:
    zeros = stage.bd.CONSTANT(np.zeros(width))
    return stage.bd.NOISE(stage.clock, 1.0, seed=stage.seed, name=name, inputs=[zeros])[0] if on else zeros[0]


def _sensors(stage: Stage, plane: Any, faults: Sequence[Part], true_state: Any, filt: Any) -> tuple[Any, Any]:
    """The samples of the aids and of the inertial unit, after the faults. The estimator is told which are new."""
    bd, aids = stage.bd, list(range(len(AIDS)))
    sensor = bd.SENSOR(stage.clock, stage.model, stage.noise, stage.seed, name="sensor", inputs=[plane])
    y, valid = parts.chained(stage, sensor[0], faults, true_state)
    _, _, periods, latencies = zip(*CHANNELS.values(), strict=True)
    given = [y] if valid is None else [y, valid]
    bus = bd.SENSOR_CHANNEL(stage.clock, periods, latencies, validity=valid is not None, name="bus", inputs=given)
    if parts.takes_validity(filt):
        bd.connect(bd.INDEX(aids, inputs=[bus.valid]), filt.valid)
    inertial = bd.INDEX(list(range(len(AIDS), len(CHANNELS))), name="inertial", inputs=[bus[0]])
    return bd.INDEX(aids, name="aids", inputs=[bus[0]])[0], inertial[0]
