"""A bank of filters that each tolerate outliers and disturbances, and of which each but the first suspects a sensor.

A member's state is ``[x; d; ḃ; b]``. The disturbance ``d`` is a random walk whose pace is learnt. ``b`` is the bias
of the suspected channel in sigmas, and ``ḃ`` its drift in one tick. The members of all runs form one flat stack,
member after member.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bdfault.core.estimators import gaussian
from bdfault.core.estimators.fault_tolerant.explanation import find_jumps, run_up, set_outliers_aside
from bdfault.core.estimators.gaussian import Gaussian
from bdfault.core.estimators.random_walk import with_zeros
from bdfault.core.models.model import Model
from bdfault.core.models.structure import channel_variances, noticeable
from bdfault.core.models.view import View
from bdfault.core.numerics.linalg import (
    Array,
    apply,
    diagonal,
    eye,
    log_determinant,
    mul,
    outer,
    sandwich,
    symmetric,
    whitener,
)
from bdfault.core.numerics.tree import pick

FAULT_PRIOR = np.diag([0.02, 0.5]) ** 2  # of a new suspect's (ḃ, b)
_FAULT_STEP = np.diag([0.001, 0.03]) ** 2  # of their random walk
_DRIFT_AFTER_JUMP = 0.05**2

_PACE_HORIZON = 16  # ticks within which the slowest allowed disturbance would be noticed
_PACE_LEARNING = 0.1
_FASTEST_PACE = 1e10  # times the slowest

# Multiples of a variance.
_UNKNOWN = 1e8  # for what may have any size
_IGNORED = 1e24  # for a channel that must not count
_FINEST = 1e-10  # of S in R, that a jump may bring about
_LARGEST_PUSH = 1e11  # of a jump in d; times 100, it leaves R three digits in S
_STIFF = 1e6  # of R in S, above which the short form of the update loses digits

# The kinds of jump, as rows of what jumps: the disturbance, the suspect's bias, or the whole state.
_JUMPS = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 1]], dtype=float)
_ALERTS = np.array([[1, 0, 0], [0, 0, 0], [1, 0, 0], [1, 0, 1]], dtype=float)  # what each kind puts on alert
# A jump, like a wide prior, leaves the filter open, and the sample that it then swallows may be an outlier. So for a
# while it is alert, and the way back is cheaper by this share.
_ALERT_DISCOUNT = np.array([0.9, 0.0, 0.7])
_CALMING = np.array([0.88, 0.0, 0.97])


class Members(NamedTuple):
    x: Array
    P: Array
    pace: Array  # the variance of d's step
    debt: Array  # see explanation.run_up
    alert: Array  # from 1 to 0, for each thing that can jump


class Outcome(NamedTuple):
    members: Members
    cost: Array  # −2 log likelihood of what no disturbance could explain in this sample
    prior: Gaussian
    outlier: Array


class _Matrices(NamedTuple):
    A: Array
    Q: Array
    spread: Array  # turns the pace into its share of Q
    C: Array
    own: Array  # for each member, the column of C for b
    R: Array
    N: Array  # the directions in y of the disturbance, each one sigma long
    yardstick: Array  # each channel's variance


class SuspectBank:
    def __init__(self, model: Model, suspects: Array) -> None:
        self._model, self.suspects = model, suspects
        n, p = model.n_states, model.n_disturbances
        self._d, self._size = slice(n, n + p), n + p + 2
        self._slowest = noticeable(model.at(1), _PACE_HORIZON)[:p] / _PACE_HORIZON
        self._abrupt = noticeable(model.at(1), 1)[:p]
        first = model.at(1)
        usual = np.r_[(model.P0 + first.Q + sandwich(first.E, np.diag(self._abrupt))).diagonal(), self._abrupt]
        self._usual = np.where(usual > 0, usual, 1.0)
        # A bias is priced like a disturbance, so that where either could explain a jump, later samples decide.
        jump = 12.0 + 6.0 * max(p, 1)
        self._prices = np.array([jump if p else 1e9, jump, jump + 27.0])

    def start(self) -> Members:
        model, first = self._model, self._model.at(1)
        x = np.r_[model.x0, np.zeros(self._size - model.n_states)]
        P = block_diag(model.P0, np.diag(self._abrupt), FAULT_PRIOR)
        wide = (sandwich(first.C, model.P0).diagonal() > 10 * channel_variances(first)).any()
        one = Members(x, P, self._slowest, np.zeros(model.n_outputs), _ALERTS[-1] * wide)
        return Members(*(np.repeat(leaf[None], len(self.suspects) + 1, axis=0) for leaf in one))

    def step(self, members: Members, view: View, y: Array, Bu: Array | float, ignored: Array) -> Outcome:
        """``y``, ``Bu`` and ``ignored`` have a row for each filter of the flat stack."""
        M = _matrices(view, self)
        own = np.repeat(M.own.T, len(y) // len(M.own), axis=1).T
        x, P = gaussian.predict(Gaussian(members.x, members.P), M.A, with_zeros(Bu, self._size), M.Q)
        P += apply(M.spread, members.pace).reshape(P.shape, order="F")
        r, added = (y - apply(M.C, x) - own * x[:, -1:]) * ~ignored, ignored * (_IGNORED * M.yardstick)

        PCt, CPCt = _project(P, M.C, own)
        W = whitener(_plus_diagonal(CPCt + M.R, added))
        weight = mul(W.mT, W)
        fit = set_outliers_aside(weight, r)

        def widened(rows: Array) -> tuple[Array, Array]:
            wide = self._widen(P[rows], view, r[rows], own[rows], diagonal(CPCt)[rows], M.yardstick)
            return wide, _plus_diagonal(_project(wide, M.C, own[rows, None])[1] + M.R, added[rows, None])

        debt, alert = members.debt[:, view.channels], members.alert * _CALMING
        prices = apply(_JUMPS, self._prices * (1 - alert * _ALERT_DISCOUNT))
        if (jumps := find_jumps(fit, debt, prices, widened, r)) is not None:
            rows = jumps.rows
            P[rows], debt[rows], alert[rows] = jumps.P, jumps.debt, np.maximum(alert[rows], _ALERTS[jumps.kind])
            PCt[rows], CPCt[rows] = _project(jumps.P, M.C, own[rows])
            W[rows] = jumped = whitener(_plus_diagonal(CPCt[rows] + M.R, added[rows]))
            weight[rows] = mul(jumped.mT, jumped)
            fit.inflation[rows], fit.z[rows] = jumps.fit.inflation, jumps.fit.z
        cost = log_determinant(W) + _cost_whatever_the_disturbance(weight, M.N, r)

        added += fit.inflation
        if (rows := np.flatnonzero(fit.inflation.any(-1))).size:
            W[rows] = whitener(_plus_diagonal(pick(CPCt, rows) + M.R, pick(added, rows)))
        root = mul(PCt, W.mT)
        if (diagonal(CPCt) > _STIFF * M.R.diagonal()).any():
            C, R = M.C + outer(own, eye(self._size)[-1]), _plus_diagonal(M.R + np.zeros_like(CPCt), added)
            after = gaussian.correct(Gaussian(x, P), mul(root, W), C, R, r)
        else:
            learnt = mul(root, root.mT)
            after = Gaussian(x + apply(root, apply(W, r)), symmetric(np.subtract(P, learnt, out=learnt)))

        pace = self._learn_pace(members.pace, (after.x - x)[:, self._d], (root[:, self._d] ** 2).sum(-1))
        debts = members.debt.copy(order="F")
        debts[:, view.channels] = run_up(debt, fit.z)
        return Outcome(Members(*after, pace, debts, alert), cost, Gaussian(x, P), fit.inflation > 0)

    def residual(self, prior: Gaussian, view: View, y: Array, ignored: Array) -> tuple[Array, Array]:
        """The residual and its weight for a prediction of the state alone, as if no channel had a bias."""
        M = _matrices(view, self)
        W = whitener(_plus_diagonal(sandwich(view.C, prior.P) + M.R, ignored * (_IGNORED * M.yardstick)))
        return y - apply(view.C, prior.x), mul(W.mT, W) * outer(~ignored, ~ignored)

    def _learn_pace(self, pace: Array, moved: Array, expected: Array) -> Array:
        """Raise the variance of d's step where its estimate moves more than expected, and lower it where less."""
        surprise = np.minimum((moved**2 + 1e-300) / (expected + 1e-300), 10.0)
        return np.clip(pace * (1 + _PACE_LEARNING * (surprise - 1)), self._slowest, _FASTEST_PACE * self._slowest)

    def _widen(self, P: Array, view: View, r: Array, own: Array, seen: Array, yardstick: Array) -> Array:
        """``P`` after each kind of jump, each made large enough to take up this residual."""
        abrupt = 100.0 * np.diag(self._abrupt)
        push = block_diag(sandwich(view.E, abrupt), abrupt, np.zeros((2, 2)))
        growth = np.zeros((len(P), 3, *P.shape[1:]))
        growth[:, 0] = push * np.minimum((r * r / yardstick).max(-1), _LARGEST_PUSH)[:, None, None]
        growth[:, 1, -1, -1] = 4.0 * np.minimum(((r * own / yardstick) ** 2).sum(-1), 1 / _FINEST)
        growth[:, 1, -2, -2] = _DRIFT_AFTER_JUMP
        # Any wider, and R would be lost in the rounding of S, or a state that is not seen would grow without bound.
        room = 1.0 / (np.c_[seen / yardstick, diagonal(P)[:, :-2] / self._usual].max(-1) * _FINEST + 1e-300)
        factor = np.minimum(4.0 * (r * r / (seen + _FINEST * yardstick)).max(-1), room)
        growth[:, 2, :-2, :-2] = P[:, :-2, :-2] * factor[:, None, None]
        return P[:, None] + np.einsum("kc,rcij->rkij", _JUMPS, growth)


