import json

import numpy as np
import pytest
from scipy import stats

import bdfault
from bdfault.cli import main

WALK = bdfault.Model(A=0.9, C=1, Q=1, R=1, dt=1.0)
SIGMA = np.sqrt((1 - 0.81**5) / (1 - 0.81))  # of its state at tick 5


def walk(fault=None):
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(1.0)
    plant = bd.PLANT(clock, WALK, name="plant")
    bd.connect(plant, fault(bd, clock) if fault else bd.GAIN(1.0, name="out"))
    return bd


def risk(diagram, high, **options):
    return bdfault.risk(diagram, 5, watch={"x": "out"}, limits={"x": (None, high)}, **{"runs": 20_000} | options)


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """At one tick, x is w + size, which is normal. The bias on the other branch has no effect."""

    def build():
        bd = bdfault.simulator().blockdiagram()
        clock = bd.clock(1.0)
        plant = bd.PLANT(clock, WALK, name="plant")
        bd.connect(plant, *(bd.BIAS_FAULT(clock, 0.0, onset=1, name=name) for name in ("out", "<idle>")))
        return bd

    draw, folder = {"out:size": stats.norm(0, 2), "<idle>:size": stats.uniform()}, tmp_path_factory.mktemp("risk")
    options = {"watch": {"x": "out"}, "limits": {"x": (None, 11)}, "draw": draw, "runs": 20_000}
    return bdfault.risk(build, 1, out=folder, **options), folder, build, options


def test_the_risk_and_its_curve_are_those_of_the_normal_distribution(drawn):
    found, exact = drawn[0], stats.norm(0, np.sqrt(5)).sf
    assert found.bounds[0] < exact(11) < found.bounds[1] and 0.5 < found.probability / exact(11) < 2
    assert found.runs <= 20_000 and not found.notes and repr(found).startswith("The risk is ")
    curve = found.to_dataframe("curves").query("limit > 0")
    assert np.abs(np.log2(curve["probability"] / exact(curve["limit"]))).max() < 1
    assert list(found.to_dataframe()["risk"]) == ["any", "x.exceeded", "diverged"]


def test_the_parameter_that_drives_it_is_named(drawn):
    assert [(d["parameter"], d["drives"]) for d in drawn[0].drivers] == [("out:size", True), ("<idle>:size", False)]
    assert drawn[0].drivers[0]["unsafe"][1] == pytest.approx(11.3 * 4 / 5, abs=0.5)
    assert "<idle>" not in (drawn[1] / "risk.html").read_text(encoding="utf-8")


def test_a_stored_failure_fails_again_on_bdsims_engine(drawn):
    found, folder, build, _ = drawn
    stored = bdfault.load_risk(folder, build)
    assert stored.summary() == found.summary()
    assert stored.rerun(1, {"x": "out"})["x"].max() == pytest.approx(found.failures[1]["figures"]["x.max"], rel=1e-9)
    with pytest.raises(ValueError, match="not the diagram"):
        bdfault.load_risk(folder).rerun()

    def changed():
        bd = build()
        bd.blocknames["out"].set_param("onset", 2)
        return bd

    with pytest.warns(UserWarning, match="the diagram has changed"):
        bdfault.load_risk(folder, changed).rerun()


def test_workers_change_nothing(drawn):
    options = drawn[3] | {"limits": {"x": (None, 4.5)}}
    one, two = (bdfault.risk(drawn[2], 1, workers=workers, **options) for workers in (1, 2))
    assert one.method == "subset simulation" and one.summary() == two.summary()


