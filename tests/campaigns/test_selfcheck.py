import numpy as np
import pytest
from bdsim.block import FunctionBlock, SampledBlock

import bdfault
from tests.campaigns.cases import OPTIONS, through
from tests.engines.loops import assert_same, oven_loop


class Amplifier(FunctionBlock):
    """A user's block, whose ``law`` may treat a batch wrongly."""

    nin, nout, batch_ready = 1, 1, True

    def __init__(self, law, **blockargs):
        super().__init__(**blockargs)
        self.law = law

    def output(self, t, inputs, x):
        return [self.law(t, np.asarray(inputs[0]))]


class Logistic(SampledBlock):
    """The chaotic map, which a batch rounds differently."""

    nin, nout, batch_ready = 0, 1, True

    def output(self, t, inputs, x):
        return [x[..., 0]]

    def next(self, t, inputs, x):
        return 3.9 * x * (1 - x) if x.ndim == 1 else 3.9 * x - 3.9 * x * x


def amplified(law, unit=1.0):
    bd = oven_loop()
    scaled = bd.GAIN(unit, inputs=[bd.INDEX([0], inputs=[bd["plant"]])])
    bd.connect(scaled, Amplifier(law, bd=bd, name="y"))
    return bd


def chaotic():
    bd = bdfault.simulator().blockdiagram()
    Logistic(bd.clock(1.0), x0=np.array([0.3]), bd=bd, name="y")
    return bd


WATCH = {"watch": {"y": "y"}}


@pytest.mark.parametrize(
    ("setting", "seconds", "words"),
    [
        (True, 25, "agrees on the first 25 s"),
        (30, 30, "the first 30 s"),
        ("whole", 40, "a whole run"),
        (False, 0, "not made"),
    ],
)
def test_the_print_the_report_and_the_folder_say_what_was_checked(tmp_path, monkeypatch, setting, seconds, words):
    monkeypatch.setattr("bdfault.reports.plots.grouped", lambda _: {})  # no figures
    results = bdfault.campaign(oven_loop(), **OPTIONS, self_check=setting, out=tmp_path)
    stored = bdfault.load_campaign(tmp_path)
    assert all(words in text for text in (str(results), str(stored), (tmp_path / "report.html").read_text("utf-8")))
    (check,) = stored.self_check
    assert (check["verdict"], check["seconds"]) == ("agree", seconds) if setting else check is None


def test_a_stored_campaign_keeps_its_longest_check(tmp_path, no_report):
    for setting in (False, "whole", True):
        results = bdfault.campaign(oven_loop(), **OPTIONS, self_check=setting, out=tmp_path)
    assert results.folder == tmp_path and "a whole run" in str(bdfault.load_campaign(tmp_path))


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("law", [lambda t, y: y / 2 + y.mean(), lambda t, y: y.flat[0] + 0 * y], ids=["mean", "first"])
def test_a_block_that_mixes_up_its_runs_sends_the_campaign_to_bdsim(caplog, law, unit):
    results = bdfault.campaign(amplified(law, unit), 5, 3, **WATCH)
    assert results.case().engine == "bdsim" and "DISAGREEMENT" in str(results) and "'watch:y' differs" in caplog.text
    assert_same(results, bdfault.campaign(amplified(law, unit), 5, 3, **WATCH, engine="bdsim"))
    with pytest.raises(ValueError, match="self-check found"):
        bdfault.campaign(amplified(law, unit), 5, 3, **WATCH, engine="batch")


def test_a_late_disagreement_needs_a_longer_check_which_a_large_campaign_makes_unasked():
    bd = amplified(lambda t, y: y + y.mean() * (t > 29.5))
    assert bdfault.campaign(bd, 32, 3, **WATCH).self_check[0]["verdict"] == "agree"
    for options in ({"runs": 3, "self_check": "whole"}, {"runs": 100_000}):
        with pytest.raises(ValueError, match="from t = 30 s"):
            bdfault.campaign(bd, 32, **WATCH, **options, engine="batch")


def test_a_run_that_ends_on_one_engine_only_is_a_disagreement():
    bd = amplified(lambda t, y: 0 * y + (t > 2.5 and y.size > 1))
    bd.STOP(inputs=[bd["y"]])
    assert bdfault.campaign(bd, 6, 3).self_check[0]["signal"] == "the end of the run"


def test_rounding_that_grows_is_reported_as_such_and_the_campaign_still_resumes(tmp_path, caplog, no_report):
    for _ in range(2):
        results = bdfault.campaign(chaotic, 150, 5, **WATCH, self_check="whole", out=tmp_path)
    assert (results.case().engine, results.self_check[0]["verdict"], results.folder) == ("batch", "sensitive", tmp_path)
    assert "SENSITIVE TO ROUNDING" in str(results) and "SENSITIVE TO ROUNDING" in caplog.text


def test_bdsims_engine_needs_no_check():
    assert "not needed" in str(bdfault.campaign(through(abs), 2, 2, engine="bdsim"))
