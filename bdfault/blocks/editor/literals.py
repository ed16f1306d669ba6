"""Clocks, models and other objects from the numbers, names and dicts that a ``.bd`` file can hold."""

import ast
import functools
import inspect
import math
import numbers
import typing
from collections.abc import Callable
from typing import Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.components import Clock

from bdfault.blocks import _bdsim
from bdfault.blocks._base import require_clock
from bdfault.blocks.jsbsim_bridge.airframe import JSBSimAirframe
from bdfault.core.flight.aircraft import Airframe, Approach
from bdfault.core.flight.touchdown import Limits
from bdfault.core.models.model import Model
from bdfault.core.numerics import arguments
from bdfault.core.offline.series import is_models
from bdfault.logs.models import load_model
from bdfault.logs.reading import read_log

STANDARD_AIRCRAFT = "aircraft"

#: What may stand for each parameter that is an object in Python.
FORMS = {
    "clock": "a period in seconds; blocks with the same period share one clock",
    "model": f"``{STANDARD_AIRCRAFT}``, ``c172p``, the path of a TOML model file, or a dict of Model's arguments",
    "models": "a list of dicts of Model's arguments, or of quoted paths",
    "airframe": "``c172p``, or a dict of Airframe's arguments, or of JSBSimAirframe's with ``name``",
    "approach": "a dict of Approach's arguments",
    "limits": "a dict of the arguments of Limits",
    "log": "a dict of read_log's arguments",
    "system": "a dict with num and den, or with A, B, C and D, and with dt if it is discrete",
    "function": "``=lambda values, elapsed: ...``",
}


def accept_text(block: Any) -> None:
    """Let a block's class take keywords as ``bdsim.bdload`` passes them: in ``FORMS``, and with the editor's own."""
    construct = block.__init__

    @functools.wraps(construct)
    def __init__(self: Any, *positional: Any, nin: int | None = None, **keywords: Any) -> None:
        if not positional:  # as bdload calls it
            keywords |= _dict(_parsed(keywords.pop("options", None) or {}, "options"), "options")
            _require_filled(construct, keywords)
        if "clock" in keywords:
            keywords["clock"] = _clock(keywords["clock"], keywords.get("bd"))
        for name in _READERS.keys() & keywords.keys():
            if isinstance(keywords[name], str | dict | list):
                dt = require_clock(positional[0] if positional else keywords.get("clock"))
                kind = typing.get_type_hints(construct).get(name)
                keywords[name] = _READERS[name](_parsed(keywords[name], name), dt, kind)
        clock = positional[0] if positional else keywords.get("clock")
        keywords = {name: _for_block(value, clock) for name, value in keywords.items()}
        construct(self, *(_for_block(value, clock) for value in positional), **keywords)
        if nin not in (None, self.nin):
            ports = ", ".join(_bdsim.port_names(self, outputs=False)) or "none"
            raise ValueError(
                f"{self.name!r} is drawn with {nin} input(s), but its settings give it {self.nin} ({ports}): "
                f"set its nin to {self.nin}, and wire them in that order"
            )

    block.__init__ = __init__


def _for_block(value: Any, clock: Any) -> Any:
    """An argument with its models on the block's clock, and with NaN for what is masked."""
    if is_models(value):
        return [_for_block(model, clock) for model in value]
    if not isinstance(value, Model):
        return arguments.unmasked(value) if isinstance(value, list | tuple | np.ndarray) else value
    if value.feedthrough == "current" and value.D is not None:
        raise ValueError(
            "the model has feedthrough='current', but a block's D acts on the input held before the sample, since a "
            "loop finds u[k] from y[k]: use model.replace(feedthrough='previous'), or bdfault.estimate or replay"
        )
    return value.discretised(require_clock(clock)) if value.continuous else value


def _require_filled(construct: Callable[..., None], keywords: dict[str, Any]) -> None:
    """The editor saves an empty field as ``None``, even where there is no default."""
    for name, parameter in inspect.signature(construct).parameters.items():
        if parameter.default is parameter.empty and keywords.get(name, ...) is None:
            whose = f" of {keywords['name']!r}" if keywords.get("name") else ""
            raise ValueError(f"{name}{whose} has no default: give it a value")


def _clock(value: Any, bd: BlockDiagram | None) -> Any:
    if isinstance(value, Clock) or bd is None:
        return value
    if not isinstance(value, numbers.Real):
        raise ValueError(f"clock must be a period in seconds, such as 0.025, or from bd.clock(dt), not {value!r:.60}")
    period = arguments.positive(value, "the clock's period in seconds")
    same = (clock for clock in bd.clocklist if not clock.offset and math.isclose(clock.T, period))
    return next(same, None) or bd.clock(period)


def _model(value: Any, dt: float) -> Any:
    if value == STANDARD_AIRCRAFT:
        return Airframe().model(dt)
    if value == "c172p":
        return JSBSimAirframe(value).model(dt)
    if isinstance(value, str):
        if not value.lower().endswith(".toml"):
            arguments.known_name(value, [STANDARD_AIRCRAFT, "c172p", "a path that ends in .toml", "a dict"], "model")
        return load_model(value)
    if isinstance(value, dict) and value and value.keys() <= {"airframe", "approach"}:
        approach = _made(Approach, value["approach"], "approach") if "approach" in value else None
        return _airframe(value.get("airframe", {}), Airframe).model(dt, approach)
    return _made(Model, {"dt": dt} | value, "model") if isinstance(value, dict) else value


def _airframe(value: Any, kind: Any) -> Airframe:
    given = _dict({"name": value} if isinstance(value, str) else value, "airframe")
    jsbsim = "name" in given or JSBSimAirframe in typing.get_args(kind)
    given = {key: tuple(item) if isinstance(item, list) else item for key, item in given.items()}
    return _made(JSBSimAirframe if jsbsim else Airframe, given, "airframe")


# Each takes the value, the clock's period and the parameter's annotation.
_READERS: dict[str, Callable[[Any, float, Any], Any]] = {
    "model": lambda value, dt, _: _model(value, dt),
    "models": lambda value, dt, _: [_model(each, dt) for each in value] if isinstance(value, list) else value,
    "airframe": lambda value, _, kind: _airframe(value, kind),
    "approach": lambda value, *_: _made(Approach, value, "approach"),
    "limits": lambda value, *_: _made(Limits, value, "limits"),
    "system": lambda value, *_: value,
    "log": lambda value, *_: _made(read_log, value, "log"),
}


def _parsed(value: Any, name: str) -> Any:
    """A dict or a list from its text, which bdload leaves alone where it may not or cannot evaluate it."""
    if not (isinstance(value, str) and value.lstrip().startswith(("{", "["))):
        return value
    try:
        return ast.literal_eval(value.strip())
    except (ValueError, TypeError, SyntaxError, RecursionError):
        raise ValueError(
            f"cannot read {name} from {value!r:.80}: write quoted keys and plain numbers, as in {{'key': [1, 0.5]}}"
        ) from None


def _dict(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} is {value!r:.60}, but must be a dict of arguments, such as {{'key': value}}")
    return value


def _made(make: Callable[..., Any], value: Any, name: str) -> Any:
    given, parameters = _dict(value, name), inspect.signature(make).parameters
    for key in given:
        arguments.known_name(key, parameters, f"key of {name}")
    if lacking := [key for key, each in parameters.items() if each.default is each.empty and key not in given]:
        raise ValueError(f"the dict for {name} lacks {' and '.join(lacking)}: add {'them' if lacking[1:] else 'it'}")
    return make(**given)
