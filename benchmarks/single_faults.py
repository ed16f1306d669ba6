"""The landing in calm air with each of 63 single faults: unsafe landings of 64, for kalman and fault_tolerant."""

import sys

import numpy as np

import bdfault
from bdfault.diagrams import LANDING_SECONDS, landing

SENSORS = ("radio height", "climb rate", "pitch", "pitch rate", "second height")
RUNS = 64


def part(block, *arguments, **options):
    return lambda s: getattr(s.bd, block)(s.clock, *arguments, **options)


def single_faults():
    for channel, (sensor, sigma) in enumerate(zip(SENSORS, bdfault.Airframe().sensor_sigma, strict=True)):
        kinds = {
            **{f"bias {size:+}σ": ("BIAS_FAULT", size * sigma) for size in (10, -10, -2)},
            **{f"drift {rate:+}σ/s": ("DRIFT_FAULT", rate * sigma) for rate in (0.3, -0.3)},
            "frozen": ("STUCK_FAULT",),
            "halved": ("GAIN_FAULT", 0.5),
            "reversed": ("GAIN_FAULT", -1.0),
            "5σ at 0.2 Hz": ("OSCILLATION_FAULT", 5 * sigma, 0.2),
            "1 s late": ("DELAY_FAULT", 1.0),
            "lost": ("DROPOUT_FAULT",),
        }
        for name, kind in kinds.items():
            yield f"{sensor}, {name}", {"faults": [part(*kind, channels=channel, onset=10)]}
        yield f"{sensor}, bias -10σ from the start", {"faults": [part("BIAS_FAULT", -10 * sigma, channels=channel)]}
    kinds = {"halved": ("GAIN_FAULT", 0.5), "bias": ("BIAS_FAULT", 0.05), "1 Hz": ("OSCILLATION_FAULT", 0.05, 1.0)}
    for name, kind in kinds.items():
        yield f"elevator, {name}", {"actuator": [part(*kind, onset=5)]}


def fly(estimator, wiring):
    bd = landing("calm", estimator, **wiring)
    return bdfault.campaign(bd, LANDING_SECONDS, RUNS, seed=int(sys.argv[1]) if sys.argv[1:] else 0).case()


if __name__ == "__main__":
    counts = []
    for name, wiring in single_faults():
        plain, ours = fly("kalman", wiring), fly("fault_tolerant", wiring)
        found = ours.summary["detection"]["estimator"]
        counts.append([plain.summary["unsafe"], ours.summary["unsafe"]])
        print(
            f"{name:42} unsafe: kalman {counts[-1][0]:2}, fault_tolerant {counts[-1][1]:2}   "
            f"named {found['detected']:2}, wrongly {found['wrong'] + found['false_alarms']:2}"
        )
    print("Faults with an unsafe landing, kalman and fault_tolerant:", np.count_nonzero(counts, axis=0))
