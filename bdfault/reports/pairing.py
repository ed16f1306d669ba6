"""Ranking estimators on runs that met the same noise, and telling which differences chance could have made.

Each estimator has a loss in each run. Two are compared by the exact sign test on the runs in which their losses differ,
which for flags is McNemar's test. It assumes nothing about their distribution, and takes a diverged run as infinite.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from bdfault.campaigns.outcome import Outcome, quantities
from bdfault.core.numerics.linalg import Array
from bdfault.reports.wording import estimator_of

LEVEL = 0.05  # the chance that a ranking of equal estimators calls any of its differences real

Losses = Mapping[str, Array]  # for each estimator, a value for each run


class Rival(NamedTuple):
    """An estimator against the best."""

    name: str
    worse: int  # runs in which its loss was larger
    better: int
    gap: float  # the median of its loss less the best's
    real: bool  # whether it is worse beyond the noise


class Ranking(NamedTuple):
    best: str
    rivals: list[Rival]

    def named(self, *, real: bool) -> list[str]:
        return [rival.name for rival in self.rivals if rival.real == real]


def by_safety(groups: Sequence[Sequence[Outcome]]) -> Ranking | None:
    """By the number of unsafe runs. The groups share their noise too, so a run counts once, with its sum over them."""
    losses = {name: sum(case["unsafe"] for case in cases) for name, cases in contenders(groups).items()}
    return ranked(losses, {name: float(np.sum(loss)) for name, loss in losses.items()})  # type: ignore[arg-type]


def by_accuracy(groups: Sequence[Sequence[Outcome]], state: int | None = None) -> Ranking | None:
    """By the logarithm of a run's RMSE, averaged over the groups and the states, so that units do not matter."""
    scored = {name: cases for name, cases in contenders(groups).items() if all("nees" in c.columns for c in cases)}
    totals, terms = dict.fromkeys(scored, np.zeros(())), 0
    for cases in zip(*scored.values(), strict=True):
        if len({len(quantities(case, "states")) for case in cases}) > 1:
            return None
        for logs in _log_errors(cases, state):
            totals, terms = {name: totals[name] + log for name, log in zip(scored, logs, strict=True)}, terms + 1
    if not terms:
        return None
    losses = {name: total / terms for name, total in totals.items()}
    # The best is the one that does best against its strongest rival, run by run.
    beaten = {
        name: max(
            (int((other < loss).sum() - (other > loss).sum()) for other in losses.values() if other is not loss),
            default=0,
        )
        for name, loss in losses.items()
    }
    return ranked(losses, beaten)


def contenders(groups: Sequence[Sequence[Outcome]]) -> dict[str, list[Outcome]]:
    """Each estimator that is in all the groups, with its cases. The true state is a yardstick, and no contender."""
    named = [{estimator_of(c): c for c in group if c.description["method"] != "ideal"} for group in groups]
    return {name: [each[name] for each in named] for name in named[0] if all(name in each for each in named)}


def ranked(losses: Losses, scores: Mapping[str, float]) -> Ranking | None:
    """The best is picked after the fact, so the level is shared between all the pairs that there are (Bonferroni)."""
    if len(losses) < 2:
        return None
    best, *others = sorted(losses, key=scores.__getitem__)
    rivals = []
    for name in others:
        with np.errstate(invalid="ignore"):
            gaps = np.where(np.isclose(losses[name], losses[best], rtol=0, atol=1e-9), 0.0, losses[name] - losses[best])
        worse, better = int((gaps > 0).sum()), int((gaps < 0).sum())
        chance = 2 * bdtr(better, worse + better, 0.5) if worse > better else 1.0
        rivals.append(Rival(name, worse, better, _median(gaps), bool(chance * math.comb(len(losses), 2) < LEVEL)))
    return Ranking(best, rivals)


def _log_errors(cases: Sequence[Outcome], state: int | None) -> Iterator[list[Array]]:
    """For each state, each case's logarithms. A state that some run knows exactly has no ratio, and is left out."""
    for i in range(len(quantities(cases[0], "states"))):
        if state in (None, i):
            errors = [np.nan_to_num(case[f"rmse[{i}]"], nan=np.inf, posinf=np.inf) for case in cases]
            if all(error.all() for error in errors):
                yield [np.log(error) for error in errors]


def _median(values: Array) -> float:
    return float(np.quantile(values, 0.5, method="lower"))
