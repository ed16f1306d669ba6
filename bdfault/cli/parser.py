"""The command line's arguments. This module imports nothing heavy."""

import argparse
import difflib
import re
from typing import Any, NoReturn

from bdfault._version import __version__

_RESUMES = " Finished chunks are kept, and the same command resumes from them."


class Usual(str):
    """A default that was not typed, with the one that the airliner has in its place."""

    airliner: str


def _defaults(text: str, *, airliner: str) -> dict[str, str]:
    """The ``default`` and the ``help`` of a flag."""
    usual = Usual(text)
    usual.airliner = airliner
    return {"default": usual, "help": f"default: %(default)s, or for the airliner {airliner}"}


class _Parser(argparse.ArgumentParser):
    """Suggests the nearest subcommand, option or choice for one that is mistyped."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self.vocabulary: list[str] = []

    def error(self, message: str) -> NoReturn:
        if typed := re.search(r"invalid choice: '(.*?)'|unrecognized arguments: ([^\s=]+)", message):
            known = re.findall(r"[\w-]+", message.partition("choose from")[2]) or self.vocabulary
            if close := difflib.get_close_matches(typed[1] or typed[2] or "", known, n=1):
                message += f". Did you mean {close[0]}?"
        self.exit(2, f"{self.prog}: error: {message}\nSee {self.prog} --help.\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bdfault", description="Which estimator keeps a loop safe when the wind changes or a sensor lies?"
    )
    parser.add_argument("--version", action="version", version=f"bdfault {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for add in (_land, _sweep, _risk, _study, _replay, _fit, _list):
        add(commands)
    parser.vocabulary = re.findall(r"--[\w-]+", "".join(p.format_usage() for p in (parser, *commands.choices.values())))
    return parser


def _command(commands: Any, name: str, module: str, summary: str) -> Any:
    command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
    command.set_defaults(module=module)
    return command


def _condition(add: Any) -> None:
    told = "set one of the airliner's conditions, in place of drawing it: crosswind=25. May be repeated"
    add("--condition", action="append", metavar="NAME=VALUE", help=told)


def _land(commands: Any) -> None:
    land = _command(commands, "land", "land", "land an aircraft many times, with several estimators on the same noise")
    land.set_defaults(on_interrupt=_RESUMES)
    add = land.add_argument
    add("--scenario", "--scenarios", metavar="A,B|all", **_defaults("shear,bias", airliner="stuck"))
    estimators = _defaults(
        "ideal,kalman,kalman_inflated,kitanidis,fault_tolerant", airliner="ideal,kalman,kitanidis,fault_tolerant"
    )
    add("--estimators", "--estimator", metavar="A,B|all", **estimators)
    add(
        "--runs",
        type=int,
        metavar="N",
        help="landings for each scenario and estimator (default: 50, 4 off the batch engine, 2 for c172p)",
    )
    add("--seed", type=int, default=0, metavar="S", help="default: %(default)s")
    add(
        "--aircraft",
        default="discrete",
        metavar="NAME",
        help="discrete (the default), continuous on the ODE solver, airliner, JSBSim's c172p, or c172p-linear",
    )
    _condition(add)
    add(
        "--out",
        metavar="DIR",
        help="where results, figure and report go, and a run resumes from (default: bdfault-out)",
    )
    add("--json", action="store_true", help="print only the results, as JSON")
    add("--csv", metavar="FILE", help="also write a row for each landing")
    add("--engine", choices=("auto", "bdsim", "batch"), default="auto", help="auto is the batch runner where it can be")
    add("--workers", type=int, metavar="N", help="processes on this machine (default: 1 with --runs, else up to 4)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add(
        "--self-check",
        metavar="SECONDS|whole|off",
        help="how much of one landing of each case to compare with bdsim's engine (default: 25 ticks, or the whole "
        "from 100,000 runs on)",
    )
    add("--replay", metavar="RUN|worst", help="fly one landing of one scenario and estimator again, with scopes")


def _sweep(commands: Any) -> None:
    sweep = _command(commands, "sweep", "sweep", "find which faults of sensors and actuators make a landing unsafe")
    sweep.set_defaults(on_interrupt=_RESUMES)
    add = sweep.add_argument
    add("--estimators", "--estimator", default="kalman,fault_tolerant", metavar="A,B|all", help="default: %(default)s")
    add("--scenario", default="calm", metavar="NAME", help="what else happens in every landing (default: %(default)s)")
    add("--aircraft", default="discrete", metavar="NAME", help="as for land (default: %(default)s)")
    _condition(add)
    add("--faults", metavar="A,B|all", **_defaults("all", airliner="bias,drift,stuck"))
    add("--channels", default="all", metavar="A,B|all", help="sensors and actuators, by name (default: %(default)s)")
    add("--sizes", metavar="X,Y", help="for one kind of fault, as in --sizes=-2,2 (default: scaled to each channel)")
    add("--onset", metavar="S[,S]", help="when a fault begins, or the earliest and latest (default: most of a landing)")
    add("--runs", type=int, metavar="N", help="landings for each size (default: 24; 4 for the airliner; 2 off batch)")
    add("--seed", type=int, default=0, metavar="S", help="default: %(default)s")
    add("--out", metavar="DIR", help="where the map, the report and the tables go (default: bdfault-out)")
    add("--json", action="store_true", help="print only the results, as JSON")
    add("--engine", choices=("auto", "bdsim", "batch"), default="auto", help="auto is the batch runner where it can be")
    add("--workers", type=int, metavar="N", help="processes on this machine (default: up to 4)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def _risk(commands: Any) -> None:
    add = _command(commands, "risk", "risk", "find the probability of an unsafe landing, down to 1e-9").add_argument
    add("--scenario", "--scenarios", default="calm", metavar="A,B|all", help="default: %(default)s")
    add("--estimators", "--estimator", metavar="A,B|all", **_defaults("kitanidis", airliner="ideal"))
    add("--aircraft", default="discrete", metavar="NAME", help="as for land (default: %(default)s)")
    _condition(add)
    add("--short", type=float, metavar="M", help="the nearest safe touchdown, in m past the threshold (default: 60)")
    add("--long", type=float, metavar="M", help="the farthest (default: 915)")
    add("--hard", type=float, metavar="M/S", help="the highest safe sink rate (default: 3.048)")
    add("--off-centre", type=float, metavar="M", help="the airliner's greatest safe offset (default: 15)")
    add("--banked", type=float, metavar="DEG", help="its greatest safe bank (default: 12)")
    add("--slipping", type=float, metavar="DEG", help="the greatest safe sideslip of its wheels (default: 14)")
    add(
        "--runs", type=int, metavar="N", help="the most landings (default: 33,000 a limit, or 100 off the batch engine)"
    )
    add("--seed", type=int, default=0, metavar="S", help="default: %(default)s")
    add("--workers", type=int, default=1, metavar="N", help="processes on this machine (default: %(default)s)")
    add("--out", metavar="DIR", help="where the figure, the report and the failing runs go (default: bdfault-out)")
    add("--json", action="store_true", help="print only the results, as JSON")
    add("--replay", type=int, metavar="FAILURE", help="fly again a failing run that the same command found")


def _study(commands: Any) -> None:
    add = _command(commands, "study", "study", "reproduce an example from the papers").add_argument
    add("name", metavar="NAME", help="thermal, elevation, aircraft or two-stage")
    add("--runs", type=int, metavar="N", help="Monte Carlo runs (default: the study's own)")
    add("--seed", type=int, default=0, metavar="S", help="default: %(default)s")
    add("--out", metavar="DIR", help="where the figures go (default: bdfault-out)")
    add("--json", action="store_true", help="print only the results, as JSON")


def _replay(commands: Any) -> None:
    replay = _command(commands, "replay", "replay", "run estimators over a recorded log, and list suspected faults")
    add = _log_and_model(replay, "where the estimates, the faults and the figure go")
    add("--estimators", "--estimator", default="kalman,pseudo_bayes", metavar="A,B|all", help="default: %(default)s")
    add("--option", action="append", metavar="A.NAME=VALUE", help="an estimator's option: gated.probability=0.99")
    add("--fit", action="store_true", help="first fit the noise to the log, as is done anyway if none is given")
    add("--smooth", action="store_true", help="also estimate each row from the whole log, without the suspect samples")
    add(
        "--inject",
        action="append",
        metavar="KIND:NAME=VALUE,...",
        help="lay a fault over the log: bias:channel=baro,onset=12,duration=5,size=30. May be repeated",
    )
    add("--seed", type=int, default=0, metavar="S", help="of random injected faults (default: %(default)s)")
    add(
        "--false-alarm",
        type=float,
        default=1e-6,
        metavar="P",
        help="the chance that a test suspects a healthy sample (default: %(default)s)",
    )


def _fit(commands: Any) -> None:
    fit = _command(commands, "fit", "fit", "fit the scales of Q and R to a recorded log, and test the residuals")
    _log_and_model(fit, "where the fitted model goes")


def _log_and_model(command: Any, out: str) -> Any:
    """Add what ``replay`` and ``fit`` share, and return the function that adds further arguments."""
    add = command.add_argument_group("the log").add_argument
    columns = {"action": "append", "metavar": "COL[,COL]"}
    add("logs", nargs="+", metavar="LOG", help="CSV, Excel, MATLAB, PX4 or ArduPilot files on one clock")
    add(
        "--measure",
        **columns,
        help="the measured columns: NAME, NUMBER, FILE:NAME or TOPIC.FIELD. Without it they are listed",
    )
    add("--time", **columns, help="the column of numbers or dates, or DATE,CLOCK (default: found out)")
    add("--interval", type=float, metavar="SECONDS", help="between the rows of a log that has no column of time")
    add("--scale", action="append", metavar="COL=FACTOR", help="for a column in other units: alt_ft=0.3048")
    add("--input", "--inputs", **columns, help="the known inputs, each held until its next value")
    add("--held", **columns, help="channels in which only a changed value is a new sample (default: found out)")
    add("--fresh", **columns, help="channels in which every value is a new sample (default: found out)")
    add("--time-unit", choices=("s", "ms", "us", "ns", "min", "h", "d"), help="of the times (default: s)")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="where dates such as 01/02/2024 leave it in doubt")
    add("--sheet", metavar="NAME", help="of a workbook that has several")
    add("--decimal", choices=("point", "comma"), help="the decimal mark, where a file leaves it in doubt")
    add("--encoding", metavar="NAME", help="the code page, such as cp1251, if column names come out garbled")
    add = command.add_argument_group("the model").add_argument
    add("--model", help="level, constant-velocity, constant-acceleration, or a TOML file (default: the likeliest)")
    add("--offsets", metavar="auto|on|off|COL[,COL]", help="the columns whose zero is not the first's (default: auto)")
    add("--angle", action="append", metavar="COL=PERIOD", help="for a column that wraps round: heading=360")
    add("--delay", action="append", metavar="COL=SECONDS", help="for a column whose samples are late: gps=0.3")
    add("--q", type=float, help="the continuous density of the noise that drives a ready model's last state")
    add("--r", metavar="R[,R]", help="the variance of a sample, for all measured columns or for each")
    add("--fit-rows", type=int, metavar="N", help="how many rows a fit uses (default: 50000, or 10000 if unasked)")
    add = command.add_argument
    add("--out", metavar="DIR", help=f"{out} (default: bdfault-out)")
    add("--json", action="store_true", help="print only the results, as JSON")
    return add


def _list(commands: Any) -> None:
    add = _command(commands, "list", "listing", "show the estimators, faults, scenarios and studies").add_argument
    add("kind", nargs="?", choices=("estimators", "faults", "scenarios", "studies"), help="show these only")
