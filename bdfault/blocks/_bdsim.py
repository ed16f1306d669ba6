"""Everything that touches bdsim's private parts, so that a new bdsim release has one place to break."""

import contextlib
import heapq
import inspect
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from bdsim import BDSim, BlockDiagram
from bdsim.block import Block, EventSource, SampledBlock
from bdsim.blockdiagram import _is_finite, _state_labels
from bdsim.blocks import continuous, sampled
from bdsim.components import Clock
from bdsim.exceptions import BlockRuntimeError
from bdsim.exceptions import IntegrationFailureError as IntegrationFailureError
from bdsim.run_sim import _LazyBlockClass

from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import hashed
from bdfault.printing import quiet as quiet

Signal = tuple[Any, int]  # a block, and the number of one of its outputs

PACKAGE = "bdfault"
SIMULTANEOUS = 1e-6  # bdsim takes events this close, in seconds, for one

_loading = threading.RLock()  # bdsim loads with ast.parse, which fails when two threads are in it


def load_library(sim: BDSim, *, toolboxes: bool) -> None:
    """Add our blocks, and the simulator's ``packages``, to the library that bdsim loads only once per process."""
    with _loading:
        _load_library(sim, toolboxes)


def _load_library(sim: BDSim, toolboxes: bool) -> None:
    library, modules = BDSim._blocklibrary or {}, BDSim._moduledicts or {}
    asked = [name for name in (sim.packages or "").split(":") if name]
    if library and all(name in modules for name in [PACKAGE, *asked]):
        return
    sim.packages = ":".join(dict.fromkeys([PACKAGE, *asked]))
    # bdsim searches sys.path but skips its empty entry, which is how a notebook finds a package in its own folder.
    home = str(Path(__file__).parents[2])
    sys.path.append(home)
    try:
        with quiet() as printed:
            loaded = sim.load_blocks(False, toolboxes=toolboxes)
    finally:
        del sys.path[-1 - sys.path[::-1].index(home)]
    for line in printed.getvalue().splitlines():
        if "toolbox not loaded" not in line:
            print(line)
    BDSim._blocklibrary, BDSim._moduledicts = library | loaded, modules | (BDSim._moduledicts or {})


class _Drawn(_LazyBlockClass):
    """A library entry's class with the sockets that the editor draws. Whoever builds a block gets the real class."""


def awaits_amendment(block: type) -> bool:
    """Whether the library is loaded, has this block, and knows only what bdsim itself found out about it."""
    entry = (BDSim._blocklibrary or {}).get(block.__name__.upper(), {})
    return entry.get("module") == block.__module__ and not entry.get("amended")


def amend(block: type, fields: dict[str, tuple[str, str]], **sockets: Any) -> None:
    """Replace a block's parameters in the library, each a type and a text, and the class attributes for its sockets."""
    drawn = _Drawn(block.__module__, block.__name__)
    vars(drawn).update(sockets)
    (BDSim._blocklibrary or {})[block.__name__.upper()].update({"class": drawn, "params": fields, "amended": True})


def compiling(block: Block) -> BlockDiagram | None:
    """The diagram that is compiling a block, which is known only from the call stack."""
    frame = inspect.currentframe()
    while frame is not None:
        root = frame.f_locals.get("self") if frame.f_code.co_name == "compile" else None
        if isinstance(root, BlockDiagram) and block in root.blocklist:
            return root
        frame = frame.f_back
    return None


def adopt_clocks(block: Block) -> None:
    """``gather_clocks`` for the diagram that is compiling a block."""
    if (root := compiling(block)) is not None:
        gather_clocks(root)


def gather_clocks(root: BlockDiagram) -> None:
    """Put each sampled block of a flattened diagram on one of the diagram's own clocks.

    SUBSYSTEM copies a diagram together with its clocks, and bdsim never ticks the copies.
    """
    members = [member for member in root.blocklist if isinstance(member, SampledBlock)]
    for member in members:
        own = clock_of(member)
        if own not in root.clocklist:
            twins = (c for c in root.clocklist if (c.name, c.T, c.offset) == (own.name, own.T, own.offset))
            if (twin := next(twins, None)) is None:
                own.bd = root
                root.clocklist.append(own)
            else:
                member._clock = twin
    for clock in root.clocklist:
        ticked: list[Block] = [member for member in members if member._clock is clock]
        if ticked != clock.blocklist:
            clock.blocklist = ticked
            _name_states(clock)


def adopt_blocks(root: BlockDiagram) -> None:
    """Make a flattened diagram the diagram of all its blocks.

    A block from a subsystem, such as a PID's limited integrator, would look for crossings in a diagram that never runs.
    """
    for block in root.blocklist:
        block._bd = root


