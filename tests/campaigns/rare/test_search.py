import numpy as np
import pytest
from scipy.stats import norm

from bdfault.campaigns.rare.ladder import FLAT
from bdfault.campaigns.rare.scouts import Scouts
from bdfault.campaigns.rare.search import HIDDEN, Search
from tests.campaigns.rare.functions import SMOOTH, TRAPS, Function, total


def search(channels, *margins, runs=30_000, seed=0):
    return Search(Function(channels, *margins, seed=seed), runs, seed)


@pytest.mark.parametrize("name", ["peak past 15.5", "four regions", "sum"])
def test_a_known_probability_is_found_within_a_factor_of_two(name):
    exact, *problem = SMOOTH[name]
    found = search(*problem, runs=40_000)
    chance = found.chance()
    assert (chance.method, chance.resolved) == ("subset simulation", True)
    assert 0.5 < chance.probability / exact < 2 and chance.bounds[0] < exact < chance.bounds[1]
    assert found.runs <= 40_000


@pytest.mark.parametrize("name", TRAPS)
def test_a_hidden_way_to_fail_ends_in_counting(name):
    exact, *problem = TRAPS[name]
    found = search(*problem, runs=50_000)
    chance = found.chance()
    assert chance.method == "counting" and chance.bounds[0] <= exact <= chance.bounds[1]
    assert chance.resolved or chance.probability == chance.bounds[1]
    assert found.runs == 50_000


def test_each_kind_of_trouble_is_named_and_scouts_bring_back_a_failure():
    assert search(*TRAPS["a flat margin"][1:]).ladders[0].trouble == FLAT
    found = search(*TRAPS["a cliff at 3e-7"][1:])
    assert found.ladders[0].trouble == HIDDEN and found.failures()[0].inputs[10] > 5
    assert 0.2 < found.chance().bounds[0] / norm.sf(5) < 1


def test_a_run_past_two_limits_counts_once():
    found = search([4], lambda x: 4 - total(x), lambda x: 4.1 - total(x), runs=60_000)
    for kind, exact in {None: norm.sf(4), 0: norm.sf(4), 1: norm.sf(4.1)}.items():
        assert found.chance(kind).probability == pytest.approx(exact, rel=0.3)


def test_a_limit_out_of_reach_is_only_bounded():
    chance = search([4], lambda x: 9 - total(x)).chance()
    assert not chance.resolved and chance.bounds == (0, chance.probability) and 1e-11 < chance.probability < 1e-9


def test_the_scouts_weights_are_those_of_importance_sampling():
    problem = Function([1, 1, 1, 2, 2], lambda x: 3.5 - x[:, 0], lambda x: 3.5 - total(x[:, 3:5]))
    scouts = Scouts(problem.channels(), lambda x: problem.fly(np.arange(len(x)), x), np.random.default_rng(0))
    scouts.explore(8_000)
    party = scouts._parties[0]
    for margin in party.flown.margins.T:
        assert np.mean(party.weights * (margin < 0)) == pytest.approx(norm.sf(3.5), rel=0.35)
        assert 0.3 < party.at_least(margin < 0) / norm.sf(3.5) < 1
