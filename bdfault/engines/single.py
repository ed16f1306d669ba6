"""One run on bdsim's engine, which is the reference."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from bdsim import BlockDiagram
from bdsim.block import Block
from bdsim.blocks.sinks import Stop
from bdsim.components import Clock

from bdfault.blocks import _bdsim
from bdfault.blocks._base import carries_a_vector, own_laws
from bdfault.blocks._naming import Labels
from bdfault.core.numerics import arguments, draws
from bdfault.core.numerics.linalg import Array
from bdfault.engines.signals import Alignment, Signal, compiled, find_block, last_row, row_clock
from bdfault.engines.solver import solver_options, watch_within_intervals
from bdfault.engines.watching import Watch, as_mapping, find_watched
from bdfault.joining import shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Run(Mapping[str, Array]):
    """The watched signals by name, and the times ``t``. Row ``k`` of each is the instant ``k dt``.

    A vector is ``(rows, n)``. The state, measurement, input or estimate of a model keeps that shape even for n = 1;
    any other single number is ``(rows,)``. ``raw`` is what bdsim's own ``run`` returned.
    """

    def __init__(
        self, t: Array, signals: dict[str, Array], raw: Any, labels: Mapping[str, Labels] | None = None
    ) -> None:
        self.t, self._signals, self.raw, known = t, signals, raw, labels or {}
        self._labels = known
        #: For each signal, the name of each of its channels, or "" where it has none.
        self.names = {name: tuple(label.name * label.given for label in known.get(name, ())) for name in signals}
        #: Their units, in the same way.
        self.units = {name: tuple(label.unit for label in known.get(name, ())) for name in signals}

    def plot(self, *names: str) -> "Figure":
        """Plot these signals, or all. Channels of one name share a panel, as a state and its estimate do."""
        return shown("series").run_figure(self.t, self._signals, self._labels, names)

    def to_dataframe(self) -> Any:
        """A pandas table with a row for each time, and a column for each channel, such as ``x[angle]``."""
        return shown("frames").of_run(self.t, self._signals, self._labels)

    def __getitem__(self, name: str) -> Array:
        if name not in self._signals:
            raise KeyError(f"{name!r} was not watched; these were: {', '.join(self._signals)}")
        return self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def __repr__(self) -> str:
        return f"Run(0 to {self.t[-1]:g} s, {', '.join(f'{name}: {v.shape}' for name, v in self._signals.items())})"


def run(
    bd: BlockDiagram,
    T: float,
    watch: Watch = None,
    *,
    seed: int = 0,
    run: int = 0,
    clock: Clock | None = None,
    **options: Any,
) -> Run:
    """Run a diagram for ``T`` seconds on bdsim's engine, compiling it if need be.

    ``watch`` maps your names to blocks, outputs such as ``filt.nis``, or strings: ``"kalman.0[nis]"``, the name of a
    state, input or channel such as ``"angle"``, or ``"kalman.0[angle]"`` for that channel of a block. It may be a list
    of such strings, and by default it is the first output of every block.

    ``seed`` and ``run`` choose the noise: they give that run of a campaign with that seed. The rows are the ticks of
    ``clock``, by default that of the watched bdfault blocks. Other ``options`` go to bdsim's ``sim.run``.
    """
    bd = compiled(bd)
    if watch is None:
        watch = {str(block.name): block for block in bd.blocklist if block.nout and not block.implicit}
    watched = {name: find_watched(bd, what) for name, what in as_mapping(watch).items()}
    signals, labels = [each.signal for each in watched.values()], {name: w.labels() for name, w in watched.items()}
    if clock is not None and clock not in bd.clocklist:
        raise ValueError("clock must be one of the diagram's own, from bd.clock(...)")
    clock = clock or row_clock(bd, signals)
    rows: list[list[Any]] = []
    raw = simulate(bd, T, signals, clock, lambda k, values: rows.append(values), seed, run, **options)
    columns = {name: np.array([row[i] for row in rows]) for i, name in enumerate(watched)}
    for name, ((block, port), channel) in watched.items():
        if channel is not None:
            columns[name] = columns[name].reshape(len(rows), -1)[:, channel]
        elif columns[name].ndim == 1 and carries_a_vector(block, port):
            columns[name] = columns[name][:, None]
    return Run(np.r_[0.0, clock.time(np.arange(1, len(rows)))], columns, raw, labels)  # type: ignore[arg-type]


def simulate(
    bd: BlockDiagram,
    T: float,
    signals: Sequence[Signal],
    clock: Clock,
    on_row: Callable[[int, list[Any]], None],
    seed: int,
    run: int,
    **options: Any,
) -> Any:
    """Run a compiled diagram, and hand each row of the signals to ``on_row``."""
    last, choice = last_row(T, clock), (arguments.whole(seed, "seed"), arguments.whole(run, "run", 0, 2**53))
    recorder = _Recorder(bd, signals, clock, last, on_row)

    def start(simstate: Any) -> None:
        _bdsim.seed_stock_noise(bd, *choice)
        _bdsim.drop_edges(simstate, bd.clocklist if bd.nstates else None)
        watch_within_intervals(simstate)
        recorder.start(simstate)

    options = solver_options(bd, options) | options
    with _bdsim.plain_errors(bd), _selected(bd, *choice), _bdsim.on_start(bd, start), _bdsim.muted(recorder.stops):
        if not any(block.isgraphics for block in bd.blocklist):
            options = {"graphics": False} | options  # or bdsim would pause for windows that are not there
        try:
            raw = bd.runtime.run(bd, T=clock.time(last), **options)
            recorder.finish()
        finally:
            if options.get("graphics") is False:  # bdsim ends a run only when it holds windows: parameters stay locked
                bd.done()
    return raw


@contextlib.contextmanager
def _selected(bd: BlockDiagram, seed: int, run: int) -> Iterator[None]:
    """The diagram with that run's noise, and with its draws from the distributions that the blocks were given."""
    with contextlib.ExitStack() as undo:
        for address, law in own_laws(bd).items():
            owner, _, name = address.rpartition(":")
            block = find_block(bd, owner)
            undo.callback(block.set_param, name, law)
            block.set_param(name, draws.drawn(law, address, seed, np.array([run]))[0])
        for block in (block for block in bd.blocklist if hasattr(block, "select_run")):
            undo.callback(block.select_run, 0, 0)
            block.select_run(seed, run)
        yield


