import json

import numpy as np
import pytest
from scipy.stats import kstest, norm, uniform

import bdfault
from tests.campaigns.cases import OPTIONS
from tests.engines.loops import assert_same, oven_loop
from tests.support import close


def test_the_scores_are_those_of_the_run_alone():
    results = bdfault.campaign(oven_loop(), **OPTIONS, limits={"x": ([-9, -9], 5.0)})
    found = results.case()
    number = found.worst(1)[0]
    run = results.rerun(
        number, watch={"x": "plant", "estimate": "filter", "P": "filter[covariance]", "nis": "filter[nis]"}
    )
    error = (run["estimate"] - run["x"])[1:]
    expected = {
        "rmse[0]": np.sqrt(np.mean(error[:, 0] ** 2)),
        "nees": np.mean([e @ np.linalg.solve(P, e) for e, P in zip(error, run["P"][1:], strict=True)]),
        "nis_per_dof": run["nis"][1:].mean() / 4,
        "x[1].final": run["x"][-1, 1],
        "x[0].rms": np.sqrt(np.mean(run["x"][:, 0] ** 2)),
        "x.overshoot": run["x"].max() - 5.0,
    }
    close([found[name][number] for name in expected], list(expected.values()))
    assert found["x[0].max"].argmax() == number and found.summary["unsafe"] == (found["x[0].max"] > 5).sum() > 0


def test_grids_draws_and_common_random_numbers():
    bd = oven_loop()
    results = bdfault.campaign(
        bd, 5, 500, grid={"fault:onset": [0, 99], "fault:size": [0, 2]}, draw={"plant:x0": [norm(3, 2), 1]}
    )
    assert [tuple(outcome.labels.values()) for outcome in results] == [(0, 0), (0, 2), (99, 0), (99, 2)]
    first, biased, *healthy = results
    assert kstest(first["plant:x0[0]"], norm(3, 2).cdf).pvalue > 0.01 and (first["plant:x0[1]"] == 1).all()
    assert_same([first, first], healthy, runs=500)
    assert biased.summary["nees"] > first.summary["nees"] and bd["fault"].size == 3.0


def test_compare_takes_a_builder_or_a_dict():
    built = bdfault.compare(oven_loop, 60, ["kalman", "fault_tolerant"], ["bias", "healthy"], runs=20)
    assert (
        built.case("bias", "fault_tolerant").summary["rmse"][0] < 0.4 * built.case("bias", "kalman").summary["rmse"][0]
    )
    ready = bdfault.compare({"kalman": oven_loop(), "other": oven_loop("fault_tolerant")}, 60, runs=20)
    assert_same(ready, list(built)[:2])
    assert "fault_tolerant" in str(built) and json.dumps(built.summary(), allow_nan=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs must be at least 1"),
        ({"runs": 2.5}, "whole number"),
        ({"engine": "bach"}, "Did you mean 'batch'"),
        ({"draw": {"falut:size": norm()}}, "Did you mean 'fault'"),
        ({"draw": {"fault:sise": norm()}}, "no settable parameter 'sise'"),
        ({"draw": {"fault:size": "big"}}, "scipy.stats distribution"),
        ({"grid": {"size": [1]}}, "'block:parameter'"),
        ({"grid": {"fault:size": 3}}, "must be a list"),
        ({"grid": {"fault:onset": [1, -1]}}, "onset must be at least 0"),
        ({"limits": {"y": (0, 1)}}, "unknown watched signal"),
        ({"watch": {"P": "filter[covariance]"}}, "numbers and vectors"),
        ({"truth": "heater"}, "must have the 2 states"),
        ({"self_check": "all"}, "True, False or 'whole'"),
        ({"client": 3}, "dask.distributed.Client"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        bdfault.campaign(oven_loop(), **OPTIONS | options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("engine", ["batch", "bdsim"])
@pytest.mark.parametrize("how", [{"grid": {"level:value": [2.5]}}, {"draw": {"level:value": uniform(2.5, 1e-12)}}])
def test_a_whole_number_may_be_replaced_by_a_fraction(bd, engine, how):
    bd.ZOH(bd.clock(1.0), name="held", inputs=[bd.CONSTANT(5, name="level")])
    results = bdfault.campaign(bd, 2, 2, watch={"x": "held"}, engine=engine, **how)
    close([*results.case()["x.final"], results.rerun(1)["held"][-1]], [2.5] * 3)


def test_a_rerun_watches_the_blocks_of_the_diagram_that_was_given():
    bd = oven_loop()
    results = bdfault.campaign(bd, 3, 2)
    by_block = results.rerun(1, watch={"x": bd["plant"], "nis": bd["filter"].nis})
    by_name = results.rerun(1, watch={"x": "plant", "nis": "filter[nis]"})
    for signal in ("x", "nis"):
        np.testing.assert_array_equal(by_block[signal], by_name[signal])
