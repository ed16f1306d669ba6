"""A sweep as rows of plain values, for pandas, JSON and CSV."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bdfault.campaigns.outcome import named_columns
from bdfault.campaigns.sweep.findings import Mode, Swept, Tried, detection
from bdfault.core.numerics import arguments
from bdfault.core.numerics.statistics import binomial_bounds
from bdfault.reports import wording

Record = dict[str, Any]
Row = dict[str, Any]


def table(name: str, swept: Sequence[Swept], record: Record) -> list[Row]:
    tables = {"cells": _cells, "fmea": _fmea, "runs": _runs, "no fault": _no_fault}
    return [row for own in swept for row in tables[arguments.known_name(name, tables, "table")](own, record)]


def unit_of(record: Record, channel: str, kind: str) -> str:
    form, unit = record["kinds"][kind]["unit"], record["channels"][channel]["unit"]
    return form.format(unit).replace("/s/s", "/s²") if unit or "{}" not in form else "per s" * ("/s" in form)


def sizes_text(mode: Mode, record: Record, flags: str = "caused") -> str:
    """Such as "from -5 to -1 and at 20 m"."""
    ranges = [_range(first, last) for first, last, _ in mode.stretches(flags)]
    return _with_unit(ranges, mode, record) if ranges else ""


def tried_text(mode: Mode, record: Record) -> str:
    return _with_unit([_range(mode.tried[0], mode.tried[-1])], mode, record).replace("yes", "")


def _range(first: Tried, last: Tried) -> str:
    if first.size is None:
        return "yes"
    return f"at {first.size:g}" if first is last else f"from {first.size:g} to {last.size:g}"


def _with_unit(ranges: list[str], mode: Mode, record: Record) -> str:
    unit = "" if mode.tried[0].size is None else unit_of(record, mode.channel, mode.kind)
    return f"{wording.listed(ranges)} {unit}".rstrip()


def effects(own: Swept, cells: Sequence[Tried], flags: str = "caused") -> str:
    """The ways in which these runs were unsafe, the commonest first."""
    counts = {
        kind: sum(int((cell.columns[kind][getattr(cell, flags)] > 0).sum()) for cell in cells)
        for kind in (*wording.risks(own.outcome), "diverged")
    }
    found = sorted(filter(counts.__getitem__, counts), key=lambda kind: -counts[kind])
    return ", ".join(wording.risk_words(own.outcome, kind) for kind in found)


def _labels(own: Swept, record: Record, channel: str, kind: str) -> Row:
    return {"estimator": own.name, "place": record["channels"][channel]["place"], "channel": channel, "kind": kind}


def _counts(cell: Tried) -> Row:
    return {"runs": len(cell.unsafe), "unsafe": int(cell.unsafe.sum())}


def _cells(own: Swept, record: Record) -> Iterator[Row]:
    for cell in own.cells:
        counts = _counts(cell)
        yield (
            _labels(own, record, cell.channel, cell.kind)
            | {"size": cell.size, "unit": "" if cell.size is None else unit_of(record, cell.channel, cell.kind)}
            | counts
            | {"caused": int(cell.caused.sum()), "silent": int(cell.silent.sum())}
            | {"unsafe_with_no_fault": int(own.plain.unsafe.sum()), "diverged": int(cell.columns["diverged"].sum())}
            | dict(zip(("risk_low", "risk_high"), binomial_bounds(counts["unsafe"], counts["runs"]), strict=True))
            | detection(cell)
            | {"effect": effects(own, [cell], "unsafe")}
        )


def _no_fault(own: Swept, record: Record) -> Iterator[Row]:
    more = {"false_alarms": detection(own.plain)["detected"], "effect": effects(own, [own.plain], "unsafe")}
    yield {"estimator": own.name} | _counts(own.plain) | more


def _fmea(own: Swept, record: Record) -> Iterator[Row]:
    for mode in own.modes.values():
        found = [detection(cell) for cell in mode.tried]
        yield _labels(own, record, mode.channel, mode.kind) | {
            "sizes_tried": tried_text(mode, record),
            "unsafe_sizes": sizes_text(mode, record),
            "silent_sizes": sizes_text(mode, record, "silent"),
            "in_the_middle": mode.in_the_middle,
            "effect": effects(own, mode.tried),
            "worst_share": mode.share if own.plain.sound.any() else None,
            "runs": sum(len(cell.unsafe) for cell in mode.tried),
            **{
                flags: sum(int(getattr(c, flags).sum()) for c in mode.tried) for flags in ("unsafe", "caused", "silent")
            },
            "unsafe_with_no_fault": int(own.plain.unsafe.sum()) * len(mode.tried),
            **{key: sum(each[key] for each in found) for key in ("detected", "named", "wrong")},
            "delay_max": max((each["delay_max"] for each in found if each["detected"]), default=None),
        }


def _runs(own: Swept, record: Record) -> Iterator[Row]:
    names = named_columns(own.outcome)
    for cell in own.cells:
        labels = _labels(own, record, cell.channel, cell.kind) | {"size": cell.size}
        columns = {"run": np.arange(len(cell.unsafe)), "caused": cell.caused, "silent": cell.silent} | cell.columns
        for values in zip(*(column.tolist() for column in columns.values()), strict=True):
            row = {names.get(name, name): v if v == v else None for name, v in zip(columns, values, strict=True)}
            yield labels | {f"drawn {name}" if name in labels else name: value for name, value in row.items()}
