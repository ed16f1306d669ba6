"""What PLANT and SENSOR share: a nonlinear model's parameters are settings of the block."""

from collections.abc import Mapping
from typing import Any, Unpack

from bdsim.components import Clock

from bdfault.blocks._base import BlockOptions, ElementBlock
from bdfault.core.models.model import require_model
from bdfault.core.numerics.arguments import is_real, known_name

# What a block or its settings hold besides its class's attributes.
_TAKEN = ("model", "x0", "noise", "seed", "dt", "element", "settings", "u", "d", "x", "y")


class ModelledBlock(ElementBlock):
    """Each numeric parameter is a setting, which is ``None`` while it has the model's value.

    One whose name the block needs for itself, such as ``d`` or ``name``, is called ``params.d``.
    """

    element: Any

    def __init__(
        self, clock: Clock, settings: dict[str, Any], given: Any = None, **blockargs: Unpack[BlockOptions]
    ) -> None:
        params = require_model(settings["model"]).params
        numeric = [name for name, value in params.items() if isinstance(name, str) and is_real(value)]
        self._params = {f"params.{n}" if n in _TAKEN or hasattr(type(self), n) else n: n for n in numeric}
        vars(self)["per_run"] = (*self.per_run, *self._params)
        if not isinstance(given, Mapping | None):
            raise ValueError("params must be a dict, from the names of the model's parameters to their values")
        for name in given or ():
            if not numeric:
                raise ValueError(f"the model has no numeric parameter such as {name!r}: only a control.nlsys has any")
            known_name(name, numeric, "parameter of the model")
        own = {key: (given or {}).get(name) for key, name in self._params.items()}
        super().__init__(clock, settings | own, **blockargs)

    def numbers(self) -> dict[str, Any]:
        """All that decides its output, under the names by which a batch can give each run its own."""
        own = self.element.numbers() | {name: self.settings[name] for name in ("noise", "seed")}
        params = dict(self.settings["model"].params) | self.changed_params(self.settings)
        return own | {key: params.pop(name) for key, name in self._params.items()} | {"params": params}

    @property
    def takes_present_d(self) -> bool:
        return self.settings["model"].H is not None

    def changed_params(self, settings: dict[str, Any]) -> dict[str, Any]:
        return {name: settings[key] for key, name in self._params.items() if settings[key] is not None}