def _cost_whatever_the_disturbance(weight: Array, N: Array, r: Array) -> Array:
    """Members are judged as if ``d`` were arbitrary, so that following it badly never counts against a sensor."""
    if not N.size:
        return set_outliers_aside(weight, r).cost
    along = mul(N.T, weight)
    root = whitener(mul(along, N) + eye(N.shape[1]) / _UNKNOWN)
    G = mul(root.mT, root)
    # The second term takes out what the finite prior leaves of d, which for a huge residual would still count.
    left = weight - mul(along.mT, mul(G + mul(G, G) / _UNKNOWN, along))
    return log_determinant(root) + set_outliers_aside(left, r).cost


def _project(P: Array, C: Array, own: Array) -> tuple[Array, Array]:
    """``P Cᵀ`` and ``C P Cᵀ``, where each filter has its own last column of ``C``."""
    PCt = mul(P, C.T)
    PCt += outer(P[..., -1], own)
    CPCt = mul(C, PCt)
    CPCt += outer(own, PCt[..., -1, :])
    return PCt, CPCt


@lru_cache(maxsize=256)
def _matrices(view: View, bank: SuspectBank) -> _Matrices:
    (n, p), m = view.E.shape, len(view.C)
    A = np.eye(n + p + 2)
    A[:n, : n + p], A[-1, -2] = np.hstack([view.A, view.E]), 1.0
    entry = np.vstack([view.E, np.eye(p), np.zeros((2, p))])
    yardstick = channel_variances(view.whole)[view.channels]

    def one_sigma_long(directions: Array) -> Array:
        lengths = np.sqrt((directions**2 / yardstick[:, None]).sum(0))
        return directions / np.where(lengths > 0, lengths, np.inf)

    F = one_sigma_long(view.F)
    return _Matrices(
        A=A,
        Q=block_diag(view.Q, np.zeros((p, p)), _FAULT_STEP),
        spread=(entry[:, None] * entry).reshape(len(A) ** 2, p),
        C=np.hstack([view.C, np.zeros((m, p + 2))]),
        own=(np.r_[-1, bank.suspects][:, None] == view.channels) * np.sqrt(yardstick),
        R=view.R + _UNKNOWN * F @ F.T,
        N=one_sigma_long(view.C @ view.E),
        yardstick=yardstick,
    )


def _plus_diagonal(S: Array, added: Array) -> Array:
    """``S``, changed in place."""
    np.einsum("...ii->...i", S)[...] += added
    return S
