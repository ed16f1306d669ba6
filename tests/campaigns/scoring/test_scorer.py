import tracemalloc

import numpy as np
import pytest
from scipy.stats import uniform

import bdfault
from bdfault.blocks._base import ElementBlock
from bdfault.blocks._roles import Judges, Verdict
from bdfault.campaigns.scoring.rubric import read_rubric
from bdfault.core.elements.element import Element
from bdfault.engines.signals import compiled
from bdfault.reports import tables
from tests.engines.loops import assert_engines_agree, assert_same, oven_loop
from tests.support import close


class Through(Element):
    def step(self, state, k, noise, *inputs):
        return state, inputs


class Grader(ElementBlock):
    """A block that no campaign has heard of, with six risks."""

    inlabels, outlabels = ("signal",), ("mark",)

    def build(self, settings, widths):
        return Through()

    def roles(self):
        def verdict(mark):
            return Verdict({"graded": mark >= 0}, {"mark": mark}, {f"over {i}": mark > i for i in range(1, 7)})

        return [Judges(("mark",), verdict)]


def test_a_new_block_brings_its_own_figures_and_risks(bd):
    Grader(bd.clock(1), {}, bd=bd, inputs=[bd.CONSTANT(1.0, name="level")])
    results = assert_engines_agree(bd, 2, 12, draw={"level:value": uniform(0, 7)})
    found = results.case()
    found.description |= read_rubric(compiled(bd), {}, {}, None, None)[0].record
    marks, summary = found["level:value"], found.summary
    assert [summary[f"over {i}"] for i in range(1, 7)] == [(marks > i).sum() for i in range(1, 7)]
    assert (summary["unsafe"], summary["graded"]) == ((marks > 1).sum(), 12)
    close(summary["mark_mean"], marks.mean())
    assert int(marks[summary["worst_run"]]) == int(marks.max())
    assert "mark" in str(results) and "over 6" in tables.risk_table([found]).header


def test_a_second_verdict_of_the_same_name_is_not_dropped_in_silence():
    bd = bdfault.diagrams.landing(dt=0.1)
    bd.TOUCHDOWN(bd.clocklist[0], name="second", inputs=[bd["aircraft"]])
    with pytest.warns(UserWarning, match="'second' is not scored"):
        bdfault.campaign(bd, 1, 1)


def test_a_fault_between_the_plant_and_its_sensor_is_not_taken_for_the_truth(bd):
    model, clock = bdfault.Model(0.9, 1, 1e-2, 1e-8, dt=1), bd.clock(1)
    x = bd.BIAS_FAULT(clock, 3.0, inputs=[bd.PLANT(clock, model)])
    bd.KALMAN(clock, model, inputs=[bd.SENSOR(clock, model, inputs=[x])])
    close(bdfault.campaign(bd, 5, 2).case().summary["rmse"], [3.0], 1e-3)


def test_memory_and_disk_follow_what_was_flown(tmp_path, monkeypatch):
    monkeypatch.setattr(bdfault.Results, "_page", lambda self: "")
    bd = bdfault.diagrams.landing(dt=0.1, approach=bdfault.Approach(start_height=20))
    short = bdfault.campaign(bd, 60, 2)
    tracemalloc.start()
    try:
        long = bdfault.campaign(bd, 1e5, 2, out=tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_same(short, long)
    ticks = len(long.case().over_time["t"])
    numbers = 2 * 2 * 4 + 17  # at each tick: two traces of each run, and the sums
    assert peak < 10e6 and sum(p.stat().st_size for p in tmp_path.rglob("*.npz")) < 8 * numbers * ticks + 15_000


def test_traces_are_those_of_the_runs_whatever_the_chunks():
    whole, split = (bdfault.campaign(oven_loop(), 260, 23, chunk=chunk) for chunk in (23, 13))
    assert_same(whole, split)
    close(split.case().traces["truth"][:, 19], split.rerun(19, watch={"x": "plant"})["x"])
    few = bdfault.campaign(oven_loop(), 3, 2).case().traces["error"]
    assert few.shape == (4, 20, 2) and np.isfinite(few[:, :2]).all() and np.isnan(few[:, 2:]).all()
