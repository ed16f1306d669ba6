"""Put the questions to the held-out plants, and print the figures of docs/fault-tolerant.md."""

from benchmarks import timing  # noqa: F401  isort: skip

import argparse

import numpy as np

from benchmarks.proving_ground import pendulum, trials
from benchmarks.proving_ground.flying import FAULTS, NOISES
from benchmarks.proving_ground.plants import HELD_OUT, usable_plants

TICKS = 1000


def harm(plants):
    found = [trials.harm(plant, 4, TICKS) for plant in plants]
    for noise in NOISES:
        ratios, excluded, runs = np.array([one[noise] for one in found]).T
        print(
            f"{noise:12} excluded in {excluded.sum():.0f} of {runs.sum():,.0f} runs; RMSE over the reference's at most "
            f"{ratios.max():.2f}, on {plants[ratios.argmax()].name}; over 1.2 on {(ratios > 1.2).sum()} plants"
        )


def help_(plants):
    found = [one for plant in plants if (one := trials.help_(plant, 4, TICKS))]
    for fault in FAULTS:
        worst, each = np.array([one[fault][0].max() for one in found]), np.hstack([one[fault][0] for one in found])
        named, wrong, runs = np.sum([one[fault][1:] for one in found], axis=0)
        print(
            f"{fault:12} within twice the told reference on {(worst <= 2).sum()} of {len(found)} plants and "
            f"{(each <= 2).sum()} of {len(each)} channels, at worst {worst.max():.1f}; named in {named} and wrongly in "
            f"{wrong} of {runs} runs"
        )


def recovery(plants):
    against, usual = np.array([trials.recovery(plant, 4) for plant in plants]).T
    print(f"Error over kalman's: at most {against.max():.2f}, on {plants[against.argmax()].name}")
    print(f"Error over kalman's with no jump: median {np.median(usual):.1f}, at most {usual.max():.3g}")


def integrity(plants):
    for risk in (1e-2, 1e-6):
        worst, overall = np.array([trials.integrity(plant, 4, TICKS, risk) for plant in plants]).T
        print(
            f"Risk {risk:g}: beyond the level {overall.mean():.2g} of the time, and {worst.max():.2g} in the worst case"
        )


def main():
    questions = {"harm": harm, "help": help_, "recovery": recovery, "integrity": integrity, "pendulum": pendulum.report}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("questions", nargs="*", default=list(questions), help=", ".join(questions))
    parser.add_argument("--seeds", type=int, nargs=2, default=(5000, 5006), metavar=("FIRST", "STOP"))
    given = parser.parse_args()
    plants = usable_plants(HELD_OUT, range(*given.seeds))
    for name in given.questions:
        print(f"{name}, {len(plants)} plants")
        questions[name](plants)


if __name__ == "__main__":
    main()
