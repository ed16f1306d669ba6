"""Views of a nonlinear model, linearised about each run's own estimate."""

from functools import cached_property
from typing import NoReturn

import numpy as np

from bdfault.core.models.scales import Scales
from bdfault.core.models.view import Decoupling, View
from bdfault.core.numerics.factors import product, sound_whitener
from bdfault.core.numerics.linalg import Array, eye, mul

_NEARLY_LOST = 1e-6  # the share of its size below which a direction needs the care of a view for one run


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
    def decoupling(self) -> Decoupling:
        p = self.E.shape[-1]
        return Decoupling(self.E, self._regular[0], self.Q, eye(p), np.zeros((p, p)), False)

    @property
    def any_inverse(self) -> Array:
        return self._regular[1]

    @cached_property
    def testable(self) -> Array:
        N, inverse, sigma = self._regular
        taken = self.rows * self.scales.channels
        left = (taken - mul(N, mul(inverse, taken))) / sigma[:, None]
        return np.abs(left).max(-2, initial=0.0) > _NEARLY_LOST**1.5

    @cached_property
    def _regular(self) -> tuple[Array, Array, Array]:
        """``N``, a left inverse of it, and the size of each row."""
        sigma = np.abs(self.rows) @ self.scales.channels
        N, terms = mul(self.C, self.E), mul(np.abs(self.C), np.abs(self.E))
        if not N.shape[-1]:
            return N, N.mT, sigma
        white = N / sigma[:, None]
        reach = (np.abs(self.E) / self.scales.states[:, None]).max(-2)
        least = _NEARLY_LOST * np.maximum((terms / sigma[:, None]).max(-2, initial=0.0), reach)
        W = sound_whitener(mul(white.mT, white), 1 / _NEARLY_LOST)
        if W is None or not (np.abs(white).max(-2, initial=0.0) > least).all():
            raise OneByOne
        return N, mul(W.mT, W, white.mT) / sigma, sigma

    @property
    def _directions(self) -> NoReturn:
        raise OneByOne

    _N = _elimination = best_inverse = _directions
