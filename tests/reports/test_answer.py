"""What a report says, and the plots and tables of results."""

import re
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import binomtest, uniform

import bdfault
from bdfault.blocks._roles import Judges, Verdict
from bdfault.reports import pairing, plots, wording

NAMES = {"states": ["level", "flow"], "outputs": ["float", "radar", "sonar", "meter"], "inputs": "valve"}
UNITS = {"level": "m", "float": "m", "flow": "l/s", "valve": "V"}
MODEL = bdfault.Model(
    [[0.9, 0.1], [0, 0.8]], np.eye(2)[[0, 0, 0, 1]], 1e-4, 1e-2, 1, B=[1, 0], P0=1e-3, units=UNITS, **NAMES
)


def build(estimator="kalman", scenario="bias"):
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(1)
    method = {"twin": "kalman"}.get(estimator, estimator)
    plant, filt = bd.PLANT(clock, MODEL, name="plant"), bd.ESTIMATOR(clock, MODEL, method, name="filter")
    y = bd.SENSOR(clock, MODEL, inputs=[plant])
    if scenario == "bias":
        y, bd.about = bd.BIAS_FAULT(clock, 3, channels="radar", onset=5, name="lie", inputs=[y]), "the radar lies"
    bd.connect(y, filt.y)
    bd.connect(bd.GAIN(np.array([-0.5, 0]), inputs=[filt]), plant.u, filt.u)
    return bd


@pytest.fixture(scope="module")
def results():
    options = {"runs": 24, "limits": {"level": (-0.2, 0.2)}, "watch": {"x": "plant"}, "self_check": False}
    return bdfault.compare(build, 20, ["kalman", "twin", "fault_tolerant"], ["calm", "bias"], **options)


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def test_the_sign_test_is_scipys_and_uses_the_pairing():
    for worse, better in [(5, 0), (6, 0), (9, 1), (9, 2), (60, 40), (61, 39)]:
        shared = np.ones(500)  # failures of both, which would drown the difference if the runs were not paired
        a, b = np.r_[shared, [0] * worse, [1] * better], np.r_[shared, [1] * worse, [0] * better]
        (rival,) = pairing.ranked({"a": a, "b": b}, {"a": 0, "b": 1}).rivals
        assert rival.real == (binomtest(better, worse + better).pvalue < 0.05)


def test_equal_estimators_are_seldom_told_apart():
    rng, told = np.random.default_rng(0), 0
    for _ in range(300):
        losses = dict(zip("abcde", rng.normal(size=(5, 60)), strict=True))
        told += bool(pairing.ranked(losses, {k: v.mean() for k, v in losses.items()}).named(real=True))
    assert told <= 15


def test_a_diverged_run_counts_against_its_estimator():
    (rival,) = pairing.ranked({"a": np.ones(20), "b": np.r_[0, 0, [np.inf] * 18]}, {"a": 1, "b": np.inf}).rivals
    assert rival.real and rival.gap == np.inf


def test_the_answer_names_the_best_the_failures_and_the_noise(results):
    text = results.answer()
    assert text.startswith("fault_tolerant was safest, with no unsafe run in 48.")
    assert "kalman (24 unsafe) and twin (24 unsafe) is beyond the noise" in text
    assert "fault_tolerant was the most accurate" in text
    assert "kalman and twin each failed in bias (all 24 runs: level out of limits)" in text
    assert "only that the risk is below 0.14" in text
    assert all(title in str(results) for title in ("level RMSE (m)", "x[flow] RMS (l/s)", "false exclusions"))


def test_twins_differ_within_the_noise_and_no_limits_mean_no_claim_of_safety():
    text = bdfault.compare(build, 8, ["kalman", "twin"], runs=10, self_check=False).answer()
    assert "differ only within the noise" in text and "No limits were set" in text and "safest" not in text


def test_a_false_exclusion_is_counted_and_told():
    bd = build("fault_tolerant", "calm")
    sensor = next(block for block in bd.blocklist if block.type == "sensor")
    sensor.model = MODEL.replace(operating_point=(0, 0, [0, 3, 0, 0]))  # wrong, but not by a fault block
    found = bdfault.campaign(bd, 35, 6, self_check=False)
    count = np.count_nonzero(found.case()["filter.false_alarms"])
    assert count == found.case().summary["false_exclusions"] > 1
    assert f"excluded a healthy sensor in {count} runs" in str(found)


def test_the_page_begins_with_the_answer_and_says_what_happens(results, monkeypatch):
    monkeypatch.setattr("bdfault.reports.page._figures", lambda _: [])
    monkeypatch.setattr("bdfault.reports.style.png", lambda *_, **__: b"")
    page = results._page()
    assert page.index("was safest") < page.index("<img") < page.index("<table")
    assert "The radar lies. “lie” is a BIAS_FAULT on radar, with size 3, onset 5 s." in page
    assert "unless level stays from -0.2 to 0.2 m" in page


