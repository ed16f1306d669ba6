"""Moves that keep the noise in step with the end of the run.

A verdict such as a touchdown's depends on the noise just before the end. If a drawn parameter decides when that is, the
least change in it puts other noise there, and a chain cannot move. So each move also rotates every series of noise by
the change in the expected end. That is the same move on noise which is counted back from the expected end, and such
noise is as white as any. So the expectation may be rough: it affects how well the chains mix, and not where they lead.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bdfault.core.numerics.linalg import Array

_RUNS_A_TERM = 5
_WORTH_FOLLOWING = 0.5  # the share of the spread in the ends that the fit may leave


def expected_end(drawn: Array, ends: Array) -> Callable[[Array], Array] | None:
    """The end as a quadratic in the drawn parameters, or else a plane. There is none unless they mostly decide it."""
    count = drawn.shape[1] + 1
    pairs = np.triu_indices(count)
    if _RUNS_A_TERM * len(pairs[0]) > len(ends):
        pairs = np.zeros(count, int), np.arange(count)
    if _RUNS_A_TERM * len(pairs[0]) > len(ends) or not np.ptp(ends):
        return None
    middle, spread = drawn.mean(0), drawn.std(0)

    def terms(values: Array) -> Array:
        scaled = np.c_[np.ones(len(values)), (values - middle) / np.where(spread > 0, spread, 1.0)]
        return scaled[:, pairs[0]] * scaled[:, pairs[1]]

    weights = np.linalg.lstsq(terms(drawn), ends)[0]
    left = np.std(terms(drawn) @ weights - ends)
    return (lambda values: terms(values) @ weights) if left < _WORTH_FOLLOWING * ends.std() else None


def rotate(inputs: Array, channels: Sequence[int], before: Array, after: Array) -> None:
    """Move each row's series in place, from one end to another. The ends are shares of the series' length."""
    for series in np.split(inputs, np.cumsum(channels)[:-1], axis=1):
        ticks = series.shape[1]
        steps = (np.rint(ticks * after) - np.rint(ticks * before)) % ticks
        for row in np.flatnonzero(steps):
            series[row] = np.roll(series[row], int(steps[row]))
