"""Distributions given to a block, and a start that follows from the parameters."""

import control
import numpy as np
import pytest
from scipy.stats import norm, uniform

import bdfault
from tests.engines.loops import assert_engines_agree, assert_same
from tests.support import close, oven

LAW = uniform(1, 2)


def spring(x0=lambda params: [params["load"] / params["k"]], **params):
    """By default it starts, and so stays, at rest under its load."""
    system = control.nlsys(
        lambda t, x, u, p: p["load"] - p["k"] * x, None, states=1, inputs=0, params={"k": 4, "load": 1}
    )
    model, bd = bdfault.Model.from_continuous(system, 0.1, Qc=0, R=1), bdfault.simulator().blockdiagram()
    bd.PLANT(bd.clock(0.1), model, x0, params=params, name="plant")
    return bd


def fly(bd, **options):
    return bdfault.campaign(bd, 0.5, 20, watch={"x": "plant"}, **options)


def test_a_blocks_own_distribution_is_drawn_as_the_campaigns_would_be():
    own = assert_engines_agree(spring(load=LAW), 0.5, 4, watch={"x": "plant"}).case()
    close(own["x.final"], own["plant:load"] / 4)
    assert len(set(own["plant:load"])) == 4
    assert_same(fly(spring(load=LAW), seed=3), fly(spring(), seed=3, draw={"plant:load": LAW}))


def test_a_single_run_draws_what_the_campaign_drew_and_bdsims_own_run_takes_the_median():
    bd = spring(load=LAW, k=2)
    loads = fly(bd, seed=3).case()["plant:load"]
    close(bdfault.run(bd, 0.5, {"x": "plant"}, seed=3, run=7)["x"], loads[7] / 2)
    assert bd["plant"].load == 2 and np.ptp(fly(bd, seed=3).case()["plant:load"] - loads) == 0


def test_a_grid_a_draw_and_a_set_value_each_take_its_place():
    close(fly(spring(load=LAW), grid={"plant:load": [8]}).case()["x.final"], 2)
    assert fly(spring(load=LAW), draw={"plant:load": norm(100, 1)}).case()["x.final"].min() > 20
    (bd := spring(load=LAW))["plant"].set_param("load", 12)
    close(fly(bd).case()["x.final"], 3)


def test_another_distribution_is_another_campaign(tmp_path):
    first, second = (fly(spring(load=law), out=tmp_path).case() for law in (uniform(1, 2), uniform(0, 4)))
    assert np.ptp(second["x.final"]) == pytest.approx(2 * np.ptp(first["x.final"]))


def test_the_rare_risk_is_taken_over_it():
    found = bdfault.risk(spring(load=norm(0, 4)), 0.2, watch={"x": "plant"}, limits={"x": (None, 4)}, runs=30_000)
    assert found.probability == pytest.approx(norm.sf(4), rel=0.5)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (lambda bd: spring(lod=2), "Did you mean 'load'"),
        (lambda bd: fly(spring(lambda params: [1, 2])), "function for x0"),
        (lambda bd: fly(spring(lambda params: [np.log(params["load"] - 1.9)], load=LAW)), "with the parameters"),
        (lambda bd: bd.PLANT(bd.clock(1), oven(), lambda params: [0, 0]), "linear model has none"),
        (lambda bd: bd.PLANT(bd.clock(1), oven(), params={"k": 1}), "only a control.nlsys"),
        (lambda bd: bd.PLANT(bd.clock(1), oven(), seed=LAW), "cannot be a distribution"),
        (lambda bd: fly(lambda k: spring(load=LAW, k=k), draw={"k": LAW}), "give it in draw too"),
    ],
)
def test_mistakes_are_named(bd, wrong, message):
    with pytest.raises(ValueError, match=message):
        wrong(bd)
