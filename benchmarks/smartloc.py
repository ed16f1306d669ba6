"""Robust estimators on real GNSS data: python benchmarks/smartloc.py FOLDER

FOLDER holds Berlin_Potsdamer_Platz_Input.txt and _GT.txt of the smartLoc data set (Reisdorf, Pfeifer, Breßler, Bauer,
Weissig and Lange, TU Chemnitz, CC BY-SA 4.0), as published in TUC-ProAut/libRSF. A car drives between tall buildings,
whose reflections make many pseudoranges too long. The true track is used for the score alone.
"""

import sys
from pathlib import Path

import control
import numpy as np
from scipy.optimize import least_squares

import bdfault

SAGNAC = 7.2921151467e-5 / 299_792_458  # the Earth's rate of turn over the speed of light
STATES = ["east", "north", "up", "cos", "sin", "clock", "drift", "glonass"]
DENSITIES = [0.01, 0.01, 0.01, 1e-5, 1e-5, 0.01, 0.01, 1e-4]
# A reflection only lengthens a range, by an amount of unknown order. So each further hypothesis lies three times as far
# out as the last, and two of its own sigmas from zero. Half of the ranges are taken to be healthy.
ONE_SIDED = {"means": (0, 3, 9, 27), "scales": (1, 1.5, 4.5, 13.5), "priors": (1 / 2, 1 / 6, 1 / 6, 1 / 6)}
CONTENDERS = {
    "ekf": ("ekf", {}),
    "gated": ("gated", {}),
    "gated at 3 sigmas, with no end to its patience": ("gated", {"probability": 0.9973, "patience": 10**9}),
    "pseudo_bayes for each channel": ("pseudo_bayes", {"per_channel": True}),
    "the same, for errors that lean one way": ("pseudo_bayes", {"per_channel": True, **ONE_SIDED}),
}


def read(path, kind):
    lines = (line.split() for line in path.read_text(encoding="utf-8").splitlines())
    return np.array([line[1:] for line in lines if line and line[0] == kind], dtype=float)


def pseudoranges(place, clock, offset, satellites, glonass):
    turned = SAGNAC * (satellites[:, 0] * place[1] - satellites[:, 1] * place[0])
    return np.sqrt(((satellites - place) ** 2).sum(1)) + turned + clock + offset * glonass


class Drive:
    """The model and the data. Each satellite is a channel."""

    def __init__(self, folder):
        path = Path(folder) / "Berlin_Potsdamer_Platz_Input.txt"
        ranges, odometry = read(path, "pseudorange3"), read(path, "odom3")
        self.truth = read(path.with_name("Berlin_Potsdamer_Platz_GT.txt"), "point3")[:, 1:4]
        times, row = np.unique(ranges[:, 0], return_inverse=True)
        ids, channel = np.unique(ranges[:, [7, 6]], axis=0, return_inverse=True)
        shape, glonass = (len(times), len(ids)), ids[:, 0] == 4
        self.y, variances, satellites = (
            np.full(shape, np.nan),
            np.full(shape, np.median(ranges[:, 2])),
            np.zeros((*shape, 3)),
        )
        self.y[row, channel], variances[row, channel], satellites[row, channel] = (
            ranges[:, 1],
            ranges[:, 2],
            ranges[:, 3:6],
        )
        steps = np.diff(times, prepend=times[0])
        self.u = np.c_[
            odometry[np.maximum(np.arange(len(times)) - 1, 0)][:, [1, 6]], steps
        ]  # speed, turn rate, seconds

        seen = ~np.isnan(self.y[0])
        fix = least_squares(
            lambda z: (pseudoranges(z[:3], *z[3:], satellites[0], glonass) - self.y[0])[seen], [4e6, 1e6, 5e6, 0, 0]
        ).x
        self.origin, up = fix[:3], fix[:3] / np.linalg.norm(fix[:3])
        up[2] /= 1 - 6.694e-3  # the normal of the ellipsoid
        up /= np.linalg.norm(up)
        east = np.cross([0, 0, 1], up) / np.hypot(*up[:2])
        self.axes = np.array([east, np.cross(up, east), up])

        def move(t, x, u, params):
            (east, north, up, cos, sin, clock, drift, offset), (speed, rate, dt) = x, u
            turned = (
                cos * np.cos(rate * dt) - sin * np.sin(rate * dt),
                sin * np.cos(rate * dt) + cos * np.sin(rate * dt),
            )
            return [east + speed * dt * cos, north + speed * dt * sin, up, *turned, clock + dt * drift, drift, offset]

        def measure(t, x, u, params):
            return pseudoranges(self.origin + x[:3] @ self.axes, x[5], x[7], satellites[max(round(t) - 1, 0)], glonass)

        self.model = bdfault.Model.from_discrete(
            control.nlsys(move, measure, states=STATES, inputs=3, outputs=len(ids), dt=1),
            Q=np.maximum(steps, 1e-3)[:, None, None] * np.diag(DENSITIES),
            R=variances[..., None] * np.eye(len(ids)),
            x0=[0, 0, 0, 0, 0, fix[3], 0, fix[4]],
            P0=[1e4, 1e4, 1e4, 1, 1, 1e4, 1e4, 1e4],
            operating_point=([0, 0, 0, 1, 0, fix[3], 0, fix[4]], [5, 0, 0.2]),
        )

    def rmse(self, method, options):
        out = bdfault.estimate(method, self.model, self.y, self.u, **options)
        return np.sqrt(((self.origin + out.x[:, :3] @ self.axes - self.truth) ** 2).sum(1).mean())


if __name__ == "__main__":
    drive = Drive(sys.argv[1] if len(sys.argv) == 2 else sys.exit(__doc__))
    for title, contender in CONTENDERS.items():
        print(f"{title}: 3-D RMSE {drive.rmse(*contender):.1f} m", flush=True)
