"""A quick sample of benchmarks/proving_ground, on plants that neither the design nor its report used."""

import numpy as np
import pytest

from benchmarks.proving_ground import pendulum, trials
from benchmarks.proving_ground.flying import Case, fly
from benchmarks.proving_ground.plants import HELD_OUT, random_plant, usable_plants

PLANTS = usable_plants(HELD_OUT[:3], [5001])
each_plant = pytest.mark.parametrize("plant", PLANTS, ids=lambda plant: plant.name)


@each_plant
def test_it_does_no_harm(plant):
    for ratio, excluded, _ in trials.harm(plant, 3, 300, sizes=(0.3, 10)).values():
        assert ratio < 1.2 and excluded == 0


@each_plant
def test_it_helps(plant):
    found = trials.help_(plant, 2, 400)
    assert all(found[fault][0].max() < 2 for fault in ("bias", "frozen"))
    assert not any(wrong for _, _, wrong, _ in found.values())


@each_plant
def test_it_recovers(plant):
    assert trials.recovery(plant, 3)[0] < 3


@each_plant
def test_its_protection_level_holds_against_slow_drifts(plant):
    assert trials.integrity(plant, 2, 300, risk=1e-2)[1] < 1e-2


@pytest.mark.parametrize("scenario", ["kick and gyro bias", "cart 20% lighter"])
@pytest.mark.slow
def test_it_holds_the_pendulum(scenario):
    kalman, ours, found = pendulum.fly(scenario, 40, T=3)
    assert ours < 2 * kalman and found["wrong"] + found["false_alarms"] == 0


def test_a_member_that_is_unstable_without_a_sample_does_not_run_away():
    with np.errstate(over="raise"):
        flight = fly(random_plant("stable", 3004), "fault_tolerant", [Case("doubled")], 60, 300)
    assert not flight.excluded.any() and not flight.beyond.any()


@pytest.mark.slow
def test_a_chance_doubt_gives_no_weight_to_a_member_that_knows_next_to_nothing():
    """Without channel 0 this plant's sigmas are 600,000 times as large, so the least weight would ruin the estimate."""
    plant, cases = random_plant("oscillating", 4001), [Case("white", "white", 100)]
    ours, theirs = (trials.pooled(fly(plant, method, cases, 400, 400)) for method in ("fault_tolerant", "kitanidis"))
    assert (ours < 1.2 * theirs).all()
