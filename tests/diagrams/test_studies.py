"""The studies against figures that were computed independently from the papers' equations."""

import pytest

from bdfault.diagrams.studies import STUDIES
from bdfault.reports import style
from bdfault.reports.study_plots import FIGURES


def tables(name, **options):
    findings = STUDIES[name](**options)
    assert all(style.png(figure, 30).startswith(b"\x89PNG") for figure in FIGURES[name](findings.curves).values())
    return list(findings.tables.values())


def test_thermal():
    found = [[row["rmse"], row["claimed_sigma"], row["nees_per_state"]] for row in tables("thermal", runs=500)[0]]
    printed = [[0.493, 0.028, 111], [0.0836, 0.0592, 1.335], *[[0.0836, 0.0837, 1]] * 2]
    likely = [[0.494, 0.028, 111], [0.0817, 0.0579, 1.335], *[[0.0817, 0.0817, 1]] * 2]
    assert found == [pytest.approx(row, rel=0.012) for row in printed + likely]


@pytest.mark.slow
def test_elevation():
    accuracy, q = tables("elevation")
    rmse = [row["rmse"] for row in accuracy if row["estimator"] != "fault_tolerant"]
    assert rmse == pytest.approx([0.173, 0.111, 0.0200, 0.0200, 0.0193], rel=0.025)
    assert [[row["q_mean"], row["q_std"]] for row in q] == [
        pytest.approx(pair, abs=0.006) for pair in ([0.79, 0.06], [0.80, 0.02])
    ]


@pytest.mark.slow
def test_aircraft():
    open_loop, sweep = tables("aircraft", runs=400)
    assert [row["rmse"] for row in open_loop[1:]] == pytest.approx([0.201, 0.201, 0.180], rel=0.015)
    assert open_loop[0]["nees_per_state"] > 1.2
    shifts = {row["lift"]: row for row in sweep}
    assert (
        shifts[0.1]["kalman"] == pytest.approx(746 - 635, abs=10)
        and shifts[0.125]["kalman"] < 250 < shifts[0.175]["kalman"]
    )
    assert max(abs(row["observer"]) for row in sweep) < 15


def test_two_stage():
    equal, (robust, switching, _) = tables("two-stage", runs=100)
    assert max(row["largest_difference"] for row in equal) < 1e-9
    assert max(switching["slow"], switching["recovered"]) < 0.6 * robust["slow"]
    assert switching["just_after_jump"] < 1.05 * robust["just_after_jump"]
