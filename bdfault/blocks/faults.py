"""Faults that go in line on any signal, a sensor's or an actuator's, and chain."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack

from bdsim.components import Clock
from numpy.typing import ArrayLike

from bdfault.blocks._base import Ports
from bdfault.blocks._fault import FaultBlock, FaultOptions
from bdfault.core.elements import faults, sensor
from bdfault.core.elements.element import Element
from bdfault.core.numerics.linalg import Array


class Bias_Fault(FaultBlock):
    """Adds a constant.

    :param size: the constant
    """

    effect = faults.Bias
    per_run = (*FaultBlock.per_run, "size")

    def __init__(self, clock: Clock, size: ArrayLike, **options: Unpack[FaultOptions]) -> None:
        super().__init__(clock, {"size": size}, options)


class Drift_Fault(FaultBlock):
    """Adds an error that grows from the onset.

    :param rate: its growth, in units per second
    """

    effect = faults.Drift
    per_run = (*FaultBlock.per_run, "rate")

    def __init__(self, clock: Clock, rate: ArrayLike, **options: Unpack[FaultOptions]) -> None:
        super().__init__(clock, {"rate": rate}, options)


class Gain_Fault(FaultBlock):
    """Scales the signal: a loss of effectiveness, or a sign reversal.

    :param gain: the factor, such as 0.5 or -1
    """

    effect = faults.Gain
    per_run = (*FaultBlock.per_run, "gain")

    def __init__(self, clock: Clock, gain: ArrayLike, **options: Unpack[FaultOptions]) -> None:
        super().__init__(clock, {"gain": gain}, options)


class Stuck_Fault(FaultBlock):
    """Freezes the signal at its last value or at a constant.

    :param value: the constant; by default the last value before the onset
    """

    effect = faults.Stuck
    freezes = True
    per_run = (*FaultBlock.per_run, "value")

    def __init__(self, clock: Clock, value: ArrayLike | None = None, **options: Unpack[FaultOptions]) -> None:
        super().__init__(clock, {"value": value}, options)


class Dropout_Fault(FaultBlock):
    """Loses samples, all of them or at random. The last value is held, and ``valid`` tells the estimator.

    :input valid_in: which channels are valid so far, with ``validity``
    :output valid: 0 for each channel whose sample is lost or was not valid, else 1
    :param probability: the chance that a sample is lost, defaults to 1
    :param validity: whether there is a ``valid_in`` port, defaults to False
    :param seed: the seed of the random numbers, defaults to 0
    """

    effect = faults.Dropout
    element_kind = faults.DropoutFault
    freezes = True
    lasting = False
    nout = 3
    outlabels = ("out", "active", "valid")
    per_run = (*FaultBlock.per_run, "probability")

    def __init__(
        self,
        clock: Clock,
        probability: ArrayLike = 1.0,
        validity: bool = False,
        seed: int = 0,
        **options: Unpack[FaultOptions],
    ) -> None:
        super().__init__(clock, {"probability": probability, "validity": validity, "seed": seed}, options)

    def inputs(self, settings: dict[str, Any]) -> Ports:
        return super().inputs(settings) | ({"valid_in": None} if settings["validity"] else {})

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        if settings["validity"]:
            sensor.require_matching_validity(widths[0], widths[-1])
        return super().build(settings, widths)


class Outlier_Fault(FaultBlock):
    """Adds large noise to some samples, independently or in Markov bursts.

    :param sigma: the standard deviation of what is added
    :param probability: the share of samples that are hit, defaults to 0.2
    :param burst: the mean length of a burst in samples; by default the samples are independent
    :param seed: the seed of the random numbers, defaults to 0
    """

    effect = faults.Outliers
    lasting = False
    per_run = (*FaultBlock.per_run, "sigma", "probability", "burst")

    def __init__(
        self,
        clock: Clock,
        sigma: ArrayLike,
        probability: ArrayLike = 0.2,
        burst: ArrayLike | None = None,
        seed: int = 0,
        **options: Unpack[FaultOptions],
    ) -> None:
        super().__init__(clock, {"sigma": sigma, "probability": probability, "burst": burst, "seed": seed}, options)


class Noise_Fault(FaultBlock):
    """Adds white noise.

    A campaign scores it as a fault from its onset. For noise that is no fault, use NOISE.

    :param sigma: its standard deviation
    :param seed: the seed of the random numbers, defaults to 0
    """

    effect = faults.Outliers
    per_run = (*FaultBlock.per_run, "sigma")

    def __init__(self, clock: Clock, sigma: ArrayLike, seed: int = 0, **options: Unpack[FaultOptions]) -> None:
        super().__init__(clock, {"sigma": sigma, "seed": seed}, options)


class Oscillation_Fault(FaultBlock):
    """Adds a sine that starts at the onset.

    :param amplitude: its amplitude
    :param frequency: its frequency in Hz
    """

    effect = faults.Oscillation
    per_run = (*FaultBlock.per_run, "amplitude", "frequency")

    def __init__(
        self, clock: Clock, amplitude: ArrayLike, frequency: ArrayLike, **options: Unpack[FaultOptions]
    ) -> None:
        super().__init__(clock, {"amplitude": amplitude, "frequency": frequency}, options)


class Delay_Fault(FaultBlock):
    """Delays the signal.

    :param delay: seconds, a multiple of the clock's period
    """

    effect = faults.Delay

    def __init__(self, clock: Clock, delay: ArrayLike, **options: Unpack[FaultOptions]) -> None:
        super().__init__(clock, {"delay": delay}, options)


class Saturation_Fault(FaultBlock):
    """Clips the signal.

    :param low: the lower limit; by default none
    :param high: the upper limit; by default none
    """

    effect = faults.Saturation
    per_run = (*FaultBlock.per_run, "low", "high")

    def __init__(
        self, clock: Clock, low: ArrayLike | None = None, high: ArrayLike | None = None, **options: Unpack[FaultOptions]
    ) -> None:
        super().__init__(clock, {"low": low, "high": high}, options)


class Dead_Zone_Fault(FaultBlock):
    """Swallows values near zero, and moves the others towards it.

    :param size: half the width of the zone
    """

    effect = faults.DeadZone
    per_run = (*FaultBlock.per_run, "size")

    def __init__(self, clock: Clock, size: ArrayLike, **options: Unpack[FaultOptions]) -> None:
        super().__init__(clock, {"size": size}, options)


class Custom_Fault(FaultBlock):
    """Applies your own function, or adds a recorded error.

    :param function: ``function(values, elapsed)`` gives the chosen channels' faulty values, ``elapsed`` seconds after
        the onset
    :param errors: or a recorded error to add, with a row for each time and a column for each chosen channel
    :param times: the rows' seconds after the onset, between which the error is interpolated; by default one row a tick
    """

    effect = faults.Custom

    def __init__(
        self,
        clock: Clock,
        function: Callable[[Array, float], ArrayLike] | None = None,
        errors: ArrayLike | None = None,
        times: ArrayLike | None = None,
        **options: Unpack[FaultOptions],
    ) -> None:
        super().__init__(clock, {"function": function, "errors": errors, "times": times}, options)