class _Recorder:
    def __init__(
        self,
        bd: BlockDiagram,
        signals: Sequence[Signal],
        clock: Clock,
        last: int,
        on_row: Callable[[int, list[Any]], None],
    ) -> None:
        self._bd, self._clock, self._on_row, self._alignment = bd, clock, on_row, Alignment(signals)
        self._last = last
        #: With a continuous state, bdsim would ask these at whatever times its solver happens to visit.
        self.stops = [block for block in bd.blocklist if isinstance(block, Stop) and bd.nstates]

    def start(self, simstate: Any) -> None:
        self._simstate, self._done = simstate, dict.fromkeys(self._bd.clocklist, 0)
        self._bd.evaluate(self._bd.state_map(self._bd.getstate0(), simstate), 0.0, sinks=False)
        self._alignment.pin(None, _on_wire)
        self._record(0, 0.0)
        self._ask_stops(0.0)
        for clock in self._bd.clocklist:
            _bdsim.each_tick(simstate, clock, self._ticked)

    def finish(self) -> None:
        if self._simstate.stop is not None and _bdsim.finish_tick(self._bd, self._simstate):
            self._ticked(0)

    def _ticked(self, _: int) -> None:
        done = {clock: _bdsim.ticks_done(self._simstate, clock) for clock in self._done}
        ticked, self._done = [clock for clock in done if done[clock] != self._done[clock]], done
        if ticked:
            self._alignment.pin(ticked, _on_wire)
            self._ask_stops(self._simstate.t)
        if self._clock in ticked:
            self._record(done[self._clock], self._simstate.t)
            # bdsim would add a tick if it merged the last one with an event just before it.
            if done[self._clock] == self._last and self._simstate.t < self._simstate.tf:
                self._simstate.stop = self._simstate.stop or self._clock

    def _ask_stops(self, t: float) -> None:
        for stop in self.stops:
            if _bdsim.stops(stop, t, stop.inport_values[0]):
                self._simstate.stop = stop

    def _record(self, k: int, t: float) -> None:
        self._on_row(k, self._alignment.row(functools.partial(_evaluate, t, _bdsim.sampled_states(self._simstate))))


def _on_wire(block: Block) -> list[Any]:
    return [block.outport_value(port) for port in range(block.nout)]


def _evaluate(t: float, states: dict[Block, Array], block: Block, inputs: list[Any]) -> list[Any]:
    outputs = block.output_safe(t, inputs, states.get(block))
    if not block.hasstate and not all(map(_bdsim.is_finite, outputs)):  # this value need never reach a wire
        raise _bdsim.BlockError(f"block {block.name!r} at t = {t:g} s: an output contains NaN or Inf")
    return [value[0] if isinstance(value, np.ndarray) and value.shape == (1,) else value for value in outputs]
