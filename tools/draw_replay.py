"""Draw docs/images/replay.png, from an invented flight with a barometer that has its own zero and two faults."""

import tempfile
from pathlib import Path

import numpy as np

from bdfault.cli import main

if __name__ == "__main__":
    rng, t = np.random.default_rng(0), np.arange(600) / 10
    height = 120 + 25 * np.sin(t / 9)
    gps, baro = height + rng.normal(0, 1, 600), height - 100 + rng.normal(0, 0.5, 600)
    gps[np.arange(600) % 5 > 0] = np.nan
    baro[150] += 20
    baro[380:430] -= 8
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "flight.csv")
        np.savetxt(log, np.c_[t, gps, baro], "%.2f", ",", header="t,gps,baro", comments="")
        main(["replay", str(log), "--measure", "gps,baro", "--out", folder])
        (Path(__file__).parents[1] / "docs/images/replay.png").write_bytes(Path(folder, "replay.png").read_bytes())
