import csv
import functools
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, strategies
from scipy.stats import norm

import bdfault
from bdfault import SweptFault
from bdfault.campaigns.sweep.cells import SweptCase
from bdfault.campaigns.sweep.kinds import KINDS
from bdfault.campaigns.sweep.scales import ladder
from bdfault.cli import main
from tests.campaigns.sweep.loops import TANK, T, column, sweep, tank


def planted(estimator):
    """A voter that drops a gauge which is over 7 m from the median, and alarms. Up to there it averages them."""

    def vote(y):
        return np.where(np.abs(y - np.median(y)) > 7, np.median(y), y)

    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(TANK.dt)
    plant, filt = bd.PLANT(clock, TANK), bd.ESTIMATOR(clock, TANK.replace(Q=1.0), estimator)
    y = bd.SENSOR(clock, TANK, inputs=[plant])
    bd.connect(bd.FUNCTION(vote, inputs=[y]), filt.y)
    bd.connect(bd.GAIN(-2.0, inputs=[filt[0]]), plant.u, filt.u)
    return bd


def test_the_usual_sizes_find_a_planted_weakness_in_the_middle():
    swept = sweep(planted, faults="bias", channels=["b"], onset=(0.5, 1.0))
    (mode,) = swept.summary("fmea")
    assert mode["unsafe_sizes"] == mode["silent_sizes"] == "at -5 and at 5 m" and mode["in_the_middle"]
    assert (mode["effect"], mode["worst_share"], mode["unsafe_with_no_fault"]) == ("level out of limits", 1, 0)
    assert "bias on b (at -5 and at 5 m)" in swept.answer()
    assert np.abs(swept.rerun("kalman", "b", "bias", watch=["level"])["level"]).max() > 1


def test_the_whole_sweep_has_every_kind_on_every_channel():
    pytest.importorskip("pandas")
    swept = sweep(runs=2)
    table = swept.to_dataframe()
    assert list(table)[:5] == ["estimator", "place", "channel", "kind", "size"]
    assert {"runs", "unsafe", "detected", "missed", "wrong", "delay_mean"} < set(table)
    assert set(zip(table.channel, table.kind, strict=True)) == {(c, k) for c in ("a", "b", "c", "pump") for k in KINDS}
    assert not table.duplicated(["channel", "kind", "size"]).any()
    for _, cells in table[table.kind == "bias"].groupby("channel"):  # from harmless to harmful
        by_size = cells.sort_values("size", key=abs).unsafe
        assert by_size.iloc[0] == 0 < by_size.iloc[-1]
    assert len(swept.plot().axes) == 1
    plt.close("all")


@given(strategies.floats(1e-12, 1e12), strategies.floats(1, 1e6), strategies.integers(2, 10))
def test_a_ladder_is_round_and_reaches_both_ends(least, ratio, rungs):
    sizes = ladder(least, least * ratio, rungs)
    assert (
        len(sizes) <= rungs
        and (np.diff(sizes) > 0).all()
        and {f"{size:e}"[:3] for size in sizes} <= {"1.0", "2.0", "5.0"}
    )
    assert 0.6 < sizes[0] / least < 1.6 and 0.6 < sizes[-1] / least / ratio < 1.6


def test_sizes_follow_the_limits_of_a_quiet_loop():
    swept = sweep(faults="bias", channels=["a", "pump"], limits={"level": (-40, 40)}, onset=0.5, runs=2)
    assert [mode["worst_share"] for mode in swept.summary("fmea")] == [1, 1]


def alarmed(estimator, window=1, **options):
    bd = tank(estimator, **options)
    bd.CHI_SQUARE_DETECTOR(bd.clocklist[0], window, 1e-9, inputs=[bd["filter"].nis, bd["filter"].dof])
    return bd


def test_only_a_new_alarm_before_the_harm_is_a_warning():
    options = {"faults": {"bias": [9]}, "channels": ["pump"], "onset": 1.0}
    (timely,) = sweep(alarmed, **options | {"faults": {"bias": [4]}}).summary()
    assert (timely["caused"], timely["detected"], timely["silent"]) == (4, 4, 0)

    (late,) = sweep(alarmed, **options | {"faults": {"drift": [1.5]}, "limits": {"pump": (-0.6, 0.6)}}).summary()
    assert (late["caused"], late["detected"], late["silent"]) == (4, 4, 4)

    ringing = functools.partial(alarmed, sensor=lambda bd, clock: bd.BIAS_FAULT(clock, [3, -3, 0]))
    (masked,) = sweep(ringing, **options).summary()
    assert (masked["caused"], masked["detected"], masked["silent"]) == (4, 0, 4)


def test_what_is_unsafe_with_no_fault_is_flagged_and_not_laid_on_a_fault():
    swept = sweep({"good": tank(), "wild": tank(gain=3.0)}, None, faults={"bias": [0.01]}, channels=["a"], runs=8)
    assert [(row["unsafe"], row["caused"], row["unsafe_with_no_fault"]) for row in swept.summary()] == [
        (0, 0, 0),
        (8, 0, 8),
    ]
    assert swept.answer().startswith("wild is unsafe with no swept fault at all, in 8 of 8 runs (level out of limits).")
    assert "good was safest" in str(swept) and swept.summary("fmea")[1]["worst_share"] is None


