"""Reading a release's stored files whole, through public names only."""

import csv
import json

import bdsim
import numpy as np

import bdfault


def read_campaign(release, scratch):
    results, found = bdfault.load_campaign(release / "campaign"), {}
    for i, outcome in enumerate(results):
        parts = {
            "summary": outcome.summary,
            "worst": outcome.worst(3),
            "columns": {name: outcome[name] for name in outcome.columns},
            "over_time": outcome.over_time,
            "traces": {name: trace[::10, :6] for name, trace in outcome.traces.items()},
        }
        found |= _flat(parts, f"case {i}")
    results.to_csv(scratch / "runs.csv")
    with (scratch / "runs.csv").open(newline="", encoding="utf-8") as file:
        columns = {name: cells for name, *cells in zip(*csv.reader(file), strict=True)}
    return found | _flat({"seed": results.seed, "runs": results.runs, "csv": columns}, "campaign")


def read_model(release, scratch):
    found = {}
    for path in sorted(release.glob("*.toml")):
        loaded = bdfault.load_model(path)
        model = loaded.discretised(0.5) if loaded.continuous else loaded.matrices
        parts = {name: getattr(model, name) for name in (*"ABCDEFQR", "x0", "P0", "dt")}
        found |= _flat(parts | {"states": loaded.states, "units": loaded.units}, path.name)
    return found


def read_diagram(release, scratch):
    bd = bdsim.bdload(bdfault.simulator().blockdiagram(), str(release / "landing.bd"), allow_eval=False)
    watch = {"x": "aircraft", "estimate": "estimator", "distance": "touchdown[distance]", "sink": "touchdown[sink]"}
    run = bdfault.run(bd, 60, watch, graphics=False)
    parts = {"blocks": sorted(block.name for block in bd.blocklist), "end": run.t[-1]}
    return _flat(parts | {name: signal[-1] for name, signal in run.items()}, "landing.bd")


READERS = {"campaign": read_campaign, "model": read_model, "diagram": read_diagram}


def _flat(value, path):
    if isinstance(value, dict):
        return {key: leaf for name, part in value.items() for key, leaf in _flat(part, f"{path}/{name}").items()}
    return {path: json.loads(json.dumps(value, default=np.ndarray.tolist))}
