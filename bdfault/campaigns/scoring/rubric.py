"""Finding what there is to score in a diagram: its estimator and the truth, its touchdown, its faults and monitors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block
from bdsim.components import Clock

from bdfault import blocks
from bdfault.blocks import _bdsim
from bdfault.blocks._fault import FaultBlock
from bdfault.campaigns.scoring.scorer import Rubric
from bdfault.core.elements import sensor
from bdfault.core.estimators.ideal import Ideal
from bdfault.core.estimators.registry import ESTIMATORS
from bdfault.core.numerics import arguments
from bdfault.engines.signals import Signal, find_block, find_signal, row_clock

_ALARMS = ("alarm", "isolated", "excluded")  # the ports that make a block a monitor


def read_rubric(
    bd: BlockDiagram, watch: Mapping[str, str], limits: Mapping[str, Any], scored: str | None, truth: str | None
) -> tuple[Rubric, dict[str, Signal], Clock]:
    """The rubric of a compiled diagram, the signals that it needs, and the clock of the rows."""
    signals = {f"watch:{name}": find_signal(bd, what) for name, what in watch.items()}
    widths = {name: _width(signals[f"watch:{name}"]) for name in watch}
    bounds = {}
    for name, pair in limits.items():
        width = widths[arguments.known_name(name, widths, "watched signal in limits")]
        if not isinstance(pair, tuple | list) or len(pair) != 2 or all(side is None for side in pair):
            raise ValueError(f"limits[{name!r}] must be (low, high), with None for the one side that has no limit")
        bounds[name] = sensor.limits(pair[0], pair[1], width)

    estimator, states, residual = _estimator(bd, scored), 0, False
    path = list(estimator.measurement_path()) if estimator else []
    if estimator is not None:
        if residual := not isinstance(estimator.element.estimator, Ideal):
            signals |= _outputs(estimator, "nis", "dof")
        sensed = next((block for block in path if isinstance(block, blocks.Sensor)), None) if residual else estimator
        true = find_signal(bd, truth) if truth else _bdsim.feeders(sensed)[0] if sensed else None
        if true is not None and _width(true) == estimator.model.n_states:
            states = estimator.model.n_states
            signals |= {"truth": true} | _outputs(estimator, "estimate", "covariance")
        elif truth:
            raise ValueError(f"truth {truth!r} must have the {estimator.model.n_states} states of {estimator.name!r}")

    touchdown = next((block for block in bd.blocklist if isinstance(block, blocks.Touchdown)), None)
    if touchdown is not None:
        signals |= _outputs(touchdown, "landed", "distance", "sink")

    faults, monitors, winds, channels = {}, [], [], estimator.element.estimator.n_channels if estimator else 1
    for block in bd.blocklist:
        ports, name = _bdsim.port_names(block, outputs=True), str(block.name)
        if isinstance(block, FaultBlock):
            signals[f"fault:{name}"] = block, ports.index("active")
            on_measurement = block in path and _width((block, 0)) == channels
            flags = np.isin(np.arange(channels), block.element.channels) if on_measurement else np.ones(channels, bool)
            faults[name] = flags & block.lasting
        elif isinstance(block, blocks.Disturbance):
            signals[f"wind:{name}"] = block, 0
            winds.append(name)
        elif (alarms := [ports.index(p) for p in _ALARMS if p in ports]) and _width((block, alarms[0])) in (
            1,
            channels,
        ):
            signals[f"alarm:{name}"] = block, alarms[0]
            monitors.append(name)

    clock = row_clock(bd, signals.values())
    landing = touchdown.limits if touchdown is not None else None
    method = next(
        (name for name, kind in ESTIMATORS.items() if estimator and type(estimator.element.estimator) is kind), None
    )
    rubric = Rubric(clock.T, states, residual, landing, widths, bounds, faults, tuple(monitors), tuple(winds), method)
    return rubric, signals, clock


def _estimator(bd: BlockDiagram, scored: str | None) -> Any:
    if scored is None:  # IDEAL is often just a sample-and-hold beside the real one
        found = [block for block in bd.blocklist if isinstance(block, blocks.EstimatorBlock)]
        return min(found, key=lambda b: (b.name != "estimator", isinstance(b.element.estimator, Ideal)), default=None)
    if not isinstance(block := find_block(bd, scored), blocks.EstimatorBlock):
        raise ValueError(f"scored must name an estimator block, and {scored!r} is none")
    return block


def _outputs(block: Block, *names: str) -> dict[str, Signal]:
    return {name: (block, _bdsim.port_names(block, outputs=True).index(name)) for name in names}


def _width(signal: Signal) -> int:
    value = signal[0].outport_value(signal[1])
    array = arguments.real_array(value, f"the output of {signal[0].name!r}", finite=False)
    if array.size != max(array.shape, default=1):
        raise ValueError(f"a campaign watches numbers and vectors, but {signal[0].name!r} gives shape {array.shape}")
    return array.size
