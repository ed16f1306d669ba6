"""Drawing the arguments of the function that builds the diagram."""

import control
import numpy as np
import pytest
from scipy.stats import randint, uniform

import bdfault

MASS = {"m": uniform(3.2, 1.6)}


def cart(m):
    system = control.ss([[0, 1], [-2 / m, -1 / m]], [[0], [1 / m]], [[1, 0], [-2 / m, -1 / m]], 0, states=["x", "v"])
    point = ([m, 0], 2 * m, [m, 0])
    return bdfault.Model.from_continuous(system, 0.1, Qc=[0, 0.01 / m], R=0.01 * m, operating_point=point)


NOMINAL = cart(4.0)


def wired(model, known=NOMINAL, gain=1.0, more=lambda bd, clock, u: u):
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(0.1)
    plant, filt = bd.PLANT(clock, model, name="plant"), bd.KALMAN(clock, known, name="filter")
    bd.connect(bd.SENSOR(clock, model, inputs=[plant]), filt.y)
    bd.connect(more(bd, clock, bd.GAIN(np.array([gain, -1.0]), inputs=[filt])), plant.u, filt.u)
    return bd


def build(m):
    return wired(cart(m), gain=m / 8)


def agree(builder, engine="batch", runs=4, **options):
    options = {"draw": MASS, "watch": {"x": "plant"}, "self_check": "whole"} | options
    ours, theirs = (bdfault.campaign(builder, 1, runs, engine=each, **options).case() for each in ("auto", "bdsim"))
    assert ours.engine == engine, ours.description["why"]
    for name in theirs.columns:
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-6, atol=1e-9, err_msg=name)
    return ours


def test_a_linear_plant_of_a_drawn_mass_flies_as_a_batch_and_each_run_is_that_of_its_own_diagram():
    outcome = agree(build, chunk=3)
    for run in (0, 3):
        alone = bdfault.run(build(outcome["m"][run]), 1, ["plant"], run=run)
        np.testing.assert_allclose(outcome["x[0].final"][run], alone["plant"][-1, 0], rtol=1e-9)


def test_a_nonlinear_plant_takes_the_builders_params():
    system = control.nlsys(
        lambda t, x, u, p: [x[1], (u[0] - np.sin(x[0])) / p["m"]], states=2, inputs=1, params={"m": 4}
    )
    agree(lambda m: wired(bdfault.Model.from_continuous(system, 0.1, Qc=0.01, R=1, params={"m": m}, x0=[m, 0])))


def test_runs_that_end_early_a_grid_and_other_draws_go_with_it():
    def stopping(bd, clock, u):
        bd.STOP(inputs=[bd.INDEX([0], inputs=[bd["plant"]]) - 4.0])
        return bd.PID_S(clock, P=0.5, I=0.1, name="pid", inputs=[bd.CONSTANT(0.0), u])

    draw = MASS | {"plant:x0": [uniform(3.7, 0.3), 0.5]}
    outcome = agree(lambda m: wired(cart(m), more=stopping), draw=draw, grid={"pid:P": [2.0]}, runs=6)
    assert len(set(outcome["end_time"])) > 1


SHARED = {"m": 0.0}


def through_a_global(m):
    SHARED["m"] = m
    return wired(NOMINAL, more=lambda bd, clock, u: bd.FUNCTION(lambda v: v / SHARED["m"], name="f", inputs=[u]))


def with_signs(m):
    return wired(NOMINAL, more=lambda bd, clock, u: bd.SUM("++" if m > 4 else "+-", name="f", inputs=[u, u]))


@pytest.mark.parametrize(
    ("builder", "why"),
    [
        (lambda m: wired(cart(m), cart(m)), "give it the nominal model"),
        (lambda m: wired(NOMINAL, more=lambda bd, clock, u: bd.GAIN(2, inputs=[u]) if m > 4 else u), "layout"),
        (through_a_global, "block 'f'"),
        (with_signs, "block 'f'"),
    ],
)
def test_otherwise_it_falls_back_and_says_why(builder, why, caplog):
    outcome = bdfault.campaign(builder, 0.5, 3, draw=MASS, watch={"x": "plant"}).case()
    assert outcome.engine == "bdsim" and why in caplog.text
    alone = bdfault.run(builder(outcome["m"][1]), 0.5, ["plant"], run=1)
    np.testing.assert_allclose(outcome["x[1].final"][1], alone["plant"][-1, 1])


def test_a_difference_in_one_late_run_is_found_in_its_chunk(caplog):
    odd = bdfault.campaign(lambda m: wired(NOMINAL), 0.1, 36, draw=MASS).case()["m"][35]

    def builder(m):
        return wired(NOMINAL, more=lambda bd, clock, u: bd.GAIN(9, inputs=[u]) if m == odd else u)

    outcome = bdfault.campaign(builder, 0.5, 36, draw=MASS, watch={"x": "plant"}, chunk=34).case()
    assert "Runs 34 to 35 are flown on bdsim's engine" in caplog.text
    np.testing.assert_allclose(outcome["x[1].final"][35], bdfault.run(builder(odd), 0.5, run=35)["plant"][-1, 1])


def test_rerun_and_resuming_know_the_builder(tmp_path, monkeypatch):
    monkeypatch.setattr(bdfault.Results, "to_html", lambda *_: None)

    def flown(edge):
        return bdfault.campaign(lambda m: build(min(m, edge)), 0.5, 3, draw=MASS, watch=["x"], out=tmp_path)

    first = flown(9.0)
    np.testing.assert_allclose(first.rerun(2, watch=["x"])["x"][-1], first.case()["x.final"][2])
    assert flown(9.0).folder == first.folder != flown(8.0).folder


def test_a_discrete_draw_is_an_int_and_mistakes_are_named():
    bdfault.campaign(lambda n: wired(NOMINAL, gain=[0.1, 0.2][n]), 0.2, 3, draw={"n": randint(0, 2)})
    for diagram, options, message in [
        (build(4), {"draw": MASS}, "pass a function"),
        (build(4), {"draw": {"plant:m": 4}}, "linear model has no parameters"),
        (build, {"draw": {"mass": 4}}, "function of"),
        (build, {"draw": MASS, "grid": {"m": [1]}}, "both grid and draw"),
        (build, {"draw": {"m": -1}}, "drawn m = -1"),
        (lambda unsafe: build(4), {"draw": {"unsafe": 1}}, "rename it"),
    ]:
        with pytest.raises(ValueError, match=message):
            bdfault.campaign(diagram, 0.2, 2, **options)


def test_a_transfer_function_of_the_drawn_mass_flies_as_a_batch():
    def builder(m):
        bd = bdfault.simulator().blockdiagram()
        plant = bd.LTI_SISO([1.0], [m, 1.0], name="lag", inputs=[bd.CONSTANT(m - 1)])
        bd.NOISE(bd.clock(0.25), 0.01 * m, name="plant", inputs=[plant])
        return bd

    outcome = bdfault.campaign(builder, 1, 3, draw=MASS, watch=["lag"], engine="batch").case()
    np.testing.assert_allclose(outcome["lag.final"], (outcome["m"] - 1) * -np.expm1(-1 / outcome["m"]), rtol=1e-5)


def test_risk_takes_a_builders_argument_and_a_limit_by_name():
    found = bdfault.risk(build, 0.2, draw=MASS, limits={"x": (None, 4.0)}, runs=40, self_check=False)
    assert found.bounds[0] < 0.5 < found.bounds[1] and found.rerun(0, ["x"])["x"].max() > 4
