"""The estimators. They share their leading ports, so swapping one for another changes one word."""

from collections.abc import Sequence
from typing import Any, Unpack

from bdsim.components import Clock
from numpy.typing import ArrayLike

from bdfault.blocks._estimator import EstimatorBlock, EstimatorOptions
from bdfault.core.estimators import base
from bdfault.core.models.model import Model


class WalkOptions(EstimatorOptions, total=False):
    Qd: ArrayLike | None
    Pd0: ArrayLike | None
    Qxd: ArrayLike | None
    Qf: ArrayLike | None
    Pf0: ArrayLike | None


class PublishedOptions(EstimatorOptions, total=False):
    as_published: bool


class SwitchingOptions(EstimatorOptions, total=False):
    window: int
    false_alarm: float


class ChainOptions(EstimatorOptions, total=False):
    priors: ArrayLike | None
    transitions: ArrayLike | None


class PseudoBayesOptions(ChainOptions, total=False):
    scales: ArrayLike
    per_channel: bool
    means: ArrayLike | None


class AdaptiveOptions(EstimatorOptions, total=False):
    scales: ArrayLike
    grid: int | ArrayLike
    forgetting: float


class GatedOptions(EstimatorOptions, total=False):
    probability: float
    patience: int


class ImmOptions(ChainOptions, total=False):
    models: Sequence[Model] | None


class EkfOptions(EstimatorOptions, total=False):
    iterations: int


class UkfOptions(EstimatorOptions, total=False):
    alpha: float
    beta: float
    kappa: float


class Estimator(EstimatorBlock):
    """Any estimator by its name, a registered one too, with that estimator's options as keywords.

    :param method: a name from ``bdfault.ESTIMATORS``, defaults to 'kalman'
    """

    def __init__(
        self, clock: Clock, model: Model, method: str | type[base.Estimator] = "kalman", **options: Any
    ) -> None:
        self.setup(clock, model, method, options)


class Ideal(EstimatorBlock):
    """The true state, sampled and held. Wire x to its first input, and it closes a loop on the true state.

    In another estimator's place, wire the measurement to ``y`` as usual. The block then takes the true state from the
    SENSOR or PLANT behind that measurement, and passes over all noise, faults and lost samples.

    :input x: the true state
    """

    method = "ideal"
    inlabels = ("x", "u")


class Kalman(EstimatorBlock):
    """The Kalman filter."""

    method = "kalman"


class EKF(EstimatorBlock):
    """The extended Kalman filter. On a linear model it is the Kalman filter.

    :param iterations: passes of the update, each with the measurement linearised about the result of the last,
        defaults to 1
    """

    method = "ekf"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[EkfOptions]) -> None:
        self.setup(clock, model, self.method, options)


class UKF(EstimatorBlock):
    """The unscented Kalman filter. On a linear model it is the Kalman filter.

    :param alpha: the sigma points lie alpha √(n + kappa) sigmas from the estimate, defaults to 1
    :param beta: the weight of the curvature in the covariance, where 2 suits a Gaussian, defaults to 2
    :param kappa: see alpha, defaults to 0
    """

    method = "ukf"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[UkfOptions]) -> None:
        self.setup(clock, model, self.method, options)


class Augmented_Kalman(EstimatorBlock):
    """A Kalman filter that carries the disturbance and sensor biases as random-walk states.

    :output disturbance: the estimate of d[k], if the model has E
    :output fault: the estimate of f[k], if the model has F
    :param Qd: the covariance of the disturbance's step; by default scaled to what the sensors notice
    :param Pd0: the covariance of the initial disturbance; by default wide
    :param Qxd: the covariance between w and the disturbance's step; by default zero
    :param Qf: like Qd, for the sensor biases along F
    :param Pf0: like Pd0, for the sensor biases along F
    """

    method = "augmented"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[WalkOptions]) -> None:
        self.setup(clock, model, self.method, options)


class Two_Stage_Kalman(EstimatorBlock):
    """The optimal two-stage filter: the augmented filter's estimate from two small filters.

    :output disturbance: the estimate of d[k], if the model has E
    :output fault: the estimate of f[k], if the model has F
    :param Qd: the covariance of the disturbance's step; by default scaled to what the sensors notice
    :param Pd0: the covariance of the initial disturbance; by default wide
    :param Qxd: the covariance between w and the disturbance's step; by default zero
    :param Qf: like Qd, for the sensor biases along F
    :param Pf0: like Pd0, for the sensor biases along F
    """

    method = "two_stage"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[WalkOptions]) -> None:
        self.setup(clock, model, self.method, options)


class Kitanidis(EstimatorBlock):
    """Kitanidis's filter, whose error does not depend on the disturbance.

    :output disturbance: the estimate of d[k-1], if the model has E
    """

    method = "kitanidis"


class Robust_Two_Stage(EstimatorBlock):
    """The robust two-stage filter, which equals Kitanidis's.

    :output disturbance: the estimate of d[k-1], if the model has E
    """

    method = "robust_two_stage"


