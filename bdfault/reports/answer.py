"""A campaign's answer, in a few plain sentences."""

import math
from collections.abc import Iterator, Sequence

from bdfault.campaigns.outcome import Outcome, quantities
from bdfault.core.numerics.statistics import binomial_bounds
from bdfault.reports import pairing
from bdfault.reports.pairing import Ranking
from bdfault.reports.tables import figure
from bdfault.reports.wording import Groups, estimator_of, grouped, listed, risk_words, risks

_MOST_PLACES = 5
_MOST_RANKED = 40  # groups that are also ranked one by one


def answer(outcomes: Sequence[Outcome]) -> list[str]:
    """A paragraph each on safety, on accuracy, on where each estimator failed, and on false exclusions."""
    groups, cases = grouped(outcomes), dict[str, dict[str, Outcome]]()
    for title, group in groups.items():
        for outcome in group:
            cases.setdefault(estimator_of(outcome), {})[title] = outcome
    judged = any(map(risks, outcomes))
    paragraphs = [" ".join(_safety(groups)) if judged else "", " ".join(_accuracy(groups))]
    failed: dict[str, list[str]] = {}
    for name, own in cases.items():
        failed.setdefault(_failures(own), []).append(name)
    paragraphs += [
        f"{listed(names)}{' each' * (len(names) > 1)} failed {where}." for where, names in failed.items() if where
    ]
    paragraphs += [_unharmed(cases) if judged else "No limits were set, so nothing here says that a run is safe."]
    return [text for text in (*paragraphs, *(_exclusions(name, own) for name, own in cases.items())) if text]


def _safety(groups: Groups) -> Iterator[str]:
    if (ranking := pairing.by_safety(list(groups.values()))) is None:
        return
    cases = pairing.contenders(list(groups.values()))
    unsafe = {name: sum(case.summary["unsafe"] for case in own) for name, own in cases.items()}
    best, close, behind = ranking.best, ranking.named(real=False), ranking.named(real=True)
    level = [best, *(name for name in close if unsafe[name] == unsafe[best])]
    count = f"{unsafe[best]:,} unsafe" if unsafe[best] else "no unsafe run"
    runs = f"{count} in {sum(case.summary['runs'] for case in cases[best]):,}{' runs' * bool(unsafe[best])}"
    if len(level) == len(cases):
        yield f"These runs show no estimator to be safer than another: each had {runs}."
        return
    if close := [name for name in close if name not in level]:
        yield f"{listed(level)} had the fewest failures, with {runs}."
        yield f"The difference from {listed([f'{name} ({unsafe[name]:,})' for name in close])} is within the noise."
    else:
        yield f"{listed(level)} {'was' if len(level) == 1 else 'were'} safest, with {runs}."
    if behind:
        counted = [f"{name} ({unsafe[name]:,} unsafe)" for name in behind]
        yield f"The difference from {listed(counted)} is beyond the noise."


def _accuracy(groups: Groups) -> Iterator[str]:
    whole = list(groups.values())
    if (ranking := pairing.by_accuracy(whole)) is None:
        yield from _one_accuracy(groups)
        return
    best, close = ranking.best, ranking.named(real=False)
    over = "all states" + " and scenarios" * (len(groups) > 1)
    if close:
        yield f"Over {over}, {listed([best, *close])} were the most accurate, and differ only within the noise."
    else:
        yield f"Over {over}, {best} was the most accurate."
    if behind := [f"{_larger(rival.gap)} for {rival.name}" for rival in ranking.rivals if rival.real]:
        yield f"Against {best}, a run's error was typically {listed(behind)}."
    states = quantities(pairing.contenders(whole)[best][0], "states")
    parts = {f"for {state.name}": pairing.by_accuracy(whole, i) for i, state in enumerate(states) if len(states) > 1}
    if 1 < len(groups) <= _MOST_RANKED:
        parts |= {f"in {title}": pairing.by_accuracy([group]) for title, group in groups.items()}
    beaten: dict[str, list[str]] = {}
    for place, part in parts.items():
        if _beats(part, best):
            beaten.setdefault(part.best if part else "", []).append(place)
    if beaten:
        yield f"But {listed([f'{name} did better {_some(places)}' for name, places in beaten.items()])}."


def _beats(ranking: Ranking | None, name: str) -> bool:
    return ranking is not None and name in ranking.named(real=True)


def _larger(gap: float) -> str:
    if gap > 700:
        return "without bound (it diverged)"
    return (
        f"{figure(math.exp(gap), '.3g')} times as large"
        if gap > math.log(2)
        else f"{100 * math.expm1(gap):.2g}% larger"
    )


def _one_accuracy(groups: Groups) -> Iterator[str]:
    (case, *others) = (case for group in groups.values() for case in group)
    if not others and None not in case.summary.get("rmse", [None]):
        pairs = zip(quantities(case, "states"), case.summary["rmse"], strict=True)
        errors = [f"{f'{figure(value)} {state.unit}'.rstrip()} in {state.name}" for state, value in pairs]
        yield f"The RMSE of {estimator_of(case)} was {_some(errors)}."


def _failures(cases: dict[str, Outcome]) -> str:
    places = []
    for title, case in sorted(cases.items(), key=lambda item: -item[1].summary["unsafe"]):
        if unsafe := (summary := case.summary)["unsafe"]:
            kinds = sorted((kind for kind in (*risks(case), "diverged") if summary[kind]), key=lambda k: -summary[k])
            share = (
                f"all {unsafe:,} runs" if unsafe == summary["runs"] > 1 else f"{unsafe:,} of {summary['runs']:,} runs"
            )
            why = ", ".join(risk_words(case, kind) for kind in kinds)
            places.append(f"in {title} ({share}: {why})" if title else f"in {share} ({why})")
    if len(cases) == 1 and places and risks(case):
        places[0] += ", so its risk is {} to {} with 95% confidence".format(*map(figure, summary["risk_bounds"]))
    return _some(places)


def _unharmed(cases: dict[str, dict[str, Outcome]]) -> str:
    safe = [name for name, own in cases.items() if all(risks(c) and not c.summary["unsafe"] for c in own.values())]
    if not safe:
        return ""
    runs, each = next(iter(cases[safe[0]].values())).summary["runs"], " in each scenario" * (len(cases[safe[0]]) > 1)
    bound = f"{binomial_bounds(0, runs)[1]:.2g}"
    return f"{listed(safe)} never failed. With {runs:,} runs{each}, that shows only that the risk is below {bound}."


def _exclusions(name: str, cases: dict[str, Outcome]) -> str:
    counts = {title: count for title, case in cases.items() if (count := case.summary.get("false_exclusions"))}
    places = [f"in {count:,} run{'s' * (count > 1)}{f' of {title}' * bool(title)}" for title, count in counts.items()]
    return f"{name} excluded a healthy sensor {_some(places)}." * bool(places)


def _some(places: list[str]) -> str:
    more = len(places) - _MOST_PLACES
    return listed(places if more < 2 else [*places[:_MOST_PLACES], f"in {more:,} more"])
