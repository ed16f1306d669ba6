"""The bridge from an element's pure step to a bdsim block: ports, parameters and state packing."""

import contextlib
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, TypedDict, Unpack

import numpy as np
from bdsim.block import Block, SampledBlock
from bdsim.components import Clock

from bdfault.blocks import _bdsim
from bdfault.blocks._timing import Timing, timing_of, warn_of_unsampled_input
from bdfault.core.elements.element import Element
from bdfault.core.models.model import Model, require_model
from bdfault.core.numerics import arguments, draws
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.noise import Noise
from bdfault.core.numerics.tree import Packing

Ports = dict[str, int | None]  # each input's name and width; None for any width


class BlockOptions(TypedDict, total=False):
    """What every bdsim block takes."""

    name: str | None
    inputs: Any
    pos: tuple[float, float] | None
    bd: Any


class ElementBlock(_bdsim.Settings, SampledBlock):
    """A sampled block around an element. A subclass gives its ports and builds the element from its settings.

    The state vector is the number of ticks so far, the element's state, and for a latched block its outputs.
    """

    _blockclass = "sampled"

    #: A latched block steps at a tick and shows the result until the next, which breaks a loop. Others feed through.
    latched: bool = False
    #: Whether, on an instant input, its state takes in sample 0, at which bdsim updates nothing.
    remembers_start: ClassVar[bool] = False
    #: See ``_timing``. ``None`` is the timing of the first input.
    timing: ClassVar[Timing | None] = None
    #: The settings that may have a value for each run of a batch.
    per_run: ClassVar[tuple[str, ...]] = ()
    #: The distributions that were given for some of those. Until a run draws from one, the setting is its median.
    laws: Mapping[str, Any] = MappingProxyType({})

    def __init__(self, clock: Clock, settings: dict[str, Any], **blockargs: Unpack[BlockOptions]) -> None:
        self.dt = require_clock(clock)
        self._widths: list[int] | None = None
        self._selected, self._noise, self._instant = (0, 0), None, False
        self._adopt({name: self._settled(name, value) for name, value in settings.items()})
        self._note_laws(settings)
        inputs, outputs = list(self._ports), list(self.outputs(self.element))
        sizes: dict[str, Any] = {"nin": len(inputs), "nout": len(outputs), "inames": inputs, "onames": outputs}
        SampledBlock.__init__(self, clock, x0=self._packed_start(), feedthrough=not self.latched, **sizes, **blockargs)
        for name in settings:
            self.add_param(name, when="setup")

    # What a subclass defines.

    def inputs(self, settings: dict[str, Any]) -> Ports:
        """The input ports."""
        return dict.fromkeys(self.inlabels or ())

    def outputs(self, element: Any) -> Sequence[str]:
        """The output ports."""
        return self.outlabels or ()

    def build(self, settings: dict[str, Any], widths: Sequence[int]) -> Element:
        """The element for these settings and these widths of the inputs."""
        raise NotImplementedError

    def guess_widths(self, settings: dict[str, Any]) -> list[int]:
        """Widths that suit the settings, so that they can be checked before the block is wired."""
        widest = max((value.size for value in settings.values() if isinstance(value, np.ndarray)), default=1)
        return [width or widest for width in self.inputs(settings).values()]

    def ending_port(self) -> int | None:
        """The output that ends the run, on either engine, once it is positive at a tick; if the block has one."""
        return None

    def model_on_clock(self, settings: dict[str, Any]) -> Model:
        model = require_model(settings["model"])
        if not np.isclose(self.dt, model.dt, rtol=1e-9, atol=0):
            raise ValueError(
                f"the clock ticks every {self.dt:g} s, but the model's dt is {model.dt:g} s: use bd.clock(model.dt), "
                "or discretise the model at the clock's period"
            )
        return model

    # Parameters.

    def set_param(self, name: str, newvalue: Any) -> Any:
        self.check_settable(name)
        old, value = self.settings | dict(self.laws), self._settled(name, newvalue)
        if isinstance(value, str) and not isinstance(old[name], str):  # from --set, for a setting that was None
            with contextlib.suppress(ValueError):
                rows = np.array([row.replace(",", " ").split() for row in value.split(";")], dtype=float)
                value = rows if ";" in value else rows[0]
        new = self.settings | {name: value}
        element = self.build(new, self._widths or self.guess_widths(new))
        if (self.inputs(new), self.outputs(element)) != (self._ports, self.outputs(self.element)):
            raise ValueError(f"that value of {name} would change the ports of {self.name!r}: give it to a new block")
        self._adopt(new, element)
        self._note_laws({name: newvalue})
        _bdsim.resize(self, self._packed_start())
        return old[name]

    def _settled(self, name: str, value: Any) -> Any:
        if not draws.is_law(value):
            return _stored(value)
        if name not in self.per_run:
            raise ValueError(f"{name} cannot be a distribution in this block: give a number, and draw it in a campaign")
        return draws.median(value, name)

    def _note_laws(self, given: dict[str, Any]) -> None:
        if (laws := {name: law for name, law in {**self.laws, **given}.items() if draws.is_law(law)}) or self.laws:
            self.laws = laws

    def __getattr__(self, name: str) -> Any:
        settings = vars(self).get("settings", {})
        return settings[name] if name in settings else super().__getattr__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self).get("settings", ()):
            self.set_param(name, value)
        else:
            super().__setattr__(name, value)

    @property
    def x0(self) -> Any:
        return self.settings.get("x0", self.getstate0())

    @x0.setter
    def x0(self, value: Any) -> None:
        self.set_param("x0", value)

    def _adopt(self, settings: dict[str, Any], element: Element | None = None) -> None:
        arguments.whole(settings.get("seed", 0), "seed")
        self.element = element or self.build(settings, self._widths or self.guess_widths(settings))
        self.settings, self._ports, self._noise = settings, self.inputs(settings), None
        self._state = Packing(self.element.start())
        self._shown = Packing(self.element.first_outputs(Noise((), "")) if self.latched else ())

    def _packed_start(self) -> Array:
        return np.r_[self._state.pack((0.0, self.element.start())), np.zeros(self._shown.size)]

    # What the engines use.

    def select_run(self, seed: int, run: int) -> None:
        """Choose the noise of the next run on bdsim's engine."""
        self._selected, self._noise = (seed, run), None

    def noise_for(self, seed: int, runs: int | Array) -> Noise:
        return Noise((seed, self.settings.get("seed", 0)), str(self.name), runs)

    def element_with(self, changes: dict[str, Any]) -> Element:
        """The element of a compiled block, with some settings changed."""
        return self.build(self.settings | changes, self._widths or []) if changes else self.element

    def tick(self, ticks_done: int, t: float) -> int:
        """The tick that the inputs belong to."""
        return ticks_done + 1 if self.latched or (self._instant and t > 0) else ticks_done

    def takes_sample_zero(self) -> bool:
        return self.remembers_start and self._instant and not self.latched

    def check(self) -> None:
        _bdsim.adopt_clocks(self)
        self._widths = None
        self.reset()
        super().check()

    def start(self, simstate: Any) -> None:
        if (port := self.ending_port()) is None:
            return

        def stop_once_positive(k: int) -> None:
            if self.outport_value(port) > 0:
                simstate.stop = self

        _bdsim.each_tick(simstate, _bdsim.clock_of(self), stop_once_positive)

    def reset(self) -> None:
        vars(self)["_noise"] = None

    def configure(self) -> None:
        if self._widths is None:  # a latched block has not looked at its inputs yet
            self._fit_to(self.inport_values)
        self._instant = timing_of(self) == "instant"
        if self.latched:
            warn_of_unsampled_input(self)

    def output(self, t: float, inputs: list[Any], x: Array) -> list[Any]:
        if self.latched:
            shown = (
                self._shown.unpack(x[1 + self._state.size :]) if x[0] else self.element.first_outputs(self._stream())
            )
            return list(shown)
        if self._widths is None:  # while the diagram compiles
            self._fit_to(inputs)
            x = self.getstate0()
        return list(self._step(t, inputs, x)[1])

    def next(self, t: float, inputs: list[Any], x: Array) -> Array:
        state, shown = self._step(t, inputs, x)
        return self._state.pack((x[0] + 1, state, shown if self.latched else ()))

    def _step(self, t: float, inputs: list[Any], x: Array) -> tuple[Any, tuple[Array, ...]]:
        vectors = [np.asarray(value, dtype=float).reshape(-1) for value in inputs]
        state, k = self._state.unpack(x[1:]), self.tick(int(x[0]), t)
        if not x[0] and self.takes_sample_zero():
            if k:
                state = self.element.step(state, 0, self._stream(), *self._sample_zero)[0]
            else:
                self._sample_zero: list[Array] = [vector.copy() for vector in vectors]
        return self.element.step(state, k, self._stream(), *vectors)

    def _stream(self) -> Noise:
        if self._noise is None:
            vars(self)["_noise"] = self.noise_for(*self._selected)
        return vars(self)["_noise"]

    def _fit_to(self, inputs: list[Any]) -> None:
        widths = []
        for (port, wanted), value, source in zip(self._ports.items(), inputs, self.inports, strict=True):
            wire = f"input {port!r}, wired from {source.block.name!r},"
            signal = arguments.real_array(value, wire, finite=False)
            if signal.size != max(signal.shape, default=1) or wanted not in (None, signal.size):
                needs = "a vector" if wanted is None else f"a vector of {wanted}"
                raise ValueError(
                    f"{wire} has shape {signal.shape}, but needs {needs}. The inputs are, in order: "
                    f"{', '.join(self._ports)}. Check the wiring, or select channels with an INDEX block"
                )
            widths.append(signal.size)
        if widths != self.guess_widths(self.settings) or not self.latched:
            self._adopt(self.settings, self.build(self.settings, widths))
            _bdsim.resize(self, self._packed_start())
        self._widths = widths


