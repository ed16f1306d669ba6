"""A survey of all that a user's program can lean on. It uses public names only, so it runs on any release.

The survey is ``{rule: {place: what is there}}``, where the rule says how that may change: see ``comparison.py``.
"""

import argparse
import contextlib
import csv
import inspect
import io
import json
import typing
import warnings
from collections import defaultdict
from unittest import mock

import control
import numpy as np
from scipy.stats import uniform

import bdfault
from bdfault.cli import main
from bdfault.cli.parser import build_parser

ONLY_RETURNED = ("Check", "Diagram", "Estimates", "Outcome", "Results", "Run")  # whose constructors are private


def survey(folder):
    """The interface of the bdfault that is imported. Scratch files go to ``folder``."""
    found = defaultdict(dict)
    # Only names are wanted here, so no time goes on drawing figures.
    with warnings.catch_warnings(action="ignore"), mock.patch("matplotlib.figure.Figure.savefig"):
        for part in (_names, _objects, _estimators, _blocks, _flags, _commands):
            for rule, place, what in part(folder):
                found[rule][place] = what
    return json.loads(json.dumps(found))


def signature(function):
    """The name, kind and default of each parameter, where ``None`` is no default."""
    parameters = inspect.signature(function).parameters.values()
    return [[p.name, p.kind.name, None if p.default is p.empty else _text(p.default)] for p in parameters]


def _text(value):
    plain = isinstance(value, bool | int | float | str | tuple | list | None)
    return repr(value) if plain else "an object"


def _callable(place, function):
    yield "signature", place, signature(function)
    parameters = inspect.signature(function).parameters.values()
    if rest := next((p for p in parameters if typing.get_origin(p.annotation) is typing.Unpack), None):
        keywords = typing.get_args(rest.annotation)[0].__annotations__
    else:
        keywords = ()
    yield "names", f"keywords of {place}", sorted({p.name for p in parameters if p.kind < p.VAR_KEYWORD} | {*keywords})


def _names(_):
    for module in (bdfault, bdfault.blocks, bdfault.diagrams):
        yield "names", module.__name__, sorted(name for name in module.__all__ if hasattr(module, name))
        for name in set(module.__all__) - {*ONLY_RETURNED, "EstimatorBlock"}:
            place, thing = f"{module.__name__}.{name}", getattr(module, name)
            if isinstance(thing, type) and issubclass(thing, Exception):
                yield "names", f"bases of {place}", [base.__name__ for base in thing.__mro__]
            elif callable(thing):
                yield from _callable(place, thing)


def _model(**changes):
    C = [[1, 0], [1, 0], [1, 0], [0, 1]]
    return bdfault.Model([[0.9, 0.1], [0, 0.8]], C, 0.01, 0.1, 0.025, B=[0, 1], E=[1, 0]).replace(**changes)


def _log(inputs=False):
    y = np.random.default_rng(0).normal(size=(2, 60))
    return bdfault.Log(np.arange(60) / 40, 0.3 * y[0].cumsum() + y[1], np.ones(60) if inputs else None)


def _objects(_):
    model, level = _model(), bdfault.load_model("level", q=1, r=1)
    replayed = bdfault.replay("gated", level, _log().with_fault("bias", 0, onset=1, duration=0.1, size=50))
    bd, stages = bdfault.diagrams.landing("bias", "kalman", dt=0.1), []
    bd.ISOLATOR(bd.clocklist[0], name="isolator", inputs=[bd["estimator"].score])
    bdfault.diagrams.landing(wind=lambda s: stages.append(s) or s.bd.DISTURBANCE(s.clock, [0, 0]))
    watch = {"watch": {"u": "pilot", "x": "aircraft"}, "limits": {"u": (-1, 1)}}
    results = bdfault.campaign(bd, 0.5, 2, draw={"fault:size": uniform()}, grid={"wind:onset": [0]}, **watch)
    outcome = results.case()
    things = {
        "Airframe": bdfault.Airframe(),
        "Approach": bdfault.Approach(),
        "Check": bdfault.check(model),
        "Detection": bdfault.detection_metrics([0, 1], [0, 1], 1),
        "Estimate": bdfault.Estimator(model).first,
        "Estimates": bdfault.estimate("kalman", model, np.zeros((2, 4)), np.zeros(2)),
        "Estimator": bdfault.Estimator(model),
        "JSBSimAirframe": bdfault.JSBSimAirframe,  # the class, as an instance needs the jsbsim extra
        "Limits": bdfault.Limits(),
        "Log": _log(),
        "Model": model,
        "Model.at()": model.at(1),
        "Model.from_discrete()": bdfault.Model.from_discrete(control.ss(1, 1, 1, 0, 1), Q=1, R=1),
        "Outcome": outcome,
        "Results": results,
        "Run": bdfault.run(bd, 0.2),
        "Stage": stages[0],
        "the view in Estimator.update()": _view(model),
        "fit_noise()": bdfault.fit_noise(level, _log()),
        "load_model()": level,
        "replay()": replayed,
        "replay().suspects[]": replayed.suspects[0],
        "replay().verdicts[]": replayed.verdicts[0],
    }
    for place, thing in things.items():
        yield from _attributes(place, thing)
    yield "names", "Diagram", sorted(name for name in vars(bdfault.Diagram) if name.isupper())
    yield "order", "Outcome.columns", outcome.columns
    for name in ("summary", "over_time", "traces"):
        yield "names", f"Outcome.{name}", _keys(getattr(outcome, name))
    yield "same", "Outcome.traces, after the ticks", outcome.traces["truth"].shape[1:]