def clock_of(block: Block) -> Any:
    """The block's clock, or ``None``."""
    return block._clock


def resize(block: SampledBlock, x0: Array) -> None:
    """Give a sampled block a new initial state, of any length."""
    block._x0 = x0
    if block.ndstates != len(x0):  # naming a large estimator's states is most of the time of a compile
        block.ndstates = len(x0)
        _name_states(clock_of(block))


def _name_states(clock: Clock) -> None:
    clock.statenames = [name for member in clock.blocklist for name in _state_labels(member, member.ndstates, "X")]


class Settings(Block):
    """A block whose parameters live in one dict, and reach bdsim's ``set_param``, ``--set`` and reports from there."""

    settings: dict[str, Any]

    def _param_value(self, name: str) -> Any:
        return self.settings.get(name)

    def check_settable(self, name: str) -> None:
        self._lookup_param(name)


def forwarded(block: Block, name: str) -> tuple[Block, str]:
    """The block that really holds a parameter, as a PID's gain is held by a block inside it."""
    target = block._lookup_param(name).forward
    return (block, name) if target is None else forwarded(*target)


def own_attributes(block: Block) -> dict[str, Any]:
    """A block's attributes, without those in which bdsim keeps its place in the diagram and its last outputs."""
    engine = (
        "_bd",
        "_id",
        "_pos",
        "_parameters",
        "_parents",
        "_running",
        "_sequence",
        "_depth",
        "_x_view",
        "_run_seed",
    )
    wiring = ("_input_", "_output_", "_inport_", "_outport_", "_event_", "_simstate")
    return {name: value for name, value in vars(block).items() if name not in engine and not name.startswith(wiring)}


def port_names(block: Block, *, outputs: bool) -> list[str]:
    names = block._outport_names if outputs else block._inport_names
    return list(names or map(str, range(block.nout if outputs else block.nin)))


def consumers(block: Block, port: int | None = None) -> list[tuple[Block, int]]:
    """The blocks and input ports that a compiled block feeds, from one output or from all."""
    ports = block._output_wires if port is None else [block._output_wires[port]]
    return [(wire.end.block, wire.end.port) for wires in ports for wire in wires]  # type: ignore[misc]


def feeders(block: Block) -> list[tuple[Block, int]]:
    """The block and output port behind each input of a compiled block."""
    return [(plug.block, plug.port) for plug in block.inports]  # type: ignore[misc]


def feeds_through(block: Any) -> bool:
    """Whether a block's outputs follow its inputs at once."""
    return not block.hasstate or block.feedthrough


def shape_on_wire(block: Block, port: int) -> tuple[int, ...] | None:
    """The shape of an output, or ``None`` if compiling has not come to it yet."""
    slot = block._outport_slots[port]
    if slot.signature is not None:
        return slot.signature.shape or ()
    return None if slot.value is None else np.shape(np.array(slot.value, object))


def each_tick(simstate: Any, clock: Clock, action: Callable[[int], None]) -> None:
    """Call ``action(k)`` at each tick, once the clocks have stored their new states and before any wire changes."""

    def fire(t: float, state: Any) -> None:
        k = ticks_done(state, clock)
        state.declare_event(fire, clock.time(k + 1))
        action(k)

    simstate.declare_event(fire, clock.time(1))


def drop_edges(simstate: Any, near: list[Clock] | None) -> None:
    """Forget the times at which sources jump: those ``near`` the ticks of these clocks, or else all.

    bdsim would move a tick to such a time if it lies within 1 µs before it, for every block in the diagram.
    """

    def dropped(t: float, _: int, source: Any) -> bool:
        ticks = (clock.time(max(round((t - clock.offset) / clock.T), 1)) for clock in near or ())
        edge = isinstance(source, EventSource) and not callable(source)
        return edge and (near is None or any(abs(t - tick) < 2 * SIMULTANEOUS for tick in ticks))

    queue = simstate.eventq
    queue._heap = [event for event in queue._heap if not dropped(*event)]
    heapq.heapify(queue._heap)


def interval(simstate: Any) -> tuple[float, float]:
    """The start and the end of the interval that the ODE solver is crossing."""
    return simstate._event_probe_interval_start, simstate._event_probe_interval_end


@contextlib.contextmanager
def muted(sinks: Sequence[Block]) -> Iterator[None]:
    """Keep bdsim from stepping these blocks."""
    with contextlib.ExitStack() as stack:
        for sink in sinks:
            stack.enter_context(_shadowed(sink, "step", lambda t, inputs: None))
        yield


