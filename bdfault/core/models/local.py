"""Views of a nonlinear model, linearised about each run's own estimate."""

from functools import cached_property
from typing import NoReturn

import numpy as np

from bdfault.core.models.scales import Scales
from bdfault.core.models.view import View
from bdfault.core.numerics.factors import product
from bdfault.core.numerics.linalg import Array


class OneByOne(Exception):
    """These runs cannot be stepped as a stack."""


def local_view(usual: View, A: Array, C: Array, E: Array) -> View:
    """The view at the operating point with other ``A``, ``C`` and ``E``, which may have an axis of runs."""
    return (LocalView if A.ndim == C.ndim == 2 else StackView)(usual, A, C, E)


class LocalView(View):
    """It keeps the channels, the noise and the natural units of the view at the operating point."""

    _usual: View

    def __init__(self, usual: View, A: Array, C: Array, E: Array) -> None:
        own = ("_reject_faults", "_first", "changing", "Q", "R", "F", "channels", "_rows", "_back")
        vars(self).update({name: vars(usual).get(name) for name in own}, _feeds_through=False, _usual=usual)
        self.whole, self.A, self.E = usual.whole._replace(A=A, C=C, E=E), A, E
        self.C = C if self._rows is None else product(self._rows, C, 1e-13)

    @cached_property
    def scales(self) -> Scales:
        return (self._first or self._usual).scales


class StackView(LocalView):
    """``A``, ``C`` and ``E`` differ between runs. It decouples only where every run's sensors plainly see all of d."""

    @cached_property
    def testable(self) -> Array:
        if self._regular is None:
            return np.asarray(self.rows.any(0)) if not self.E.size else self._elimination
        return self._shares_left > 1e-9

    @cached_property
    def resolves_poorly(self) -> bool:
        return bool(self.E.size) and super().resolves_poorly

    @cached_property
    def _disturbance_scales(self) -> NoReturn:
        raise OneByOne

    @cached_property
    def _elimination(self) -> NoReturn:
        raise OneByOne