def test_the_criteria_name_the_risks_of_any_verdict(monkeypatch):
    role = Judges(("out",), lambda y: Verdict({}, {}, {"spilt": y > 1}))
    monkeypatch.setattr(bdfault.blocks.Noise, "roles", lambda self: [role])
    bd = build()
    bd.NOISE(bd.clocklist[0], 1.0, inputs=[bd.CONSTANT(0.0)])
    assert "“spilt”" in wording.criteria(bdfault.campaign(bd, 2, 2, self_check=False).case())


def test_each_sensors_health_is_recorded(results):
    case = results.case("bias", "fault_tolerant")
    shares, found = case.over_time["alarm:filter"], case.summary["detection"]["filter"]["detected"]
    assert not shares[:5].any() and found > 5
    np.testing.assert_allclose(shares[-1], [0, found / 24, 0, 0])
    assert np.abs(results.case("bias", "kalman").traces["score"][-1]).mean(0).argmax() == 1


def test_no_state_or_watched_channel_is_dropped_and_estimators_share_axes():
    def wide(estimator):
        bd, model = bdfault.simulator().blockdiagram(), bdfault.Model(0.5 * np.eye(7), np.eye(7), 1, 1, 1)
        sensor = bd.SENSOR(clock := bd.clock(1), model, inputs=[bd.PLANT(clock, model, name="plant")])
        bd.ESTIMATOR(clock, model, estimator, inputs=[sensor])
        return bd

    group = list(bdfault.compare(wide, 3, ["kalman", "gated"], runs=2, watch=["plant"], self_check=False))
    panels = [axes for figure in plots.envelope_figures(group) for axes in figure.axes]
    assert [re.findall(r"\d", axes.get_ylabel()) for axes in panels[::2]] == [[str(i)] for i in range(7)]
    assert all(a.get_ylim() == b.get_ylim() for a, b in zip(panels[::2], panels[1::2], strict=True))
    assert sum(bool(axes.lines) for figure in plots.watch_figures(group) for axes in figure.axes) == 7


def test_results_as_tables_and_a_plot(results):
    runs, cases, case = results.to_dataframe(), results.to_dataframe("cases"), results.case("bias", "twin")
    rows = runs.query("scenario == 'bias' and estimator == 'twin'")
    assert len(runs) == 144 and list(rows["rmse[flow]"]) == list(case["rmse[1]"]) == list(case["rmse[flow]"])
    assert list(rows["x[level].max"]) == list(case["level.max"])
    assert list(cases["risk"]) == [0, 0, 0, 1, 1, 0] and cases["rmse[level]"][4] == case.summary["rmse"][0]
    figure = results.plot()
    assert [axes.get_title("left") for axes in figure.axes][1:] == ["level RMSE (m)", "flow RMSE (l/s)"]
    assert plt.gcf() is figure


def test_a_run_as_a_table_and_a_plot():
    run = bdfault.run(build(), 6, {"x": "plant", "est": "filter", "P": "filter[covariance]", "z": "filter[score]"})
    frame = run.to_dataframe()
    assert list(frame.index) == list(run.t) and list(frame["est[flow]"]) == list(run["est"][:, 1])
    assert list(frame["P[0, 1]"]) == list(run["P"][:, 0, 1])
    curves = {axes.get_title("left"): len(axes.lines) for axes in run.plot().axes if axes.get_visible()}
    assert (curves["level (m)"], curves["score of radar"], curves["P[1, 1]"], len(curves)) == (2, 1, 1, 8)
    with pytest.raises(ValueError, match="Did you mean 'est'"):
        run.plot("esti")


def test_estimates_as_a_table_and_a_plot(monkeypatch):
    out = bdfault.estimate("gated", MODEL, uniform(0, 0.1).rvs((3, 5, 4), random_state=0), np.zeros(5))
    frame = out.to_dataframe().loc[2]
    for column, values in {"flow": out.x, "sigma[flow]": out.sigma, "rejected[radar]": out.rejected}.items():
        assert list(frame[column]) == list(values[2, :, 1])
    assert list(out.plot(np.zeros((5, 2)), run=2).axes[0].lines[0].get_ydata()) == list(out.x[2, :, 0])
    with pytest.raises(ValueError, match="truth has shape"):
        out.plot(np.zeros(4))
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        out.to_dataframe()


def test_a_campaign_with_nothing_to_score_still_has_a_report():
    bd = bdfault.simulator().blockdiagram()
    bd.NOISE(bd.clock(1), 1.0, inputs=[bd.CONSTANT(0.0)])
    found = bdfault.campaign(bd, 2, 2)
    assert "No limits were set" in found._page() and "<h2>Risks" not in found._page()
    with pytest.raises(ValueError, match="nothing to plot"):
        found.plot()


@pytest.mark.parametrize("verb", [bdfault.estimate, bdfault.smooth])
def test_names_survive_delays_and_smoothing(verb):
    out = verb("kalman", MODEL.replace(delays=[2, 0, 0, 0]), np.zeros((5, 4)), np.zeros(5))
    assert list(out.to_dataframe())[:4] == ["level", "flow", "sigma[level]", "sigma[flow]"]
    assert out.plot().axes[0].get_title("left") == "level (m)"
