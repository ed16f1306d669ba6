import json
import subprocess
import sys

import pytest

import bdfault
from bdfault.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


def test_land_prints_json_alone_and_its_worst_run_can_be_replayed(command, tmp_path):
    status, out, err = command(
        "land --scenario Shear,bias --estimators kalman --runs 5 --seed 4 --json --out here --csv runs.csv"
    )
    shear, bias = json.loads(out)["results"]
    assert status == 0 and "100%" in err and (tmp_path / "here/landing.png").stat().st_size > 10_000
    assert (shear["scenario"], shear["estimator"], shear["runs"], shear["landed"], shear["unsafe"]) == (
        "shear",
        "kalman",
        5,
        5,
        0,
    )
    assert 1.6 < shear["sink_mean"] < 2 and shear["nees"] > 20 and 0.1 < shear["height_rmse"] < 0.3
    assert [bias[f"{name}_{kind}"] for name in ("distance", "sink") for kind in ("mean", "std")] == [None] * 4
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 11

    assert [check["verdict"] for check in json.loads(out)["self_check"]] == ["agree"] * 2

    stored = bdfault.load_campaign("here").case("shear")
    _, out, _ = command(f"land --scenario shear --estimators kalman --seed 4 --replay {shear['worst_run']} --json")
    assert json.loads(out)["results"][0]["sink"] == pytest.approx(stored["sink"][shear["worst_run"]], abs=1e-9)


@pytest.mark.slow
def test_the_airliner_survives_a_stuck_altimeter_only_on_the_fault_tolerant_filter(command, tmp_path):
    quick = "--condition headwind=-10 --condition elevation=2500"  # the shortest approach of the dispersion
    line = f"land --aircraft airliner --scenario stuck {quick} --json --out here --estimators"
    status, out, _ = command(f"{line} kalman,fault_tolerant --runs 16 --self-check off --csv runs.csv")
    plain, tolerant = json.loads(out)["results"]
    assert status == 0 and plain["hard"] > 0 and tolerant["unsafe"] == 0 and tolerant["engine"] == "batch"
    assert {"short", "long", "hard", "off_centre", "banked", "slipping"} < plain.keys()
    assert 300 < tolerant["distance_mean"] < 600 and 0.5 < tolerant["sink_mean"] < 1.3
    header = (tmp_path / "runs.csv").read_text().splitlines()[0]
    assert "aircraft:crosswind" in header and "aircraft:headwind" not in header
    assert "off centre" in (tmp_path / "here/report.html").read_text(encoding="utf-8")

    stored, worst = bdfault.load_campaign("here").case("stuck", "kalman"), plain["worst_run"]
    (again,) = json.loads(command(f"{line} kalman --replay {worst}")[1])["results"]
    for name in ("distance", "sink", "offset", "bank", "sideslip"):
        assert again[name] == pytest.approx(stored[name][worst], abs=1e-6)


def test_a_single_landing_gives_a_table(command):
    status, out, _ = command("land --scenario calm --estimators ideal --runs 1 --engine bdsim")
    assert status == 0 and out.split("\n")[2].split()[:5] == ["calm", "ideal", "1", "1", "0"] and "report.html" in out


@pytest.mark.parametrize(
    ("options", "cores", "workers"), [("", 64, 4), ("", 1, 1), ("--runs 2", 64, 1), ("--workers 3", 2, 3)]
)
def test_only_the_quick_look_borrows_cores(command, monkeypatch, options, cores, workers):
    def compare(*_, workers, **__):
        raise ValueError(f"{workers} workers")

    monkeypatch.setattr("loky.cpu_count", lambda: cores)
    monkeypatch.setattr(bdfault, "compare", compare)
    assert f"error: {workers} workers" in command(f"land {options}")[2]


@pytest.mark.parametrize(("setting", "words"), [("off", "not made"), ("whole", "a whole run"), ("2", "first 2 s")])
def test_the_self_check_flag(command, monkeypatch, setting, words):
    monkeypatch.setattr(bdfault.Results, "_page", lambda self: "")
    monkeypatch.setattr("bdfault.reports.style.save", lambda figure, path: path)
    assert words in command(f"land --scenario calm --estimators ideal --runs 2 --self-check {setting}")[1]


def test_study(command, tmp_path):
    status, out, _ = command("study thermal --runs 10 --json --out figures")
    assert status == 0 and len(json.loads(out)["results"]) == 8 and len(list(tmp_path.glob("figures/*.png"))) == 2


def test_list_has_a_line_for_everything(command):
    lines = command("list")[1].splitlines()
    assert {*bdfault.ESTIMATORS, "kalman_inflated", "STUCK_FAULT", "combined", "two-stage"} <= {
        line.split()[0] for line in lines if line
    }
    assert max(map(len, lines)) <= 120


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lnad", "Did you mean land?"),
        ("land --run 3", "Did you mean --runs?"),
        ("land --scenario sheer", "Did you mean 'shear'?"),
        ("land --estimators kalman,kitandis", "Did you mean 'kitanidis'?"),
        ("land --estimators ,", "unknown estimator"),
        ("land --engine bach", "Did you mean batch?"),
        ("land --runs 0", "runs must be at least 1"),
        ("land --runs many", "invalid int"),
        ("land --runs 999999999999", "at most"),
        ("land --seed -1", "seed must be at least 0"),
        ("land --workers 0", "workers must be at least 1"),
        ("land --out taken", "cannot use"),
        ("land --csv nowhere/runs.csv", "folder that exists"),
        ("land --self-check some", "'whole' or 'off'"),
        ("land --self-check -1", "self_check"),
        ("land --replay 3", "name one --scenario"),
        ("land --aircraft airlinr", "Did you mean 'airliner'?"),
        ("land --scenario glide_slope", "only the airliner"),
        ("land --condition crosswind=25", "add --aircraft airliner"),
        ("land --aircraft airliner --condition croswind=25", "Did you mean 'crosswind'?"),
        ("land --aircraft airliner --condition crosswind", "as in crosswind=25"),
        ("sweep --aircraft airliner --condition mass=150", "mass must be"),
        ("risk --aircraft airliner --condition slope=nan", "finite"),
        ("risk --banked 5", "only the airliner moves sideways"),
        ("risk --aircraft airliner --off-centre 0", "off_centre must be"),
        ("study termal", "Did you mean 'thermal'?"),
        ("study thermal --runs -1", "runs must be at least 1"),
    ],
)
def test_bad_input_names_the_cure_and_writes_nothing(command, tmp_path, line, message):
    (tmp_path / "taken").write_text("mine")
    status, out, err = command(line)
    assert (status, out) == (2, "") and message in err and "Traceback" not in err
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]


@pytest.mark.parametrize("line", ["--help", "--version", "land --help"])
def test_help_imports_nothing_heavy(line):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "bdfault", *line.split()], capture_output=True, text=True
    )
    assert done.returncode == 0 and "bdfault" in done.stdout and "numpy" not in done.stderr
