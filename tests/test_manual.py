"""The code in the README, the docs and examples/ runs, and the pages agree with the product."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import bdfault
from bdfault.campaigns import memory
from bdfault.core.estimators import registry

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"  # whose code runs with the examples that it quotes


def text(path):
    return path.read_text(encoding="utf-8")


def code(page):
    return re.findall(r"^```python\n(.*?)^```", text(page), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(plt, "show", lambda: None)
    monkeypatch.setattr(memory, "measured_bytes", lambda fly: 1)  # two more runs, slowed by tracing: see test_memory.py
    known = set(bdfault.ESTIMATORS)
    yield
    plt.close("all")
    for name in set(bdfault.ESTIMATORS) - known:
        del registry._TABLE[name]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if code(page) and page != TUTORIAL], ids=lambda page: page.name
)
def test_a_pages_code_runs(page, tmp_path):
    if page.stem == "jsbsim":
        pytest.importorskip("jsbsim")
    (tmp_path / "page.py").write_text("\n".join(code(page)), encoding="utf-8")
    assert "bdfault" in runpy.run_path("page.py", run_name="__main__")


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda script: script.name)
def test_an_example_runs(script, capsys):
    found = runpy.run_path(str(script), run_name="__main__")
    assert re.search("kalman|ekf", capsys.readouterr().out)
    if script.stem == "furnace":
        assert [row["unsafe"] for row in found["results"].summary()] == [200, 200, 0]
    if script.stem in ("pendulum", "quadruple_tank"):
        pendulum, afterwards, tanks = code(TUTORIAL)
        assert text(script).endswith(pendulum if script.stem == "pendulum" else tanks)
        if script.stem == "pendulum":
            exec(afterwards, found)
        plain, tolerant = found["results"].summary()
        assert plain["unsafe"] > 5 and tolerant["unsafe"] == 0 and plain["engine"] == tolerant["engine"] == "batch"


@pytest.mark.slow
def test_the_notebook_runs_with_inline_plots_and_tables(monkeypatch):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(ROOT / "examples/tour.ipynb", 4))
    kinds = [kind for cell in notebook.cells for output in cell.get("outputs", ()) for kind in output.get("data", ())]
    assert (kinds.count("image/png"), kinds.count("text/html")) == (2, 1)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    links = {page: re.findall(r"\]\((?!https?:)([^)#]+)", text(page)) for page in PAGES}
    assert [link for page in PAGES for link in links[page] if not (page.parent / link).exists()] == []
    assert {f"docs/{page.name}" for page in PAGES[1:]} - set(links[PAGES[0]]) == {"docs/index.md"}


def test_every_estimator_and_public_name_is_in_the_manual():
    assert [name for name in bdfault.ESTIMATORS if f"`{name}`" not in text(ROOT / "docs/estimators.md")] == []
    assert [name for name in bdfault.__all__ if not re.search(f"`{name}\\b", text(ROOT / "docs/api.md"))] == []
