import csv
import re
from html.parser import HTMLParser

import bdfault
from tests.engines.loops import oven_loop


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
    assert re.findall("<h2>(.*?)</h2>", page) == [
        "Scenarios",
        "Results",
        "Detection",
        "Figures",
        "Worst runs",
        "Diagram",
    ]

    results.to_csv(tmp_path / "runs.csv")
    with (tmp_path / "runs.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["estimator"] for row in rows} == {"'" + nasty} and f"'@{nasty}.max" in rows[0]
    assert [float(row["nees"]) for row in rows] == list(results.case()["nees"]) and rows[4]["run"] == "4"
