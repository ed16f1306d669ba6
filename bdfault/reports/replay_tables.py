"""A replay as CSV files, tables and JSON."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from bdfault.logs.offsets import Offset
from bdfault.logs.replaying import Replay
from bdfault.logs.suspects import Suspect
from bdfault.logs.verdict import Verdict
from bdfault.reports.export import as_text, cells, write_csv
from bdfault.reports.tables import Table, figure

_CHUNK = 20_000


def write_replay(replay: Replay, path: Path) -> None:
    states, channels, own = replay.model.states, replay.log.channels, replay.model.n_states - len(replay.offsets)
    header = ["time", *states[:own], *(f"sigma_{name}" for name in states[:own])]
    header += [f"{kind}_{name}" for kind in ("residual", "fault") for name in channels]
    header += [*states[own:], *(f"sigma_{name}" for name in states[own:])]
    whole, disturbances = replay.smoothed, replay.model.disturbances
    smoothed = [] if whole is None else [(states, whole.x, whole.sigma)]
    if whole is not None and "disturbance" in whole.extra:
        smoothed.append((disturbances, whole.disturbance, whole.disturbance_sigma))
    header += [f"smoothed_{kind}{name}" for names, *_ in smoothed for kind in ("", "sigma_") for name in names]

    def rows() -> Iterator[Sequence[Any]]:
        x, sigma = replay.x, replay.sigma
        parts = [replay.t, x[:, :own], sigma[:, :own], replay.residual, replay.flags, x[:, own:], sigma[:, own:]]
        parts += [part for _, *both in smoothed for part in both]
        for first in range(0, len(replay.t), _CHUNK):
            block = np.column_stack([part[first : first + _CHUNK] for part in parts])
            yield from zip(*map(cells, block.T), strict=True)

    write_csv(path, header, rows())


def record(entry: Suspect | Verdict | Offset) -> dict[str, Any]:
    """With ``None`` for NaN, which JSON lacks."""
    values = entry._asdict() | {key: getattr(entry, key) for key in ("kind", "mean") if hasattr(entry, key)}
    return {key: None if value != value else value for key, value in values.items()}


def suspect_records(replay: Replay) -> list[dict[str, Any]]:
    origin = replay.log.origin
    return [
        record(suspect) | ({"date": (origin + timedelta(seconds=suspect.start)).isoformat()} if origin else {})
        for suspect in replay.suspects
    ]


def write_suspects(replays: Mapping[str, Replay], path: Path) -> None:
    dated = any(replay.log.origin for replay in replays.values())
    columns = [*Suspect._fields, *["date"] * dated, "kind"]
    rows = (
        [as_text(value) for value in (name, *(entry[column] for column in columns))]
        for name, replay in replays.items()
        for entry in suspect_records(replay)
    )
    write_csv(path, ["estimator", *columns], rows)


def suspect_table(replays: Mapping[str, Replay], most: int) -> Table:
    """For each estimator the episodes that stand out most, the strongest first."""
    rows = [
        [
            name,
            s.channel,
            s.kind,
            *(f"{round(time, 6):.15g}" for time in (s.start, s.end, s.peak_time)),
            f"{s.samples:,}",
            figure(s.peak_residual),
            figure(s.peak_sigmas),
        ]
        for name, replay in replays.items()
        for s in sorted(replay.suspects, key=lambda s: -s.strength)[:most]
    ]
    return Table(
        ["estimator", "channel", "kind", "from (s)", "to (s)", "peak at (s)", "samples", "residual", "sigmas"], rows, 3
    )


def verdict_table(title: str, verdicts: Mapping[str, Sequence[Verdict]]) -> Table:
    answers = {True: "yes", False: "no", None: "-"}
    rows = [
        [
            name,
            v.channel,
            f"{v.samples:,}",
            figure(v.mean, ".2f"),
            figure(v.mean_square),
            f"{v.far_out:,}",
            answers[v.consistent],
            figure(v.lag_one, ".2f"),
            figure(v.p_white, ".3f"),
            answers[v.white],
        ]
        for name, group in verdicts.items()
        for v in group
    ]
    header = [
        title,
        "channel",
        "samples",
        "mean",
        "mean square",
        "beyond 3.3σ",
        "consistent",
        "lag 1",
        "p(white)",
        "white",
    ]
    return Table(header, rows, 2)
