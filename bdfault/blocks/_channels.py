"""Settings that choose channels, by their names or their numbers."""

import ast
import contextlib
import itertools
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from bdfault.blocks import _bdsim, _naming
from bdfault.blocks._base import ElementBlock
from bdfault.core.numerics import arguments
from bdfault.core.numerics.linalg import Array

Channels = int | str | Sequence[int | str] | None


class ChoosingBlock(ElementBlock):
    """A block that acts on some channels of an input. Names are looked up each time that the diagram compiles."""

    #: Each setting that chooses channels, and the input whose channels they are.
    choosers: ClassVar[dict[str, int]] = {"channels": 0}
    _labels: list[list[_naming.Labels]] | None = None  # of each input, once it is wired

    def chosen(self, settings: dict[str, Any], widths: Sequence[int], setting: str = "channels") -> Array:
        port, keys = self.choosers[setting], _keys(settings[setting])
        labels = None if self._labels is None else self._labels[port]
        if labels is None:
            return arguments.channel_indices(_stand_ins(keys), widths[port], setting)
        if isinstance(keys, list):
            where = f"the signal from {self.sources[port].name!r}"
            keys = [_naming.position(key, labels, where) if isinstance(key, str) else key for key in keys]
        try:
            return arguments.channel_indices(keys, widths[port], setting)
        except ValueError as error:
            named = next((each for each in labels if all(label.given for label in each)), None)
            if named is None:
                raise
            raise ValueError(f"{error}. Their names are: {', '.join(label.name for label in named)}") from None

    def least_width(self, value: Any, setting: str = "channels") -> int:
        """That of the narrowest signal that could have these channels."""
        return int(np.clip(arguments.real_array(_stand_ins(_keys(value)), setting).max(initial=0), 0, 1e6)) + 1

    def guess_widths(self, settings: dict[str, Any]) -> list[int]:
        widths = super().guess_widths(settings)
        return widths if settings["channels"] is None else [self.least_width(settings["channels"])] * len(widths)

    def check(self) -> None:
        self._labels = None
        super().check()

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | {name: self.settings[name] for name in self.choosers}

    def _param_value(self, name: str) -> Any:
        """``--set`` reads a text as the kind of value that it finds here, and would refuse a name for a number."""
        return None if name in self.choosers else super()._param_value(name)

    def _fit_to(self, inputs: list[Any]) -> None:
        self._labels = [_naming.all_labels(source) for source in _bdsim.feeders(self)]
        super()._fit_to(inputs)


def _keys(value: Any) -> Any:
    """A list if there is a name in it. A text is a name, or several names or numbers from a file or a flag."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            return np.array(value.replace(",", " ").split(), float)
        with contextlib.suppress(ValueError, SyntaxError, TypeError):
            if isinstance(written := ast.literal_eval(value.strip()), str | list | tuple):
                return _keys([written] if isinstance(written, str) else written)
        return [int(part) if part.strip().isdecimal() else part.strip() for part in value.split(",")]
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(items := np.array(value, object)) == 1:
        if any(isinstance(item, str) for item in items):
            return [str(item) if isinstance(item, str) else item for item in items]
        return value if isinstance(value, np.ndarray) else tuple(value)
    return value


def _stand_ins(keys: Any) -> Any:
    """Numbers for the names, by which the other settings can be checked before the block is wired."""
    if not isinstance(keys, list):
        return keys
    free = (number for number in itertools.count() if number not in keys)
    return [next(free) if isinstance(key, str) else key for key in keys]
