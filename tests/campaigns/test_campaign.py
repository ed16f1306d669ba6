import csv
import json
import os
import re
import signal
import subprocess
import sys
import time
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import kstest, norm, uniform

import bdfault
from bdfault.campaigns.case import Case
from bdfault.campaigns.fingerprint import fingerprint
from tests.engines.loops import assert_same, oven_loop
from tests.support import close, oven

OPTIONS = {"T": 40, "runs": 150, "seed": 2, "draw": {"fault:size": uniform(0, 4)}, "watch": {"x": "plant"}}
ROOT = Path(__file__).parents[2]


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(bdfault.Results, "_page", lambda self: f"report of {self.seed}")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_chunks_and_workers_change_nothing():
    whole = bdfault.campaign(oven_loop(), **OPTIONS)
    assert_same(whole, bdfault.campaign(oven_loop, **OPTIONS, chunk=7))
    assert_same(whole, bdfault.campaign(oven_loop(), **OPTIONS, chunk=50, workers=2))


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
        ({"client": 3}, "dask.distributed.Client"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        bdfault.campaign(oven_loop(), **OPTIONS | options, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_only_missing_or_damaged_chunks_are_run_again(tmp_path, monkeypatch, no_report):
    whole = bdfault.campaign(oven_loop(), **OPTIONS, chunk=30, out=tmp_path).summary()
    chunks = sorted(tmp_path.glob("runs-*/*.npz"))
    chunks[1].unlink()
    chunks[3].write_bytes(chunks[3].read_bytes()[:500])
    with pytest.raises(ValueError, match="not complete"):
        bdfault.load_campaign(tmp_path).summary()
    ran, run = [], Case.run
    monkeypatch.setattr(
        Case, "run", lambda self, engine, first, stop: ran.append(first) or run(self, engine, first, stop)
    )
    assert bdfault.campaign(oven_loop(), **OPTIONS, chunk=30, out=tmp_path).summary() == whole and ran == [30, 90]
    assert bdfault.load_campaign(tmp_path).summary() == whole


def test_other_settings_neither_mix_nor_destroy(tmp_path, no_report):
    first = bdfault.campaign(oven_loop(), **OPTIONS, out=tmp_path)
    before = contents(tmp_path)
    changed = oven_loop()
    changed["heater"].max = 7.0
    for bd, options in (
        (oven_loop(), {"seed": 3}),
        (oven_loop(), {"draw": {"fault:size": uniform(0, 5)}}),
        (changed, {}),
    ):
        other = bdfault.campaign(bd, **OPTIONS | options, out=tmp_path)
        assert other.folder.parent == tmp_path and other.summary() != first.summary()
    assert contents(tmp_path).items() >= before.items()
    assert bdfault.campaign(oven_loop(), **OPTIONS, out=tmp_path).folder == tmp_path


def test_the_fingerprint_sees_into_functions_and_ignores_past_runs():
    def diagram(gain=1.0, R=0.04, body=np.sin):
        bd = oven_loop()
        bd.FUNCTION(lambda x: gain * body(x), inputs=[bd["heater"]])
        bd.SENSOR(bd.clocklist[0], oven().replace(R=lambda k: R), inputs=[bd["plant"]])
        bdfault.run(bd, 1)
        return bd

    used = diagram()
    bdfault.run(used, 9, seed=4)
    assert fingerprint(used) == fingerprint(diagram())
    assert len({fingerprint(diagram(**change)) for change in ({}, {"gain": 2.0}, {"R": 0.05}, {"body": np.cos})}) == 4


def test_format_1_opens_and_a_newer_one_is_refused(tmp_path):
    stored = bdfault.load_campaign(Path(__file__).with_name("format-1"))
    expected = json.loads(Path(__file__).with_name("format-1.json").read_text())[0]
    for key, value in expected.pop("detection")["filter"].items():
        assert stored.case().summary["detection"]["filter"][key] == pytest.approx(value)
    for key, value in expected.items():
        assert stored.case().summary[key] == pytest.approx(value)
    assert "data:image/png" in stored._repr_html_()
    (tmp_path / "manifest.json").write_text('{"format": 2}')
    with pytest.raises(ValueError, match=r"format 2.*upgrade"):
        bdfault.load_campaign(tmp_path)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGINT, 2), (getattr(signal, "SIGKILL", None), 1)])
def test_an_interrupted_campaign_resumes_to_the_same_result(tmp_path, no_report, stop, workers):
    code = (
        "import bdfault, sys; from tests.engines.loops import oven_loop\n"
        f"bdfault.campaign(oven_loop, 60, 300, chunk=10, workers={workers}, out=sys.argv[1])"
    )
    process = subprocess.Popen([sys.executable, "-c", code, tmp_path], cwd=ROOT, stderr=subprocess.DEVNULL)
    while process.poll() is None and len(list(tmp_path.glob("runs-*/*.npz"))) < 2:
        time.sleep(0.01)
    process.send_signal(stop)
    process.wait()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs-*/*.npz")}
    resumed = bdfault.campaign(oven_loop, 60, 300, chunk=10, out=tmp_path)
    assert (
        2 <= len(kept) < 30 and resumed.folder == tmp_path and all(p.stat().st_mtime_ns == t for p, t in kept.items())
    )
    assert resumed.summary() == bdfault.campaign(oven_loop, 60, 300, chunk=10).summary()


def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_killed(tmp_path, monkeypatch, no_report):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    save, killed = bdfault.campaigns.store.Store.save, []
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:

        def save_and_kill(self, *chunk):
            if not killed:
                killed.append(cluster.workers[0].pid)
                os.kill(killed[0], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
            save(self, *chunk)

        monkeypatch.setattr(bdfault.campaigns.store.Store, "save", save_and_kill)
        spread = bdfault.campaign(oven_loop(), **OPTIONS, chunk=10, client=cluster.scheduler_address, out=tmp_path)
    assert killed
    assert_same(spread, bdfault.campaign(oven_loop(), **OPTIONS))


def test_the_report_and_the_csv_keep_a_users_text_as_text(tmp_path):
    nasty = '=1+1 <script>alert("$\\x$")</script>'
    bd = oven_loop("fault_tolerant")
    bd.NULL(name="<img src=x>", inputs=[bd["plant"]])
    results = bdfault.compare({nasty: bd}, 40, runs=5, watch={"@" + nasty: "heater"}, out=tmp_path)
    page, tags = (tmp_path / "report.html").read_text(encoding="utf-8"), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    assert "script" not in dict(tags) and "svg" in dict(tags) and "&lt;script&gt;" in page
    assert all(link.startswith("data:") for _, found in tags for key, link in found.items() if key in ("src", "href"))
    assert re.findall("<h2>(.*?)</h2>", page) == ["Results", "Risks", "Detection", "Figures", "Worst runs", "Diagram"]

    results.to_csv(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["estimator"] for row in rows} == {"'" + nasty} and f"'@{nasty}.max" in rows[0]
    assert [float(row["nees"]) for row in rows] == list(results.case()["nees"]) and rows[4]["run"] == "4"
