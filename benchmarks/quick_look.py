"""The time of `bdfault land` with no --runs, for the small aircraft and for the airliner, from start to report."""

import os
import subprocess
import sys
import tempfile

from timing import best

if __name__ == "__main__":

    def land(aircraft):
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "bdfault", "land", "--aircraft", aircraft, "--out", out]
            subprocess.run(command, capture_output=True, check=True)

    small, airliner = best(lambda: land("discrete"), lambda: land("airliner"), rounds=2)
    print(f"On {os.cpu_count()} cores: {small:.0f} s, and {airliner:.0f} s for the airliner")
