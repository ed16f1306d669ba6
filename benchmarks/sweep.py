"""The time and memory of the whole `bdfault sweep` command, for kalman and fault_tolerant on two workers."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time

WORKERS = 2

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        out = sys.argv[1] if sys.argv[1:] else scratch
        command = [sys.executable, "-m", "bdfault", "sweep", "--workers", str(WORKERS), "--json", "--out", out]
        start = time.perf_counter()
        cells = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)["results"]
        seconds = time.perf_counter() - start
    used = resource.getrusage(resource.RUSAGE_CHILDREN)  # which counts the workers, and the largest process's memory
    megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{len(cells):,} cells, {sum(cell['runs'] for cell in cells):,} landings, on {os.cpu_count()} cores")
    print(
        f"{seconds:.0f} s, {used.ru_utime + used.ru_stime:.0f} s of CPU, and {megabytes:.0f} MB in the largest process"
    )
