"""The names and units of what is scored, as plain data for a case's description."""

from collections.abc import Mapping
from typing import Any

from bdfault.blocks._naming import Labels, labels_of
from bdfault.campaigns.scoring.monitoring import Monitor
from bdfault.engines.signals import Signal
from bdfault.engines.watching import Watched


def signal_names(
    signals: Mapping[str, Signal], watched: Mapping[str, Watched], monitors: Mapping[str, Monitor]
) -> dict[str, Any]:
    """A ``[name, unit]`` for each state, channel, watched channel and blamed channel. Either may be empty."""
    states = labels_of(signals["estimate"]) if "estimate" in signals else ()
    if states and not states[0].given:
        states = labels_of(signals["truth"])
    return {
        "states": _plain(states),
        "channels": _plain(labels_of(signals["score"]) if "score" in signals else ()),
        "watched": {name: _plain(each.labels()) for name, each in watched.items()},
        "blamed": {name: _plain(labels_of(each.signal)) for name, each in monitors.items() if each.reach is not None},
    }


def _plain(labels: Labels) -> list[list[str]]:
    return [[label.name * label.given, label.unit] for label in labels]
