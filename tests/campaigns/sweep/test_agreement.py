"""A sweep's runs are those of the same fault wired by hand."""

import functools
import warnings

import numpy as np
import pytest
from scipy.stats import uniform

import bdfault
from bdfault import SweptFault
from bdfault.campaigns.sweep.kinds import KINDS
from tests.campaigns.sweep.loops import LIMITS, T, column, sweep, tank
from tests.support import close

BY_HAND = {
    "bias": ("BIAS_FAULT", 4.0),
    "drift": ("DRIFT_FAULT", -2.0),
    "gain": ("GAIN_FAULT", -9.0),
    "stuck": ("STUCK_FAULT",),
    "hardover": ("STUCK_FAULT", 3.0),
    "noise": ("NOISE_FAULT", 2.0),
    "outliers": ("OUTLIER_FAULT", 9.0),
    "oscillation": ("OSCILLATION_FAULT", 2.0, 0.7),
    "delay": ("DELAY_FAULT", 0.3),
    "saturation": ("SATURATION_FAULT", -0.02, 0.02),
    "dead_zone": ("DEAD_ZONE_FAULT", 0.1),
    "dropout": ("DROPOUT_FAULT", 0.5),
}
SIZES = {kind: None if len(spec) == 1 else spec[-1 if kind == "saturation" else 1] for kind, spec in BY_HAND.items()}
COLUMNS = ("unsafe", "level.min", "level.max", "level.final")


def by_hand(kind, channel, estimator="kalman", onset=1.0, spec=None, **options):
    block, *arguments = spec or BY_HAND[kind]

    def fault(bd, clock):
        return getattr(bd, block)(clock, *arguments, channels=channel, onset=onset, name=f"swept {kind} on {channel}")

    build = functools.partial(tank, estimator, **{"actuator" if channel == "pump" else "sensor": fault})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the estimator is not told of a lost command
        return bdfault.campaign(build, T, 4, limits=LIMITS, self_check=False, **options).case()


@functools.cache
def everything():
    faults = [
        SweptFault(kind, size and [size, 2 * size], **({"frequency": 0.7} if kind == "oscillation" else {}))
        for kind, size in SIZES.items()
    ]
    return sweep(faults=faults, channels=["b", "pump"], onset=1.0, seed=3, self_check=True)


@pytest.mark.parametrize("channel", ["b", "pump"])
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_agrees_run_for_run(kind, channel):
    hand = by_hand(kind, channel, seed=3)
    for name in COLUMNS:
        close(column(everything(), name, channel=channel, kind=kind, size=SIZES[kind]), hand[name])


def test_cells_share_batches():
    assert len(everything().summary()) == 46
    assert [case["engine"] for case in everything()._manifest["cases"]] == ["batch"] * 4


def test_drawn_onsets_parameters_and_arguments_are_those_of_a_campaign():
    draw = {"gain": uniform(-3, 2), "plant:x0": uniform(-0.2, 0.4)}
    swept = sweep(faults={"bias": [1, 4]}, channels=["a"], draw=draw)
    onsets = column(swept, "onset", size=4)
    assert (onsets == column(swept, "onset", size=1)).all() and np.diff(np.sort(onsets)).min() > 0.1 * T
    for run in (1, 3):
        hand = by_hand("bias", "a", onset=onsets[run], draw=draw)
        for name in (*COLUMNS, "gain", "plant:x0"):
            close(column(swept, name, size=4)[run], hand[name][run])
    again = swept.rerun("kalman", "a", "bias", 4, run=3, watch=["level"])
    close(again["level"].min(), hand["level.min"][3])


def test_detection_is_that_of_a_campaign():
    swept = sweep(estimators=["fault_tolerant"], faults={"drift": [2.0]}, channels=["c"], onset=1.0)
    hand, (cell,) = by_hand("drift", "c", "fault_tolerant", spec=("DRIFT_FAULT", 2.0)), swept.summary()
    close(column(swept, "named_delay"), hand["filter.delay"])
    found = hand.summary["detection"]["filter"]
    assert cell["named"] == found["detected"] > 0 and (cell["wrong"], cell["missed"]) == (0, found["missed"])


def test_bdsims_engine_gives_the_same():
    options = {"faults": {"bias": [4], "dropout": [0.5]}, "channels": ["b"], "runs": 2}
    batch, alone = sweep(**options), sweep(engine="bdsim", **options)
    assert {case["engine"] for case in alone._manifest["cases"]} == {"bdsim"}
    for name in (*COLUMNS, "warned", "struck"):
        close(column(alone, name), column(batch, name))