def test_a_missing_damaged_or_newer_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="cannot read a risk"):
        bdfault.load_risk(tmp_path)
    (tmp_path / "risk.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(ValueError, match="damaged"):
        bdfault.load_risk(tmp_path)
    np.savez(tmp_path / "risk.npz", record=json.dumps({"format": 2}))
    with pytest.raises(ValueError, match="format 2"):
        bdfault.load_risk(tmp_path)


def test_a_rare_outlier_behind_a_smooth_margin_is_not_missed(caplog):
    found = risk(walk(lambda bd, clock: bd.OUTLIER_FAULT(clock, 1e4, 1e-7, name="out")), 6 * SIGMA)
    assert found.method == "counting" and not found.resolved and found.bounds[0] < 2.5e-7 < found.bounds[1]
    assert "hidden" in found.notes[0] and "hidden" in caplog.text and found.bounds[0] > 1e-8
    assert found.rerun(0, {"x": "out"})["x"].max() > 6 * SIGMA
    assert found.rerun(0)["out"].max() > 6 * SIGMA


def test_too_few_runs_are_counted_as_a_campaign_counts_them():
    found = risk(walk, 3.0, runs=700, seed=3)
    (counted,) = bdfault.campaign(walk, 5, 700, seed=3, watch={"x": "out"}, limits={"x": (None, 3.0)}).summary()
    assert found.probability == counted["unsafe"] / 700 and "needs at least" in found.notes[0]


def test_a_failure_keeps_the_drawn_arguments_of_the_builder():
    def build(gain):
        return walk(lambda bd, clock: bd.GAIN(float(len(range(gain))), name="out"))

    found = risk(build, 6.0, draw={"gain": stats.randint(2, 5)}, runs=20)
    assert found.rerun(0, {"x": "out"})["x"].max() == pytest.approx(found.failures[0]["figures"]["x.max"])


def test_bad_input_names_its_cure():
    with pytest.raises(ValueError, match="nothing in this diagram can be unsafe"):
        bdfault.risk(walk, 5)
    with pytest.raises(ValueError, match="truncnorm"):
        noisy = walk(lambda bd, clock: bd.NOISE(clock, 1.0, name="out"))
        risk(noisy, 12.0, draw={"out:sigma": stats.norm(1, 0.2)})


def test_the_command_gives_each_kind_of_landing_risk_and_flies_a_failure_again(tmp_path, capsys):
    command = ["risk", "--long", "575", "--runs", "60", "--json", "--out", str(tmp_path)]
    assert main(command) == 0
    (found,) = json.loads(capsys.readouterr().out)["results"]
    assert list(found["kinds"]) == ["short", "long", "never", "hard", "diverged"]
    assert found["probability"] == found["kinds"]["long"]["probability"] > 0.05
    assert main([*command, "--replay", "0"]) == 0
    (again,) = json.loads(capsys.readouterr().out)["results"]
    assert again["distance"] == pytest.approx(found["failures"][0]["figures"]["distance"])
    assert main(["risk", "--hard", "-1"]) == 2


def test_a_verdict_at_an_end_that_a_drawn_parameter_moves():
    """Wheels sink from a drawn height while their offset wanders. It has unit variance, and less between two ticks."""
    A, bd = np.diag([1, 1, 1, 0.9, 1, 1]) + 0.1 * np.outer(*np.eye(6)[:2]), bdfault.simulator().blockdiagram()
    clock = bd.clock(0.1)
    wheels = bd.PLANT(clock, bdfault.Model(A, np.eye(6), Q=[0, 0, 0, 0.19, 0, 0], R=1, dt=0.1), name="wheels")
    bd.TOUCHDOWN_6DOF(clock, bdfault.Limits(off_centre=5.5), inputs=[wheels])
    draw = {"wheels:x0": [stats.uniform(5, 10), -2, 400, 0, 0, 0]}
    found = bdfault.risk(bd, 12, draw=draw, runs=80_000).kinds["off_centre"]
    between = np.linspace(0, 1, 101)
    exact = np.mean(2 * stats.norm.sf(5.5 / np.sqrt(1 - 0.2 * between * (1 - between))))
    assert found.resolved and found.bounds[0] < exact < found.bounds[1]


def test_a_failure_with_many_drawn_values_fits_a_terminal():
    draw = {f"bias {i}:size": stats.norm() for i in range(12)}
    bd = walk()
    for i in range(12):
        bd.BIAS_FAULT(bd.clocklist[0], 0.0, name=f"bias {i}", inputs=[bd["plant"]])
    told = str(risk(bd, 1.0, draw=draw, runs=500))
    assert max(map(len, told.splitlines())) <= 120 and told.split("failure")[-1].count("11:size") == 3