def _view(model):
    """What an estimator of the user's own is given, as far as the manual describes it."""
    views = []

    class Spy(bdfault.Estimator):
        def start(self):
            return self.model.x0

        def update(self, state, view, y, Bu):
            views.append(view)
            return state, self.first

    bdfault.estimate(Spy, model, np.zeros((1, 4)), np.zeros(1))
    names = ("A", "E", "Q", "C", "R", "F", "channels", "spread", "spread_matrix")
    return argparse.Namespace(**{name: getattr(views[0], name) for name in names if hasattr(views[0], name)})


def _attributes(place, thing):
    kind = thing if isinstance(thing, type) else type(thing)
    protocols = ("__getitem__", "__iter__", "__len__", "_repr_html_")
    names = [name for name in dir(thing) if not name.startswith("_") or name in protocols]
    yield "names", f"attributes of {place}", names
    if hasattr(thing, "_fields"):  # a tuple may be unpacked, so it cannot even grow
        yield "same", f"fields of {place}", thing._fields
    for name in names:
        member = inspect.getattr_static(kind, name, None)
        if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            function = getattr(thing, name)
            if function.__module__.startswith("bdfault") and not name.startswith("_"):
                yield "signature", f"{place}.{name}", signature(function)


def _keys(value, path=""):
    """The path of every key in nested dicts and lists."""
    if isinstance(value, dict):
        return sorted({found for key in value for found in (f"{path}{key}", *_keys(value[key], f"{path}{key}/"))})
    return sorted({found for item in value for found in _keys(item, path)}) if isinstance(value, list) else []


def _estimators(_):
    ours = {name: kind for name, kind in bdfault.ESTIMATORS.items() if kind.__module__.startswith("bdfault.")}
    yield "names", "ESTIMATORS", sorted(ours)
    for name, kind in ours.items():
        yield "signature", f"estimator {name}", signature(kind)
        out = bdfault.estimate(name, _model(), np.zeros((2, 2 if name == "ideal" else 4)), np.zeros(2))
        yield "names", f"outputs of estimator {name}", sorted(out.extra)


def _blocks(_):
    bd = bdfault.simulator().blockdiagram()
    clock = bd.clock(0.025)
    needed = {"clock": clock, "model": _model(), "log": _log(), "delay": 0.05}
    one_of = {"CUSTOM_FAULT": {"errors": [1, 2]}, "SATURATION_FAULT": {"high": 1.0}}
    variants = {
        "validity": {"validity": True},
        "below": {"below": 1.0},
        "log": {"log": _log(inputs=True)},
        "model": {"model": _model(D=[1, 0, 0, 0], F=[1, 0, 0, 0])},
    }
    for title in set(bdfault.blocks.__all__) - {"EstimatorBlock"}:
        name, kind = title.upper(), getattr(bdfault.blocks, title)
        if name.startswith("JSBSIM"):  # which cannot be made without the extra
            yield "same", f"inputs of {name}", kind.inlabels
            yield "start", f"outputs of {name}", kind.outlabels
            continue
        required = [key for key, how, default in signature(kind) if default is None and how != "VAR_KEYWORD"]
        given = {key: needed.get(key, 1.0) for key in required} | one_of.get(name, {})
        plain = getattr(bd, name)(**given)
        yield "names", f"settable parameters of {name}", sorted(plain._parameters)
        for option, default in getattr(kind, "option_defaults", dict)().items():
            yield "same", f"default of {name}'s {option}", _text(default)
        made = {
            f"{name} with another {key}": getattr(bd, name)(**given | change)
            for key, change in variants.items()
            if key in plain._parameters
        }
        for place, block in ({name: plain} | made).items():
            yield "same", f"inputs of {place}", list(block._inport_names or ())  # a new one would have to be wired
            yield "start", f"outputs of {place}", list(block._outport_names or ())


def _flags(_):
    top = build_parser()
    commands = next(action.choices for action in top._actions if action.dest == "command")
    for name, parser in ({"": top} | commands).items():
        command = f"bdfault {name}".strip()
        required = [action.dest for action in parser._actions if action.required]
        yield "fewer", f"required by {command}", required
        yield "start", f"arguments of {command}", [a.dest for a in parser._actions if not a.option_strings]
        for action in parser._actions:
            for flag in action.option_strings or [action.dest]:
                yield "same", f"{command} {flag}", [type(action).__name__, action.nargs, _text(action.default)]
                yield "any or names", f"choices of {command} {flag}", action.choices and sorted(action.choices)


def _commands(folder):
    log = _log().with_fault("bias", 0, onset=1, duration=0.1, size=50)
    np.savetxt(folder / "log.csv", np.c_[log.t, log.y], delimiter=",", header="t,y", comments="")
    on_log = [folder / "log.csv", "--time", "t", "--measure", "y", "--model", "level"]
    landings = ["--scenario", "bias", "--estimators", "kalman", "--runs", 2, "--csv", folder / "land" / "runs.csv"]
    for command, *words in (
        ["land", *landings],
        ["study", "two-stage", "--runs", 2],
        ["replay", *on_log, "--q", 1, "--r", 1, "--estimators", "kalman"],
        ["fit", *on_log],
    ):
        (folder / command).mkdir()
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            assert main([command, *map(str, words), "--json", "--out", str(folder / command)]) == 0
        yield "names", f"JSON of bdfault {command}", _keys(json.loads(printed.getvalue()))
        files = sorted(path for path in (folder / command).iterdir() if path.is_file())
        yield "names", f"files of bdfault {command}", [path.name for path in files]
        for path in (path for path in files if path.suffix == ".csv"):
            header = next(csv.reader(path.read_text("utf-8").splitlines()))
            yield "order", f"columns of bdfault {command}'s {path.name}", header
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main(["list"])
    yield "names", "bdfault list", sorted(line.split()[0] for line in printed.getvalue().splitlines() if line)