def own_laws(bd: Any) -> dict[str, Any]:
    """The distributions that a compiled diagram's blocks were given, by ``"block:parameter"``."""
    ours = (block for block in bd.blocklist if isinstance(block, ElementBlock))
    return {f"{block.name}:{name}": law for block in ours for name, law in block.laws.items()}


def carries_a_vector(block: Block, port: int) -> bool:
    """Whether an output is a model's state, measurement or estimate, which is a vector even with one element."""
    return _bdsim.port_names(block, outputs=True)[port] in ("x", "y", "estimate")


def require_clock(clock: Any) -> float:
    """The period of a clock that our blocks can run on."""
    if not isinstance(clock, Clock):
        raise ValueError(f"the first argument must be a clock, from bd.clock(dt), not {type(clock).__name__}")
    if clock.offset:
        raise ValueError(f"the clock has an offset of {clock.offset:g} s, but tick k must be at k × dt: remove it")
    return arguments.number(clock.T, "the clock's period in seconds", 1e-5)  # bdsim merges events closer than 1 µs


def _stored(value: Any) -> Any:
    """Lists of numbers become arrays, which bdsim's ``--set`` can parse, and arrays are copied."""
    if isinstance(value, list | tuple | np.ndarray):
        with contextlib.suppress(ValueError, TypeError):
            array = np.array(arguments.unmasked(value))
            return array if array.dtype.kind in "biuf" else value
    return value
