"""What each release offered still works, and what it stored still opens. tools/record_release.py adds a release."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import bdfault
from tests.promises.comparison import broken
from tests.promises.interface import survey
from tests.promises.stored import READERS

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_every_program_for_a_release_still_suits(tmp_path):
    found = survey(tmp_path)
    assert RELEASES
    for release in RELEASES:
        lines = broken(json.loads((release / "interface.json").read_text("utf-8")), found)
        assert not lines, "\n".join([f"since {release.name}:", *lines])


@each_release
@pytest.mark.parametrize("kind", READERS)
def test_stored_files_give_what_they_gave_the_release(release, kind, tmp_path):
    expected, found = json.loads((release / "values.json").read_text("utf-8"))[kind], READERS[kind](release, tmp_path)
    assert expected and not expected.keys() - found.keys()
    for name, value in expected.items():
        if np.asarray(value).dtype.kind == "f":
            assert np.shape(found[name]) == np.shape(value), name
            np.testing.assert_allclose(found[name], value, rtol=1e-7, atol=1e-12, err_msg=name)
        else:
            assert found[name] == value, name


@each_release
def test_a_stored_campaign_gives_its_whole_report_and_is_left_as_it_was(release, tmp_path):
    def contents():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    folder = Path(shutil.copytree(release / "campaign", tmp_path / "campaign"))
    before, results = contents(), bdfault.load_campaign(folder)
    results.to_html(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert {"Results", "Risks", "Detection", "Figures", "Worst runs", "Diagram"} <= {*re.findall("<h2>(.*?)<", page)}
    assert page.count("data:image/png") >= 4 and "isolator" in page and "<th>hard</th>" in page
    assert "sink (m/s)" in str(results) and contents() == before
