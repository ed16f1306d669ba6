"""Nonlinear plants in diagrams, on both engines."""

import control
import numpy as np
import pytest
from scipy.stats import uniform

import bdfault
from bdfault import Model
from bdfault.campaigns.fingerprint import Fingerprint
from tests.plants import PENDULUM, TANKS, fly, pendulum, tanks
from tests.support import close, oven


def loop(model, method="ekf", design=None, **plant):
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(model.dt)
    plant, sensor = bd.PLANT(clock, model, name="plant", **plant), bd.SENSOR(clock, model, name="sensor")
    estimator = bd.ESTIMATOR(clock, design or model, method, name="filter")
    law = bd.GAIN(-0.5 * np.ones((model.n_inputs, model.n_states)), premul=True)
    bd.connect(plant, sensor)
    bd.connect(sensor, estimator.y)
    bd.connect(estimator.estimate, law)
    bd.connect(law, plant.u, estimator.u)
    return bd


def campaign(bd, engine, runs=6, T=0.2, **options):
    return bdfault.campaign(bd, T, runs, engine=engine, progress=False, **options).case()


@pytest.mark.parametrize("method", ["ekf", "ukf", "kitanidis", "fault_tolerant"])
def test_the_engines_agree_with_drawn_parameters(method):
    draw = {"plant:m": uniform(0.5, 1), "plant:l": uniform(0.5, 1)}
    batch, single = (campaign(loop(pendulum(), method), engine, draw=draw) for engine in ("batch", "bdsim"))
    for name in single.columns:
        close(batch[name], single[name], 1e-6)
    assert not np.allclose(batch["rmse[1]"], campaign(loop(pendulum(), method), "batch")["rmse[1]"], rtol=1e-5)


def test_the_plant_follows_its_equations_with_its_own_parameter():
    bd, model = bdfault.simulator().blockdiagram(), pendulum(Qc=0, P0=0)
    plant = bd.PLANT(bd.clock(0.02), pendulum(params={"m": 3}), noise=False)
    bd.connect(bd.CONSTANT(1.0), plant.u)
    plant.m = 1
    close(bdfault.run(bd, 0.2, {"x": plant})["x"][1:], fly(PENDULUM, model, [[1, 0]] * 10)[0][0], 1e-7)
    bd.connect(bd.CONSTANT(2.0), plant.d)  # which takes the place of the zero
    close(bdfault.run(bd, 0.2, {"x": plant})["x"][1:], fly(PENDULUM, model, [[1, 2]] * 10)[0][0], 1e-7)


@pytest.mark.parametrize("kind", ["AIRCRAFT", "CONTINUOUS_AIRCRAFT", "PLANT"])
def test_an_unwired_d_is_zero(kind):
    states = []
    for wired in (False, True):
        bd = bdfault.simulator().blockdiagram()
        plant = getattr(bd, kind)(bd.clock(0.1), *[oven().replace(dt=0.1)] * (kind == "PLANT"), name="plant")
        bd.connect(bd.CONSTANT(0.1), plant[0])
        if wired:
            bd.connect(bd.CONSTANT(np.zeros(1 if kind == "PLANT" else 2)), plant[1])
        states.append(bdfault.run(bd, 0.3, {"x": plant})["x"])
    close(*states)


def root(t, x, u, params):
    return np.sqrt(x) - params["drain"]


def drained(f=root):
    return Model.from_discrete(
        control.nlsys(f, None, states=1, inputs=1, dt=0.1, params={"drain": 0.0}), Q=0, R=1e-4, x0=1, P0=0
    )


def test_nan_is_a_diverged_run_in_a_campaign_and_an_error_alone():
    options = {"draw": {"plant:drain": uniform(0, 1)}, "runs": 8, "T": 0.4}
    batch, single = (campaign(loop(drained(), "ideal"), engine, **options) for engine in ("batch", "bdsim"))
    assert 0 < batch["diverged"].sum() < 8 and (batch["diverged"] == single["diverged"]).all()
    bd = loop(drained(), "ideal")
    bd["plant"].drain = 2
    assert campaign(bd, "batch", T=0.4)["diverged"].all()
    with pytest.raises(ValueError, match=r"'root' gave .nan. at tick 2 .*x0 = -1"):
        bdfault.run(bd, 1, {})


def test_a_function_that_raises_stops_a_campaign():
    def faulty(t, x, u, params):
        return x if t < 0.15 else params["typo"]

    with pytest.raises(ValueError, match=r"'faulty' raised KeyError.* at tick 3"):
        campaign(loop(drained(faulty)), "batch", T=1)


def test_a_parameter_that_the_sensor_shares_gets_a_warning():
    system = control.nlsys(root, lambda t, x, u, p: x * p["drain"], states=1, inputs=1, outputs=1, params={"drain": 1})
    bd = loop(Model.from_continuous(system, 0.1, Qc=1, R=1, x0=1))
    with pytest.warns(UserWarning, match="depends on 'drain' too"):
        bd["plant"].drain = 2


def test_a_linear_model_with_an_operating_point_is_a_plant_too():
    model, states = tanks(operating_point=control.find_operating_point(TANKS, [12, 12, 2, 2], [3, 3]), x0=None), []
    for one in (model, model.linearised()):
        bd = bdfault.simulator().blockdiagram()
        clock = bd.clock(1)
        plant, sensor = bd.PLANT(clock, one, name="plant"), bd.SENSOR(clock, one, name="sensor")
        bd.connect(bd.CONSTANT(np.array([3.05, 3.0])), plant)
        bd.connect(plant, sensor)
        states.append(bdfault.run(bd, 10, {"y": sensor})["y"])
    close(*states, 1e-4)


def test_a_stored_campaign_tells_equations_with_one_linearisation_apart():
    def digest(shift):
        return Fingerprint(loop(drained(lambda t, x, u, params: x + shift * t))).digest

    assert digest(0) == digest(0) != digest(5)
