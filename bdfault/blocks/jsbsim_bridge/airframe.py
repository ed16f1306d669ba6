"""The four-state linear model of a JSBSim aircraft, from which the estimator, the guidance and the pilot work."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bdfault.blocks.jsbsim_bridge.library import KNOT, Fdm, library, quiet, settle, trimmed
from bdfault.core.flight.aircraft import Airframe, Approach
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array

# At a light aircraft's speed this takes as long as the standard approach, so that a scenario's onset, which is in
# seconds, meets the same stage of the landing. The aim is firm, as on a softer one it floats in ground effect.
_APPROACH = Approach(glide_degrees=3.0, start_height=36.0, flare_height=5.0, sink=0.9)
_CLEAR_OF_GROUND = 100.0  # m; the model is taken here, where there is no ground effect


class Linearisation(NamedTuple):
    """``d(α, q)/dt = A (α, q) + B u`` about the trim, and the command that gives each elevator angle ``u``."""

    A: Array
    B: Array
    angles: Array
    commands: Array


@dataclass(frozen=True)
class JSBSimAirframe(Airframe):
    """One of JSBSim's aircraft, trimmed at ``knots`` with ``flaps`` from 0 to 1, as a linear ``Airframe``.

    The model is the short-period part of JSBSim's own linearisation, so it takes the speed as constant. Elevator and
    pitch count from the trim, the pitch so that it equals the path's angle in a steady glide. The five constants of
    ``Airframe`` are worked out from the model. The default ``effort_scale`` suits the c172p.
    """

    name: str = "c172p"
    knots: float = 70.0
    flaps: float = 0.33
    sensor_sigma: tuple[float, ...] = field(default=Airframe.sensor_sigma, kw_only=True)
    process_sigma: tuple[float, ...] = field(default=Airframe.process_sigma, kw_only=True)
    effort_scale: float = field(default=100.0, kw_only=True)
    speed: float = field(init=False)
    damping: float = field(init=False)
    time_constant: float = field(init=False)
    path_lag: float = field(init=False)
    elevator_gain: float = field(init=False)
    version: str = field(init=False)  # JSBSim's, so that a campaign does not resume on another release's results

    def __post_init__(self) -> None:
        knots, flaps = arguments.positive(self.knots, "knots"), arguments.number(self.flaps, "flaps", 0, 1)
        vars(self).update(name=str(self.name), knots=knots, flaps=flaps, speed=knots * KNOT)
        A, B, *_ = self.linearisation()
        stiffness, zero = np.linalg.det(A), A[1, 0] * B[0] / B[1] - A[0, 0]
        if not min(stiffness, zero, -np.trace(A), B[1]) > 0:
            raise ValueError(f"{self.name!r} is not stable in pitch at {knots:g} kt: change knots, or the aircraft")
        vars(self).update(
            damping=float(-np.trace(A) / 2 / math.sqrt(stiffness)),
            time_constant=1 / math.sqrt(stiffness),
            path_lag=float(1 / zero),
            elevator_gain=float(B[1] * zero / stiffness),
            version=library().__version__,
        )
        super().__post_init__()

    def linearisation(self) -> Linearisation:
        return _linearise(self.name, self.speed, self.flaps)

    def usual_approach(self) -> Approach:
        return _APPROACH

    def matrices(self) -> tuple[Array, Array, Array]:
        """The short period in our states, by ``α = θ − ḣ / V`` and ``ḧ = V (q − α̇)``."""
        (A, B, *_), V = self.linearisation(), self.speed
        into = np.array([[0, -1 / V, 1, 0], [0, 0, 0, 1]])  # (α, q) from the state
        back = np.array([[0, 0], [-V, 0], [0, 0], [0, 1]])  # the state's rate from (α̇, q̇)
        kinematics = np.array([[0, 1, 0, 0], [0, 0, 0, V], [0, 0, 0, 1], [0, 0, 0, 0]])
        return kinematics + back @ A @ into, back @ B[:, None], super().matrices()[2]


@functools.lru_cache(maxsize=32)
def _linearise(name: str, speed: float, flaps: float) -> Linearisation:
    """It takes seconds, as JSBSim brings the engine to a steady state for each difference."""
    condition = name, speed, flaps, _APPROACH.glide_degrees, _CLEAR_OF_GROUND
    with quiet():
        fdm = trimmed(*condition)
        if not fdm.get_propulsion().get_num_engines():
            raise ValueError(f"{name!r} has no engine to hold its speed: choose a powered aircraft, such as 'c172p'")
        travel = np.linspace(1, -1, 21) - fdm["fcs/pitch-trim-cmd-norm"]  # nose down to nose up
        at_trim, nudged, *positions = (_elevator_for(fdm, command) for command in (0.0, 1e-4, *travel))
        angles = at_trim - np.array(positions)  # JSBSim counts the elevator positive for nose down
        if not (np.diff(angles) > 0).all():
            raise ValueError(
                f"the elevator of {name!r} does not follow the stick directly, as it has an actuator or a flight "
                "computer: choose an aircraft with plain controls, such as 'c172p'"
            )
        full = library().FGLinearization(trimmed(*condition))  # on an aircraft of its own, which it leaves with dt = 0
    kept = [full.x_names.index(state) for state in ("Alpha", "Q")]
    B = full.input_matrix[kept, full.u_names.index("DeCmd")] * 1e-4 / (at_trim - nudged)
    return Linearisation(np.array(full.system_matrix[np.ix_(kept, kept)]), B, angles, travel)


def _elevator_for(fdm: Fdm, command: float) -> float:
    fdm["fcs/elevator-cmd-norm"] = command
    settle(fdm)
    return fdm["fcs/elevator-pos-rad"]
