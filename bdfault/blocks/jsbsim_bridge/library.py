"""Getting a trimmed aircraft out of JSBSim, with nothing printed, no file written and no socket opened."""

import contextlib
import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from bdfault.core.numerics.arguments import known_name

FOOT, KNOT = 0.3048, 1852 / 3600  # in metres, and in m/s

Fdm = Any  # a jsbsim.FGFDMExec: its properties are read and set by subscript

_FULL_TRIM = 1


def library() -> Any:
    """The ``jsbsim`` module."""
    try:
        import jsbsim
    except ImportError as error:
        raise ValueError(
            'this aircraft needs JSBSim: install it with pip install jsbsim, or bdfault as pip install ".[jsbsim]"'
        ) from error
    if not hasattr(jsbsim, "set_logger"):  # older releases cannot be silenced, and 1.2.0 does not trim the c172p
        raise ValueError(f"this aircraft needs JSBSim 1.3 or later, not {jsbsim.__version__}: pip install -U jsbsim")
    return jsbsim


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Keep JSBSim's banner and reports off stdout, and leave its settings as they were."""
    jsbsim = library()
    base = jsbsim.FGJSBBase()
    level, logger = base.debug_lvl, jsbsim.get_logger()
    base.debug_lvl = 0
    jsbsim.set_logger(jsbsim.FGLogger())  # the base class discards what it is given
    try:
        yield
    finally:
        base.debug_lvl = level
        jsbsim.set_logger(logger)


def trimmed(name: str, speed: float, flaps: float, glide_degrees: float, height: float) -> Fdm:
    """The aircraft in steady descent, at this speed over the ground in m/s and with its wheels at this height."""
    jsbsim = library()
    _require_self_contained(name, jsbsim.get_default_root_dir())
    with quiet():
        fdm = jsbsim.FGFDMExec(None)
        fdm.disable_output()
        if hasattr(fdm, "disable_input"):  # 1.3.0 has none
            fdm.disable_input()
        try:
            if not fdm.load_model(name):
                raise ValueError(f"JSBSim cannot load {name!r}: choose another aircraft, such as 'c172p'")
            fdm["fcs/flap-cmd-norm"] = flaps
            centre = height
            for _ in range(2):  # the first pass finds how far the wheels hang below the centre of gravity
                fdm["ic/h-agl-ft"] = centre / FOOT
                fdm["ic/vt-fps"] = speed / math.cos(math.radians(glide_degrees)) / FOOT
                fdm["ic/gamma-deg"] = -glide_degrees
                fdm.run_ic()
                fdm["propulsion/set-running"] = -1  # all engines
                fdm.do_trim(_FULL_TRIM)
                centre += height - Undercarriage(fdm).clearance()
        except jsbsim.BaseError as error:
            raise ValueError(
                f"JSBSim cannot trim {name!r} at {speed / KNOT:g} kt with flaps {flaps:g} on a {glide_degrees:g}° path "
                f"({str(error).strip()}): change knots, flaps, the approach's glide_degrees, or the aircraft"
            ) from error
    return fdm


def settle(fdm: Fdm) -> None:
    """Bring control surfaces and forces up to date with the commands, without moving the aircraft."""
    fdm.suspend_integration()
    fdm.run()
    fdm.resume_integration()


class Undercarriage:
    """The points at which an aircraft can touch the ground: wheels, skids and wing tips."""

    def __init__(self, fdm: Fdm) -> None:
        manager = fdm.get_property_manager()
        units = [f"{kind}/unit[{i}]" for i in range(int(fdm["gear/num-units"])) for kind in ("gear", "contact")]
        units = [unit for unit in units if manager.hasNode(f"{unit}/AGL-ft")]
        self._points = [[manager.get_node(f"{unit}/{what}-ft") for what in ("AGL", "compression")] for unit in units]

    def clearance(self) -> float:
        """The height of the lowest, in metres. JSBSim stops a height at zero, and counts on in the compression."""
        return FOOT * min(above.get_double_value() or -below.get_double_value() for above, below in self._points)


@functools.cache
def _require_self_contained(name: str, root: str) -> None:
    """Disabling input and output stops their traffic, but ``run_ic`` still opens what an aircraft declares."""
    folder = Path(root, "aircraft")
    known_name(name, sorted(p.name for p in folder.iterdir() if (p / f"{p.name}.xml").is_file()), "JSBSim aircraft")
    if any(part.tag in ("input", "output") for part in ElementTree.parse(folder / name / f"{name}.xml").getroot()):
        raise ValueError(
            f"JSBSim's {name!r} declares a socket or a log file, which JSBSim would open even with input and output "
            "disabled: choose an aircraft that declares none, such as 'c172p'"
        )
