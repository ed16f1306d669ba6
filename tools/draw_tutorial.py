"""Run the tutorial's two examples, and draw its pictures into docs/images."""

import contextlib
import runpy
import tempfile
from pathlib import Path

from pictures import save

from bdfault.reports import overview, plots

ROOT = Path(__file__).resolve().parents[1]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        pendulum, tanks = (
            runpy.run_path(f"{ROOT}/examples/{name}.py")["results"] for name in ("pendulum", "quadruple_tank")
        )
        worst = pendulum.case("ekf").worst(1)[0]
        figures = {
            "pendulum": pendulum.plot(),
            "pendulum-health": overview.health_figure(list(pendulum)),
            "pendulum-run": pendulum.rerun(worst, "ekf", watch=["angle", "filter[angle]", "torque"]).plot(),
            "tanks": next(plots.watch_figures(list(tanks))),
        }
    for name, figure in figures.items():
        assert figure is not None
        save(name, figure)


if __name__ == "__main__":
    main()
