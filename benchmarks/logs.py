"""Processor time and peak memory of ``bdfault replay``, for logs of 100,000 and 1,000,000 rows.

Two sensors with different zeros, and a spike in every 10,000 rows. The model and its noise are left to the command.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np


def write(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    height = np.cumsum(np.cumsum(rng.normal(0, 0.001, rows)))
    y = height[:, None] + rng.normal(size=(rows, 2)) * [1, 0.3] + [0, -100]
    y[5000::10_000, 1] += 50
    np.savetxt(path, np.c_[np.arange(rows) / 100, y], "%.3f", ",", header="t,gps,baro", comments="")


if __name__ == "__main__":
    for rows in map(int, sys.argv[1:] or (100_000, 1_000_000)):
        with tempfile.TemporaryDirectory() as folder:
            write(log := Path(folder, "log.csv"), rows)
            words = ["replay", str(log), "--measure", "gps,baro", "--estimators", "kalman", "--out", folder]
            child = subprocess.Popen([sys.executable, "-m", "bdfault", *words], stdout=subprocess.DEVNULL)
            usage = os.wait4(child.pid, 0)[2]
            faults = len(Path(folder, "faults.csv").read_text().splitlines()) - 1
        seconds, megabytes = usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
        print(
            f"{rows:>9,} rows: {seconds:4.0f} s, {megabytes:4.0f} MB, {faults} faults for {rows // 10_000} spikes",
            flush=True,
        )