def seed_stock_noise(bd: BlockDiagram, seed: int, run: int) -> None:
    """Give ANOISE_S and its relatives the noise of this run, once they have started.

    As in bdsim, blocks with one ``seed`` share their noise. Run 0 of seed 0 has the noise that bdsim gives them.
    """
    for block in bd.blocklist:
        if isinstance(block, sampled._NoiseMixin) and (block.seed is None or seed or run):
            own = block.name if block.seed is None else int(block.seed)
            block._run_seed = hashed(repr((seed, run, own)))


def is_finite(value: Any) -> bool:
    """Whether bdsim lets a value of any type onto a wire."""
    return _is_finite(value)


def ticks_done(simstate: Any, clock: Clock) -> int:
    return len(simstate.clock_states[clock].tlog)


def sampled_states(simstate: Any) -> dict[Block, Array]:
    """The present state of every sampled block."""
    states = {}
    for clock, runtime in simstate.clock_states.items():
        start = 0
        for block in clock.blocklist:
            states[block] = runtime.state[start : start + block.ndstates]
            start += block.ndstates
    return states


def finish_tick(bd: BlockDiagram, simstate: Any) -> list[Clock]:
    """Tick the clocks that were due when a STOP block cut the run short, and say which they were."""
    due = [c for c in bd.clocklist if abs(c.time(ticks_done(simstate, c) + 1) - simstate.t) < SIMULTANEOUS]
    if due:
        states = bd.next(simstate.t, dict(sampled_states(simstate)))
        for clock in due:
            clock.savestate(simstate.t, simstate, x=states[clock])
    return due


def stops(stop: Any, t: float, value: Any) -> bool:
    """Whether a STOP block ends the run on this input."""
    try:
        return stop._metric_to_stop(value if stop.func is None else stop.func(value))
    except Exception as error:
        raise BlockRuntimeError(operation="step", block=stop, cause=error, t=t, inputs=[value], state=None) from error


class BlockError(ValueError):
    """A block failed. The message names it, and the cause is chained."""


@contextlib.contextmanager
def plain_errors(bd: BlockDiagram) -> Iterator[None]:
    """Raise a block's error as itself, in place of bdsim's printed traceback and its "Fatal failure"."""

    def handle(error: BlockRuntimeError) -> NoReturn:
        when = f" at t = {error.t:g} s" if error.t else ""
        raise BlockError(f"block {error.block.name!r}{when}: {error.cause}") from error.cause

    with _shadowed(bd, "_handle_block_runtime_error", handle):
        try:
            yield
        except BlockRuntimeError as error:
            handle(error)


@contextlib.contextmanager
def on_start(bd: BlockDiagram, action: Callable[[Any], None]) -> Iterator[None]:
    """Call ``action(simstate)`` when a run has started the diagram's blocks."""
    start = bd.start

    def started(simstate: Any) -> None:
        start(simstate)
        action(simstate)

    with _shadowed(bd, "start", started):
        yield


def band_of(integrator: Any) -> float | None:
    """The ``I_band`` behind a PID's integrator, infinite if it has none, or ``None`` for a user's own ``enable``."""
    enable = integrator.enable
    if enable is None:
        return np.inf
    banded = getattr(enable, "__qualname__", "").startswith("_band_enable.")
    return enable.__closure__[0].cell_contents if banded else None


def drawn_inside(block: Block, name: str, values: Array) -> tuple[Block, dict[str, Array]]:
    """The block that acts on a drawn parameter, and its values by the names there. See ``integrator_setting``."""
    pid: Any = block
    if type(block) not in (sampled.PID_S, continuous.PID) or name not in ("I_limit", "I_band") or pid._Iblock is None:
        return block, {name: values}
    if name == "I_limit":
        low, high = (-values, values) if values.ndim == 1 else values.T
        return pid._Iblock, {"min": low, "max": high}
    if not (values > 0).all():
        raise ValueError(f"cannot set {block.name}:I_band: I_band must be positive")
    return pid._Iblock, {"band": values}


def integrator_setting(name: str, value: Any) -> tuple[str, Any]:
    """A drawn parameter as bdsim holds it: the band of a PID's integrator is a function there."""
    return ("enable", sampled._band_enable(value)) if name == "band" else (name, value)


@contextlib.contextmanager
def _shadowed(owner: Any, method: str, replacement: Callable[..., Any]) -> Iterator[None]:
    vars(owner)[method] = replacement
    try:
        yield
    finally:
        del vars(owner)[method]
