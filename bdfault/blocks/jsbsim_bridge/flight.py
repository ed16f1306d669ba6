"""One flight of a JSBSim aircraft, with the inputs and the four states of the linear one."""

import math

import numpy as np

from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe
from bdfault.blocks.jsbsim_bridge.library import FOOT, Undercarriage, quiet, settle, trimmed
from bdfault.core.flight.aircraft import Approach
from bdfault.core.numerics.linalg import Array

_LONGEST_STEP = 1 / 120  # s; JSBSim's own default, for which its aircraft are written
_THROTTLE_GAIN = 0.3  # share of full throttle for each m/s too slow
_BANK_GAIN, _ROLL_GAIN = 2.0, 0.4  # share of full aileron for each rad of bank, and each rad/s of roll


class Flight:
    """A trimmed aircraft at the start of the approach. Unlike an element it holds its state, and cannot go back.

    The caller has the elevator. The throttle holds the airspeed and the ailerons keep the wings level, both from the
    true state.
    """

    def __init__(self, dt: float, airframe: JSBSimAirframe, approach: Approach) -> None:
        fdm = trimmed(airframe.name, airframe.speed, airframe.flaps, approach.glide_degrees, approach.start_height)
        self._steps = math.ceil(dt / _LONGEST_STEP - 1e-9)
        fdm.set_dt(dt / self._steps)
        self.fdm, self._undercarriage, self._elevator = fdm, Undercarriage(fdm), airframe.linearisation()

        self._throttles = [f"fcs/throttle-cmd-norm[{i}]" for i in range(fdm.get_propulsion().get_num_engines())]
        held = self._throttles[0], "fcs/aileron-cmd-norm", "velocities/vt-fps", "attitude/phi-rad"
        self._throttle, self._aileron, self._airspeed, self._bank = (fdm[name] for name in held)
        self._level_pitch = fdm["attitude/theta-rad"] + approach.descent(airframe.speed) / airframe.speed
        self._causes = np.linalg.inv(np.column_stack([airframe.gust_entry(), airframe.matrices()[1][[1, 3], 0]]))

    def state(self) -> Array:
        """Height of the lowest wheel, climb rate, pitch and pitch rate."""
        fdm = self.fdm
        climb, pitch = fdm["velocities/h-dot-fps"] * FOOT, fdm["attitude/theta-rad"] - self._level_pitch
        return np.array([self._undercarriage.clearance(), climb, pitch, fdm["velocities/thetadot-rad_sec"]])

    def advance(self, elevator: float, disturbance: Array) -> Array:
        """The state after one more tick with these inputs held.

        JSBSim takes no force from outside, so the disturbance in (ḧ, θ̈) acts as the vertical wind and the extra
        elevator that cause it in the linear model. A gust comes out as just that wind.
        """
        fdm, (gust, extra) = self.fdm, self._causes @ disturbance
        fdm["atmosphere/gust-down-fps"] = -gust / FOOT
        fdm["fcs/elevator-cmd-norm"] = np.interp(elevator + extra, self._elevator.angles, self._elevator.commands)
        self._hold_speed_and_bank()
        airborne, touch = self._undercarriage.clearance() > 0, None
        with quiet():
            settle(fdm)  # a step integrates before it reads the controls, which would delay them
            for left in reversed(range(self._steps)):
                fdm.run()
                if airborne and self._undercarriage.clearance() <= 0:
                    # The gear's dampers take much of the sink rate within one tick, and would flatter the landing.
                    airborne, touch = False, self.state()
                    touch[0] += min(touch[1], 0.0) * left * fdm.get_delta_t()
        return self.state() if touch is None else touch

    def _hold_speed_and_bank(self) -> None:
        fdm = self.fdm
        slow = (self._airspeed - fdm["velocities/vt-fps"]) * FOOT
        for throttle in self._throttles:
            fdm[throttle] = min(max(self._throttle + _THROTTLE_GAIN * slow, 0.0), 1.0)
        bank, roll = fdm["attitude/phi-rad"] - self._bank, fdm["velocities/p-rad_sec"]
        fdm["fcs/aileron-cmd-norm"] = self._aileron - _BANK_GAIN * bank - _ROLL_GAIN * roll
