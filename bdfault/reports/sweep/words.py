"""A sweep's answer in plain sentences, and its tables for reading."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from bdfault.campaigns.sweep.findings import Mode, Swept, detection
from bdfault.core.numerics.statistics import binomial_bounds
from bdfault.reports import pairing
from bdfault.reports.sweep.rows import Record, effects, sizes_text, tried_text
from bdfault.reports.tables import Table, figure
from bdfault.reports.wording import listed

_MOST_NAMED = 3  # for an estimator
_OFTEN = 0.1  # of the runs


def answer(swept: Sequence[Swept], record: Record) -> list[str]:
    """Which estimator was safest, a paragraph on each, and what the runs cannot show."""
    runs = len(swept[0].plain.unsafe)
    limit = (
        f"Each size was flown {runs:,} time{'s' * (runs > 1)}, so one with no unsafe run may still have a risk of "
        f"{100 * binomial_bounds(0, runs)[1]:.2g}%. Sizes between and beyond those tried may be worse."
    )
    return [*filter(None, [" ".join(_ranking(swept))]), *(" ".join(_verdict(own, record)) for own in swept), limit]


def cautions(swept: Sequence[Swept], record: Record) -> Iterator[str]:
    """What would make the map mislead."""
    for own in swept:
        if unsafe := int(own.plain.unsafe.sum()):
            then = "Its map counts only the other runs" if own.plain.sound.any() else "Its map can show nothing"
            yield (
                f"{own.name} is unsafe with no swept fault at all, in {unsafe:,} of {len(own.plain.unsafe):,} runs "
                f"({effects(own, [own.plain], 'unsafe')}). {then}."
            )
        if (alarms := detection(own.plain)["detected"]) > _OFTEN * len(own.plain.unsafe):
            yield (
                f"With {own.name}, an alarm rises in {alarms:,} of {len(own.plain.unsafe):,} runs with no swept fault. "
                "So an alarm before an unsafe run may have told of something else."
            )
    flags = [cell.columns["struck"] for own in swept for cell in own.cells]
    if early := sum(int((struck == 0).sum()) for struck in flags):
        yield f"{early:,} of {sum(map(len, flags)):,} runs ended before their fault began, and say nothing of it."
    if idle := [name for name, c in record["channels"].items() if not (c["noise"] or c["low"] or c["high"])]:
        yield f"With no noise and no signal on {listed(idle)}, the usual sizes are a guess: give sizes of your own."
    if record["no_actuator"]:
        yield "No actuator was found, so only sensors were swept. Name the signal that drives the plant in actuators=."


def _ranking(swept: Sequence[Swept]) -> Iterator[str]:
    """A run counts once, with its sum over the cells, since they share its noise."""
    rivals = [own for own in swept if own.outcome.description["method"] != "ideal"]
    losses = {own.name: sum(1 * cell.unsafe for cell in own.cells) for own in rivals}
    totals = {name: int(loss.sum()) for name, loss in losses.items()}  # type: ignore[union-attr]
    if (ranking := pairing.ranked(losses, totals)) is None:  # type: ignore[arg-type]
        return
    runs = len(swept[0].cells) * (each := len(swept[0].plain.unsafe))
    if len(set(totals.values())) == 1:
        yield f"These runs show no estimator to be safer than another: each had {totals[ranking.best]:,} unsafe."
        return
    close = ranking.named(real=False)
    claim = "had the fewest failures" if close else "was safest"
    yield f"{ranking.best} {claim}, with {totals[ranking.best]:,} unsafe runs in {runs:,}."
    for names, where in ((close, f"within the noise of {each:,} runs"), (ranking.named(real=True), "beyond the noise")):
        if names:
            counted = [f"{name} ({totals[name]:,})" for name in names]
            yield f"The difference from {listed(counted)} is {where}."


def _verdict(own: Swept, record: Record) -> Iterator[str]:
    harmful, faults = own.harmful, f"{len(own.modes):,} fault{'s' * (len(own.modes) > 1)}"
    if not own.plain.sound.any():
        yield f"{own.name} had no safe run to lose, even with no swept fault."
        return
    if not harmful:
        yield f"With {own.name}, none of the {faults} made a safe run unsafe."
        return
    places = {"sensor": "on sensors", "actuator": "on actuators"}

    def at(place: str, modes: Iterable[Mode]) -> list[Mode]:
        return [mode for mode in modes if record["channels"][mode.channel]["place"] == place]

    split = [f"{len(at(p, harmful))} of {n} {on}" for p, on in places.items() if (n := len(at(p, own.modes.values())))]
    split_text = f": {listed(split)}" * (len(split) > 1)
    yield f"With {own.name}, {len(harmful):,} of the {faults} made a safe run unsafe at some size{split_text}."
    silent = [mode for mode in harmful if mode.silent]
    if not own.outcome.description["alarms"]:
        yield "Its diagram has no alarm to warn of any."
    else:
        yield f"Of those, {len(silent):,} did so with no alarm beforehand." if silent else "An alarm always came first."
    for place, on in places.items():
        flags = "silent" if at(place, silent) else "caused"
        ranked = sorted(
            at(place, silent) or at(place, harmful), key=lambda m: -sum(getattr(c, flags).sum() for c in m.tried)
        )
        if named := [_told(mode, record, flags) for mode in ranked[: _MOST_NAMED // len(split)]]:
            which = " with no alarm" * bool(flags == "silent" and own.outcome.description["alarms"])
            yield f"The worst {on}{which} {'were' if len(named) > 1 else 'was'} {listed(named)}."
    if middle := [mode for mode in harmful if mode.in_the_middle]:
        yield f"For {len(middle):,} fault{'s' * (len(middle) > 1)}, both a smaller and a larger size were safe."


def _told(mode: Mode, record: Record, flags: str) -> str:
    sizes = "" if mode.tried[0].size is None else f" ({sizes_text(mode, record, flags)})"
    return f"{mode.kind} on {mode.channel}{sizes}"


def _grid(own: Swept, record: Record, mark: Callable[[Mode], str]) -> Table:
    rows = [
        [channel, *(mark(own.modes[channel, kind]) if (channel, kind) in own.modes else "" for kind in record["kinds"])]
        for channel in record["channels"]
    ]
    return Table([own.name, *record["kinds"]], rows)


def map_table(own: Swept, record: Record) -> Table:
    def mark(mode: Mode) -> str:
        if not mode.share:
            return ". " if own.plain.sound.any() else "? "
        return f"{max(mode.share, 0.01):.0%}{'!' if mode.silent else ' '}"

    return _grid(own, record, mark)


MAP_KEY = "The share of safe runs that the worst size made unsafe. With !, some had no alarm beforehand."


def harm_table(own: Swept, record: Record) -> Table:
    def silent(mode: Mode) -> str:
        always = all((cell.silent == cell.caused).all() for cell in mode.tried)
        return "all" if always else sizes_text(mode, record, "silent") or "-"

    alarmed = bool(own.outcome.description["alarms"])
    rows = [
        [
            mode.channel,
            mode.kind,
            f"{max(mode.share, 0.01):.0%}",
            sizes_text(mode, record) + " (in the middle)" * mode.in_the_middle,
            *[silent(mode)] * alarmed,
            tried_text(mode, record) or "-",
            effects(own, mode.tried),
        ]
        for mode in own.harmful
    ]
    header = ["channel", "fault", "worst", "unsafe", *["with no alarm"] * alarmed, "tried", "effect"]
    shaded = frozenset(i for i, mode in enumerate(own.harmful) if mode.silent and alarmed)
    return Table(header, rows, len(header), shaded, grouped=False)


def detection_table(own: Swept, record: Record) -> Table:
    def mark(mode: Mode) -> str:
        found = [detection(cell) for cell in mode.tried]
        struck = max(sum(each["detected"] + each["missed"] for each in found), 1)
        keys = ("detected", "named") if own.outcome.description["blaming"] else ("detected",)
        return " / ".join(f"{100 * sum(each[key] for each in found) / struck:.0f}" for key in keys)

    return _grid(own, record, mark)


def channel_table(record: Record) -> Table:
    rows = [
        [
            name,
            c["place"],
            c["unit"] or "-",
            figure(c["noise"] or None),
            *(figure(c[key], ".4g") for key in ("low", "high")),
        ]
        for name, c in record["channels"].items()
    ]
    return Table(["channel", "place", "unit", "noise sigma", "lowest", "highest"], rows, 3, grouped=False)
