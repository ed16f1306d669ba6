"""FUNCTION blocks that are not marked."""

import itertools
import math
import random
import time
from typing import NamedTuple

import numpy as np
import pytest

import bdfault
from tests.engines.loops import assert_engines_agree

K = np.array([[1.0, 2, 3], [0, 1, 4], [5, 6, 0]])
RNG, SEEN, TOTAL = np.random.default_rng(0), [], np.zeros(3)


class Pair(NamedTuple):
    first: float
    second: float

    @property
    def product(self):
        return self.first * self.second


class Turn:
    def __init__(self, angle):
        self.cos = np.cos(angle)


class Counted:
    def __init__(self):
        SEEN.append(self)


class Shaky(NamedTuple):
    value: float

    def __neg__(self):
        return RNG.normal()


def fed(bd, function, **options):
    noise = bd.NOISE(bd.clock(0.1), 1.0, inputs=[bd.CONSTANT(np.zeros(3))])
    return {"out": bd.FUNCTION(function, name="f", inputs=[noise], **options)}


@pytest.mark.parametrize(
    "function",
    [
        lambda v: v[0] * v[1],
        lambda v: K @ v,
        lambda v: v - v.mean(),
        lambda v: v[::-1],
        lambda v: Pair(*v[:2]).product * Turn(v[2]).cos,
        lambda v: v / len(v),
        lambda v: np.linalg.norm(v),
        lambda v: np.sort(v),
        lambda v: v if v[0] > 0 else -2 * v,
        lambda v: math.atan2(v[0], v[1]),
        lambda v: 1.0 * ((float(v[0]) > 0) + (float(v[1]) > 0)),
    ],
)
def test_it_agrees_with_as_many_runs_as_the_signal_is_wide(bd, function):
    assert_engines_agree(bd, 1, 3, watch=fed(bd, function), self_check=False)


def test_it_is_called_once_for_all_runs_where_it_can_be(bd, monkeypatch):
    watch, calls = fed(bd, lambda v: np.tanh(v[0]) * v[1]), itertools.count()
    kind, output = type(watch["out"]), type(watch["out"]).output
    monkeypatch.setattr(kind, "output", lambda *given: (next(calls), output(*given))[1])
    bdfault.campaign(bd, 1, 500, watch=watch, self_check=False)
    assert next(calls) < 300


def rare_latch():
    tripped = False

    def function(v):
        nonlocal tripped
        tripped = tripped or v[0] > 1e9
        return 1.0 * tripped

    return function


def summing(v):
    return np.add(TOTAL, v, out=TOTAL).copy()


def in_place(v):
    v *= 2
    return v


@pytest.mark.parametrize(
    ("function", "why"),
    [
        (lambda v: v * (np.random.rand() > 1e-6), "random"),
        (lambda v: v * random.gauss(0, 1), "random"),
        (lambda v: v * RNG.normal(), "random"),
        (lambda v: 1.0 * len(SEEN) if v[0] < 1e9 else SEEN.append(v), "between calls"),
        (lambda v: v * time.time(), "between calls"),
        (lambda v: v if v[0] < 1e9 else Counted(), "between calls"),
        (lambda v: v if v[0] < 1e9 else -Shaky(v[0]), "random"),
        (rare_latch(), "between calls"),
        (summing, "between calls"),
        (in_place, "changes its input"),
        (lambda v: max(v[0], 0), "several types"),
    ],
)
def test_what_is_not_pure_is_declined(bd, function, why):
    with pytest.raises(ValueError, match=f"the batch engine cannot run .*'f'.*{why}"):
        bdfault.campaign(bd, 1, 3, watch=fed(bd, function), engine="batch")


def test_a_fallback_says_its_cure_and_its_time(bd, caplog):
    watch = fed(bd, lambda v, memory: memory.setdefault("first", v[0]), persistent=True)
    assert bdfault.campaign(bd, 10, 10, watch=watch).case().engine == "bdsim"
    assert "pass it round through a ZOH" in caplog.text and "The 10 runs will take about" in caplog.text
