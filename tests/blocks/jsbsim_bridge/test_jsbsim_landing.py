"""The c172p in the whole loop, in campaigns and on the command line."""

import functools
import json

import numpy as np
import pytest

import bdfault
from bdfault.campaigns.case import Case
from bdfault.cli import main
from bdfault.diagrams import landing

C172P = functools.partial(landing, aircraft="c172p")


@pytest.mark.parametrize(
    ("scenario", "estimator", "seed"),
    [("calm", "kalman", 0), ("updraft", "ideal", 0), ("stuck", "fault_tolerant", 0), ("stuck", "fault_tolerant", 1)],
)
@pytest.mark.slow
def test_it_lands_gently_in_the_touchdown_zone(c172p, scenario, estimator, seed):
    watch = {name: f"touchdown[{name}]" for name in ("landed", "distance", "sink")}
    flight = bdfault.run(C172P(scenario, estimator), 30, watch, seed=seed)
    assert flight["landed"][-1] == 1
    assert 280 < flight["distance"][-1] < 450
    assert 0.2 < flight["sink"][-1] < 1.2


def test_turbulence_shakes_it_as_it_does_the_linear_model(c172p):
    nonlinear, linear = (
        bdfault.run(landing("turbulence", "ideal", aircraft=name, noise=False), 3, {"x": "aircraft"})["x"][:, 1]
        for name in ("c172p", "c172p-linear")
    )
    assert linear.std() > 0.1
    assert (nonlinear - linear).std() < 0.2 * linear.std()


def test_another_aircrafts_airframe_is_refused(c172p):
    with pytest.raises(ValueError, match=r"needs an airframe from bdfault.JSBSimAirframe\('c172p'"):
        C172P(airframe=bdfault.Airframe())


def test_the_batch_engine_refuses_it_by_name(c172p):
    with pytest.raises(ValueError, match=r"block 'aircraft' \(JSBSIM_AIRCRAFT\)"):
        bdfault.campaign(C172P, 1, 2, engine="batch")


def test_workers_give_the_same_runs_and_a_second_call_resumes(c172p, tmp_path, monkeypatch):
    campaign = functools.partial(bdfault.campaign, C172P, 0.25, 2, chunk=1)
    here, there = campaign(), campaign(workers=2, out=tmp_path)
    assert here.summary() == there.summary()
    flown, run = [], Case.run
    monkeypatch.setattr(Case, "run", lambda self, engine, runs: flown.extend(runs) or run(self, engine, runs))
    again = campaign(out=tmp_path)
    assert again.summary() == here.summary() and again.folder == there.folder
    assert flown == [0]  # one stored run, as proof that the rest still hold


def test_replay_prints_pure_json_and_writes_only_its_figure(c172p, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    main(["land", "--aircraft", "c172p", "--scenario", "shear", "--estimator", "kalman", "--replay", "1", "--json"])
    (row,) = json.loads(capfd.readouterr().out)["results"]
    assert row["landed"] and np.isclose(row["distance"], 295, atol=20)
    assert [path.name for path in tmp_path.rglob("*.*")] == ["replay-c172p-shear-kalman-0-1.png"]