class Switching_Two_Stage(EstimatorBlock):
    """Robust two-stage until the disturbance is identified, then optimal two-stage until that is contradicted.

    :output disturbance: the estimate of d, if the model has E
    :output optimal: 1 while the optimal filter is in charge
    :param window: ticks over which the disturbance is averaged to identify it, defaults to 25
    :param false_alarm: the chance at each tick of going back without cause, defaults to 1e-4
    """

    method = "switching"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[SwitchingOptions]) -> None:
        self.setup(clock, model, self.method, options)


class Absorbing_Kalman(EstimatorBlock):
    """The absorbing Kalman filter.

    :output disturbance: the estimate of d[k-1], if the model has E
    :param as_published: keep the printed recursion, whose covariance is wrong, defaults to False
    """

    method = "absorbing"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[PublishedOptions]) -> None:
        self.setup(clock, model, self.method, options)


class Decoupled_Observer(EstimatorBlock):
    """The decoupled observer in O'Reilly's form.

    :output disturbance: the estimate of d[k-1], if the model has E
    :param as_published: keep the printed recursion, whose covariance is wrong, defaults to False
    """

    method = "observer"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[PublishedOptions]) -> None:
        self.setup(clock, model, self.method, options)


class Pseudo_Bayes(EstimatorBlock):
    """The pseudo-Bayes filter, which weighs hypotheses about the size of the measurement noise.

    :output fault_probability: the probability of any hypothesis but the first; for each channel with ``per_channel``
    :output posterior: the probability of each hypothesis
    :param scales: each hypothesis's noise sigma as a multiple of the model's, defaults to [1, 25]
    :param priors: each hypothesis's probability; by default 0.8 for the first, and the rest shared equally
    :param transitions: a Markov matrix, with a row for the last tick's hypothesis; by default the ticks are independent
    :param per_channel: judge each channel apart, so that a bad one does not discredit the others, defaults to False
    :param means: each hypothesis's mean error in the model's sigmas, for errors that lean one way; by default zero
    """

    method = "pseudo_bayes"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[PseudoBayesOptions]) -> None:
        self.setup(clock, model, self.method, options)


class Adaptive_Bayes(EstimatorBlock):
    """The pseudo-Bayes filter that learns the probability q of a healthy sample.

    :output fault_probability: the probability that this sample is anomalous
    :output q: the mean of q
    :output density: the density of q on the grid
    :param scales: the healthy and the anomalous sigma as multiples of the model's, defaults to [1, 25]
    :param grid: the number of equal cells over 0 to 1, or the values of q, defaults to 50
    :param forgetting: the power to which the density is raised at each tick, below 1 to follow a changing q, defaults
        to 1
    """

    method = "adaptive_bayes"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[AdaptiveOptions]) -> None:
        self.setup(clock, model, self.method, options)


class Gated_Kalman(EstimatorBlock):
    """A Kalman filter that drops each channel's sample when it is too far from the prediction.

    :output rejected: 1 for each channel that was dropped
    :param probability: the chance that a healthy sample passes, defaults to 0.999
    :param patience: rejections in a row after which the filter begins to doubt itself, defaults to 40
    """

    method = "gated"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[GatedOptions]) -> None:
        self.setup(clock, model, self.method, options)


class IMM(EstimatorBlock):
    """The interacting multiple model filter.

    :output posterior: the probability of each mode
    :param models: a model for each mode; by default quiet, disturbed and outlier
    :param priors: each mode's probability at tick 0; by default equal
    :param transitions: a Markov matrix, with a row for the last tick's mode; for given models, each by default stays 95
        times in 100
    """

    method = "imm"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[ImmOptions]) -> None:
        self.setup(clock, model, self.method, options)


class FaultTolerantOptions(EstimatorOptions, total=False):
    false_alarm: float
    risk: float
    tolerance: float
    correlation: float


class Fault_Tolerant(EstimatorBlock):
    """Follows disturbances, sets outliers aside, excludes a faulty sensor until it recovers, and bounds its error.

    :output health: each channel's probability of being free of a lasting fault
    :output excluded: 1 for each channel that is out of use
    :output outlier: 1 for each channel whose sample was set aside
    :output disturbance: the estimate of d[k-1], if the model has E
    :output misfit: 1 while no single sensor explains the residuals, so that the model is in doubt
    :output protection: a bound on each state's error whichever one sensor is lying, and 1e30 during a misfit
    :param false_alarm: the chance at one tick that healthy sensors fail the tests, defaults to 1e-6
    :param risk: the chance at one tick that a state's error is beyond its protection level, defaults to 1e-6
    :param tolerance: how many times its stated sigma a healthy sensor's noise may be, defaults to 2
    :param correlation: how closely a healthy sensor's noise may follow its last sample, defaults to 0.8
    """

    method = "fault_tolerant"

    def __init__(self, clock: Clock, model: Model, **options: Unpack[FaultTolerantOptions]) -> None:
        self.setup(clock, model, self.method, options)
