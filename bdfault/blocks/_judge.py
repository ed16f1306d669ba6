"""What the blocks that judge a touchdown share."""

import numpy as np

from bdfault.blocks._base import ElementBlock
from bdfault.blocks._roles import Judges, Margin, Verdict
from bdfault.core.flight.touchdown import LATERAL
from bdfault.core.numerics.linalg import Array


class JudgeBlock(ElementBlock):
    """What both touchdowns are to a campaign."""

    _blockclass = "sampled"
    timing = "instant"

    def ending_port(self) -> int | None:
        return 0 if self.settings["stop"] else None

    def judges(self, lateral: dict[str, tuple[str, str]], record: dict[str, float]) -> Judges:
        limits = self.settings["limits"]
        margins = (
            Margin(("short",), "distance", limits.short, above=False, unit="m"),
            Margin(("long", "never"), "distance", limits.long, above=True, unit="m"),
            Margin(("hard",), "sink", limits.hard, above=True, unit="m/s"),
            *(Margin((risk,), name, getattr(limits, risk), True, unit, True) for risk, (name, unit) in lateral.items()),
        )
        record = {margin.risks[0]: margin.limit for margin in margins} | record
        ports = dict.fromkeys(margin.figure for margin in margins)
        return Judges(("landed", *ports), self._verdict, {"landing": record}, margins)

    def _verdict(self, landed: Array, *values: Array) -> Verdict:
        names = ("distance", "sink", *(name for name, _ in LATERAL.values()))
        figures = {name: np.where(landed, value, np.nan) for name, value in zip(names, values, strict=False)}
        return Verdict({"landed": landed}, figures, self.settings["limits"].verdicts(landed > 0, *values))
