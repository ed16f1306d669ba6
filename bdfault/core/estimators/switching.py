"""A filter that starts robust and turns optimal once it has learnt how the disturbance moves.

Volovyk proposes the idea without equations. The rules for identifying, handing over and going back are ours.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bdfault.core.estimators.base import Estimate, combine, report
from bdfault.core.estimators.beliefs import Belief
from bdfault.core.estimators.gaussian import Gaussian
from bdfault.core.estimators.random_walk import Walk, WalkSharpness, default_walk
from bdfault.core.estimators.robust_two_stage import robust_step
from bdfault.core.estimators.two_stage import Stages, TwoStageStep, joint_belief, two_stage_step
from bdfault.core.estimators.unknown_input import DecoupledStep, UnknownInputEstimator, report_decoupled
from bdfault.core.models.model import Model
from bdfault.core.models.view import View
from bdfault.core.numerics import arguments, tree
from bdfault.core.numerics.factors import above, beside, root_of
from bdfault.core.numerics.linalg import Array, apply, eye, mul, sandwich, zeros

_WINDOWS_TO_LEARN = 3  # window means needed before a hand-over
_LONGEST_MEMORY = 10  # window differences that the estimate of Qd averages
_SMOOTHING = 0.9  # of the residual along d, which finds small lasting errors


class Learning(NamedTuple):
    """The identification of ``Qd`` from the means of the robust estimate of ``d`` over successive windows."""

    total: Array
    ticks: Array
    last_mean: Array
    windows: Array
    Qd: Array  # the diagonal


class SwitchingState(NamedTuple):
    robust: Belief  # always runs, so that there is something sound to go back to
    stages: Stages
    learning: Learning
    trend: Array
    optimal: Array


class Switching(UnknownInputEstimator):
    """Robust two-stage while the disturbance is unknown, optimal two-stage once it is identified."""

    linear = False

    def __init__(self, model: Model, *, window: int = 25, false_alarm: float = 1e-4) -> None:
        super().__init__(model)
        self._window = arguments.whole(window, "window", 2)
        chance = arguments.number(false_alarm, "false_alarm", 0, 1, strict=True)
        self._threshold = -ndtri(chance / (4 * max(model.n_disturbances, 1)))  # two signs, two tests a component
        first, p = self._first_view, model.n_disturbances
        F, Qd = np.zeros((model.n_outputs, p)), np.diag(default_walk(model)[:p])
        self._sharpness = WalkSharpness(model, first, first.E, F, Qd, np.zeros_like(first.E))

    def start(self) -> SwitchingState:
        n, p = self.model.n_states, self.model.n_disturbances
        belief, zero = self._prior, np.zeros(p)
        stages = Stages(Gaussian(belief.x, belief.P), Gaussian(zero, zeros(p)), np.zeros((n, p)), zeros(n + p))
        return SwitchingState(
            belief, stages, Learning(zero, np.zeros(1), zero, np.zeros(1), zero), zero, np.array(False)
        )

    def start_extra(self) -> dict[str, Array]:
        return super().start_extra() | {"optimal": np.zeros(1)}

    def about(self, state: SwitchingState) -> tuple[Array, Array | None]:
        return super().about(state.robust)

    def update(self, state: SwitchingState, view: View, y: Array, Bu: Array | float) -> tuple[SwitchingState, Estimate]:
        template, first = self._template
        robust = robust_step(state.robust, view, y, Bu)
        out = report_decoupled(view, robust.belief, robust.stage.residual, robust.stage.gain, robust.stage.d)
        d, out = out.extra["disturbance"], out._replace(extra={**out.extra, "optimal": np.zeros(1)})
        learning = state.learning if view.decoupling.blind else self._learn(state.learning, d)
        stages, trend, stays = state.stages, template.trend, state.optimal

        if state.optimal.any():
            F, Qxd = np.zeros((len(view.C), d.shape[-1])), np.zeros_like(view.E)
            walk = Walk(view.E, F, _matrix(state.learning.Qd), Qxd, *self._sharpness.at(view, view.E, F))
            step = two_stage_step(stages, view, y, Bu, walk)
            trend, contradicted = self._test(step, state.trend)
            stages, stays = step.stages, np.asarray(state.optimal & ~contradicted)
            learning = tree.choose(state.optimal & contradicted, template.learning, learning, template.learning)
            extra = {"disturbance": stages.walk.x, "optimal": np.ones(1)}
            better = report(view, *stages.joined(), step.residual, step.gain, len(view.C), **extra)
            out = combine([better, out], lambda two, one: tree.choose(stays, two[0], two[1], one), first)

        optimal = np.asarray(stays | (learning.windows[..., 0] >= _WINDOWS_TO_LEARN) & (not view.decoupling.blind))
        if optimal.any() and not stays.all():
            stages = tree.choose(stays, stages, _hand_over(robust, view, d, learning.Qd), template.stages)
        return SwitchingState(robust.belief, stages, learning, trend * stays[..., None], optimal), out

    def _learn(self, old: Learning, d: Array) -> Learning:
        """Means of a random walk over L ticks differ with variance 2 L Qd / 3.

        The noise in the means is left in, so ``Qd`` errs on the large side: that costs a little accuracy, where too
        small a value would bring a bias.
        """
        total, ticks = old.total + d, old.ticks + 1
        full = ticks >= self._window
        mean = total / ticks
        sample = 1.5 * (mean - old.last_mean) ** 2 / self._window
        Qd = old.Qd + full * (old.windows > 0) * (sample - old.Qd) / np.clip(old.windows, 1, _LONGEST_MEMORY)
        return Learning(total * ~full, ticks * ~full, np.where(full, mean, old.last_mean), old.windows + full, Qd)

    def _test(self, step: TwoStageStep, trend: Array) -> tuple[Array, Array]:
        """Whether the residual along ``d``, at this tick or smoothed, is too large for the identified model."""
        along = mul(step.gain.W, step.N).mT
        variance = (along * along).sum(-1)
        z = apply(along, apply(step.gain.W, step.residual)) / np.sqrt(np.where(variance > 0, variance, np.inf))
        trend = _SMOOTHING * trend + np.sqrt(1 - _SMOOTHING**2) * z
        return trend, (np.maximum(np.abs(z), np.abs(trend)) > self._threshold).any(-1)


def _hand_over(robust: DecoupledStep, view: View, d: Array, Qd: Array) -> Stages:
    """The two stages that hold just what the robust filter knows, so that the estimate does not jump."""
    (belief, stage, link), basis, n = robust, view.decoupling.basis, len(view.A)
    doubt = view.decoupling.unresolved + _matrix(Qd)
    cross = np.zeros_like(view.E) if belief.rooted else mul(link, stage.P_d, basis.T)
    joint = joint_belief(belief, Gaussian(d, sandwich(basis, stage.P_d) + doubt), cross)
    if belief.rooted:
        known = above(link[..., :n, :], mul(basis, link[..., n:, :]))
        joint = Belief.from_root(joint.x, beside(known, above(np.zeros_like(view.E), root_of(doubt))))
    return Stages.of(joint, n)


def _matrix(variances: Array) -> Array:
    return np.multiply(eye(variances.shape[-1]), variances[..., None], order="F")