def test_what_the_map_cannot_show_is_said():
    def stopping(estimator):
        bd = alarmed(estimator, gain=0.0, sensor=lambda bd, clock: bd.BIAS_FAULT(clock, [3, -3, 0], onset=0.8))
        bd.STOP(inputs=[bd.DISTURBANCE(bd.clocklist[0], 1.0, onset=1.0)])
        return bd

    said = sweep(stopping, faults=[SweptFault("stuck", onset=2.0)], channels=["pump"], onset=0.5).answer()
    assert "an alarm rises in 4 of 4 runs with no swept fault" in said
    assert "4 of 4 runs ended before their fault began" in said and "no signal on pump" in said


def test_faults_of_your_own():
    class Sign_Fault(bdfault.blocks.Gain_Fault):
        pass

    faults = [
        SweptFault("bias", {"a": lambda s: [3 * s.noise]}, name="flicker", period=0.4, onset=2.0),
        SweptFault(Sign_Fault, [-30]),
        SweptFault(bdfault.blocks.Custom_Fault, function=lambda value, t: value + 50),
    ]
    swept = sweep(faults=faults, channels="a", onset=0.5)
    found = [(row["kind"], row["size"], row["unsafe"]) for row in swept.summary()]
    assert found == [("flicker", pytest.approx(0.3), 0), ("sign", -30, 4), ("custom", None, 4)]
    assert set(column(swept, "onset", kind="flicker")) == {2.0}


def test_it_resumes_on_workers_and_keeps_a_users_text_as_text(tmp_path, monkeypatch):
    name = "=<b>$x$"
    options = {"faults": [SweptFault("bias", [-9, 1], name=name), "dropout"], "channels": ["a"], "out": tmp_path}
    first = sweep({name: tank()}, None, workers=2, **options)
    files = sorted(tmp_path.glob("runs-*/*.npz"))
    files[-1].unlink()
    flown, run = [], SweptCase.run
    monkeypatch.setattr(SweptCase, "run", lambda case, *how: flown.append(len(how[1])) or run(case, *how))
    monkeypatch.setattr(bdfault.Sweep, "_save", lambda *_: None)
    assert sweep({name: tank()}, None, **options).summary("runs") == first.summary("runs")
    assert flown == [8, 2, 8]  # the survey, the proof that the stored runs are these, and the missing chunk
    assert sweep({name: tank()}, None, **options | {"onset": 1.0}).folder != tmp_path

    assert bdfault.load_sweep(tmp_path).summary() == first.summary()
    with pytest.raises(ValueError, match="load_sweep"):
        bdfault.load_campaign(tmp_path)
    for table in ("cells", "fmea"):
        with (tmp_path / f"{table}.csv").open(encoding="utf-8") as file:
            row = next(csv.DictReader(file))
        assert row["estimator"] == row["kind"] == "'" + name and row.get("size", "-9.0") == "-9.0"
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert name not in page and page.index('class="answer"') < page.index("<img") < page.index("<table")

    path = files[0].parent / "manifest.json"
    manifest = json.loads(path.read_text())
    manifest["sweep"]["format"] += 1
    path.write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="upgrade bdfault"):
        bdfault.load_sweep(tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": None}, "nothing in this diagram can be unsafe"),
        ({"channels": ["pmup"]}, "Did you mean 'pump'"),
        ({"channels": []}, "nothing to sweep"),
        ({"channels": [0]}, "list of names"),
        ({"faults": ["bais"]}, "Did you mean 'bias'"),
        ({"faults": {"stuck": [1]}}, "has no size"),
        ({"faults": {"delay": [0.25]}}, "cannot put 'delay' of size 0.25 on 'a'.*multiple"),
        ({"faults": {"bias": {"d": [1]}}}, "unknown channel in the sizes"),
        ({"faults": {"bias": [np.nan]}}, "NaN"),
        ({"onset": T}, "within the run"),
        ({"onset": norm(1, 1)}, "within the run"),
        ({"estimators": ["kalman", "kalman"]}, "twice"),
        ({"estimators": None}, "needs a function"),
        ({"build": functools.partial(tank, gain=1e30)}, "diverges with no fault"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        sweep(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_the_command(tmp_path, capsys):
    command = f"sweep --estimators kalman --faults bias --sizes=-5 --onset 10 --runs 2 --workers 1 --out {tmp_path}"
    assert main([*command.split(), "--channels", "radio height", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert [(row["size"], row["unit"], row["unsafe"]) for row in printed["results"]] == [(-5, "m", 2)]
    assert printed["no_fault"][0]["unsafe"] == 0 and (tmp_path / "sweep-discrete-calm/sweep.png").exists()
    assert main(["sweep", "--sizes", "1"]) == main(["sweep", "--aircraft", "glider"]) == 2
