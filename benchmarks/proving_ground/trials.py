"""The four questions that are put to each plant."""

import numpy as np

import bdfault
from benchmarks.proving_ground.flying import DISTURBANCES, FAULTS, NOISES, Case, fly
from benchmarks.proving_ground.plants import reference

OURS = "fault_tolerant"


def pooled(flight):
    """Each state's RMSE over the runs of each case."""
    return np.sqrt((flight.rmse**2).mean(1))


def harm(plant, runs, ticks, sizes=(0.03, 0.3, 1, 3, 10, 100, 1e6)):
    """For each noise on healthy sensors: the worst ratio of RMSE to the reference's, the exclusions, and the runs."""
    disturbed = plant.model.n_disturbances > 0
    cases = [Case("white", shape, size) for shape in DISTURBANCES[1:] for size in sizes] if disturbed else []
    cases += [Case(noise, shape, 0.5) for noise in NOISES for shape in ("none", "sine") for _ in range(2)]
    ours, theirs = (fly(plant, method, cases, runs, ticks) for method in (OURS, reference(plant)))
    # A chain of integrators can run so far that a float no longer holds its sensors' noise. Such cases say nothing.
    kinds = {case: [other == case for other in cases] for case in cases}
    kinds = {case: rows for case, rows in kinds.items() if theirs.peak[rows].max() < 1e13}
    found = {}
    for noise in NOISES:
        chosen = [rows for case, rows in kinds.items() if case.noise == noise]
        ratio = max(
            ((ours.rmse[rows] ** 2).sum((0, 1)) / (theirs.rmse[rows] ** 2).sum((0, 1))).max() for rows in chosen
        )
        excluded = ours.excluded[np.any(chosen, axis=0)].any(-1)
        found[noise] = np.sqrt(ratio), excluded.sum(), excluded.size
    return found


def help_(plant, runs, ticks):
    """For each fault on each isolable channel: the worst ratio of RMSE to that of the reference told of it, and the
    runs in which the channel was named, in which another was, and in all. Odd channels have a disturbance too."""
    channels = bdfault.check(plant.model).isolable
    cases = [Case("white", "sine", 0.3 * (channel % 2), fault, channel) for fault in FAULTS for channel in channels]
    if not cases:
        return {}
    ours = fly(plant, OURS, cases, runs, ticks)
    with np.errstate(all="ignore"):  # without the channel, kitanidis may diverge
        told = pooled(fly(plant, reference(plant), cases, runs, ticks, told=True))
    ratios = (pooled(ours) / np.nan_to_num(told, nan=np.inf)).max(1).reshape(len(FAULTS), -1)
    wrong = np.array([np.delete(one, case.channel, -1).any(-1) for one, case in zip(ours.excluded, cases, strict=True)])
    named, wrong = (flags.reshape(len(FAULTS), -1) for flags in (np.isfinite(ours.delay), wrong))
    return {fault: (ratios[i], named[i].sum(), wrong[i].sum(), named[i].size) for i, fault in enumerate(FAULTS)}


def recovery(plant, runs):
    """From 50 ticks after a jump of 1e9 sigma: the worst run's error over kalman's, and over kalman's with no jump."""
    cases = [Case(jump=1e9), Case()]
    ours, kalman = (fly(plant, method, cases, runs, 130).late for method in (OURS, "kalman"))
    usual = np.sqrt((kalman[1] ** 2).mean(0))
    return (ours[0] / np.maximum(kalman[0], usual)).max(), (ours[0] / usual).max()


def integrity(plant, runs, ticks, risk):
    """Slow drifts on every channel, from too slow to matter to fast enough to be caught: the greatest share of ticks
    at which one state was beyond its protection level in one case, and the share over all."""
    rates = (0.005, 0.015, 0.05, 0.15, 0.5)
    cases = [Case(fault="drift", channel=c, severity=rate) for c in range(plant.model.n_outputs) for rate in rates]
    beyond = fly(plant, OURS, cases, runs, ticks, risk=risk).beyond / ticks
    return beyond.mean(1).max(), beyond.mean()
