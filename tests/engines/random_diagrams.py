"""A seeded generator of short random campaigns, and their verdict on the two engines.

Most diagrams are sound. A few of the choices are ones that an engine must decline or both must refuse.
"""

import contextlib
import logging
import warnings
from typing import Any, NamedTuple

import control
import numpy as np
from scipy.stats import uniform

import bdfault
from tests.engines.loops import SOLVER, assert_same
from tests.support import FILTERS, random_model

DT = 0.1
ODD_TYPES = [int, int, int, bool, np.int64, np.int8, np.uint8, np.bool_, np.float32, np.float64, complex]


class Wire(NamedTuple):
    plug: Any
    width: int  # as intended: with odd choices bdsim may make it another
    name: str


class Maker:
    """Adds random blocks to a diagram. Every method named ``add_…`` is one kind of block, with all its options."""

    def __init__(self, rng, bd, clocks, prefix=""):
        self.rng, self.bd, self.clocks, self.prefix = rng, bd, clocks, prefix
        self.wires, self.knobs, self.count = [], {}, 0

    # Choices.

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, p):
        return self.rng.random() < p

    def some(self, **options):
        return {name: value for name, value in options.items() if self.chance(0.5)}

    def number(self, low=-2.0, high=2.0):
        value = self.rng.uniform(low, high)
        return round(value) if self.chance(0.25) and low <= round(value) <= high else float(value)

    def time(self):
        return self.pick(self.number(0, 1), int(self.rng.integers(10)) / 10, 0.3, 0.9, 0.3 - 5e-7, np.float32(0.3))

    def values(self, width, kind=float):
        values = self.rng.uniform(-3, 3, width)
        values = (values > 0 if kind in (bool, np.bool_) else abs(values) if kind is np.uint8 else values).astype(kind)
        return kind(values[0]) if width == 1 else values

    def each(self, width, low=-2.0, high=2.0):
        return self.number(low, high) if width == 1 or self.chance(0.5) else self.rng.uniform(low, high, width)

    def kind(self):
        return self.pick(*ODD_TYPES) if self.chance(0.35) else float

    def width(self):
        return self.pick(1, 1, 2, 3)

    def clock(self, ours=False):
        return self.pick(*(clock for clock in self.clocks if not (ours and clock.offset)))

    def wire(self, width=None):
        """A signal that is there, the newer the likelier, or else a new one."""
        fitting = [wire for wire in self.wires if width in (None, wire.width) or self.chance(0.002)]
        if not fitting:
            return self.add_constant(width) if self.chance(0.4) else self.add_noise(width)
        return self.pick(*fitting, *fitting[-2:] * 2)

    def block(self, kind, width, *args, inputs=(), knobs=None, **options):
        """``knobs`` are the parameters that a grid or a draw may set, each with a range and a shape."""
        self.count += 1
        name = f"{kind.lower()}{self.count}"
        block = getattr(self.bd, kind)(*args, name=name, inputs=[wire.plug for wire in inputs], **options)
        self.knobs |= {f"{self.prefix}{name}:{key}": knob for key, knob in (knobs or {}).items()}
        return self.port(block, 0, width) if block.nout else None

    def port(self, block, port, width):
        self.wires.append(Wire(block[port], width, f"{self.prefix}{block.name}[{port}]"))
        return self.wires[-1]

    # bdsim's blocks.

    def add_constant(self, width=None):
        width = width or self.width()
        value = self.values(width, self.kind())
        if width > 1 and self.chance(0.2):
            value = self.pick(value.tolist(), value.tolist(), value[:, None], value[None])
        knobs = {"value": (-2, 2, np.shape(value))}
        return self.block("CONSTANT", width, value, asarray=self.chance(0.95), knobs=knobs)

    def add_step(self):
        width, kind = self.width(), self.kind()
        off, on = self.values(width, kind), self.values(width, kind)
        levels = {"off": off, "on": on} if width > 1 else self.pick({}, {"off": off, "on": on})
        knobs = {"T": (0, 1, ()), "on": (-2, 2, np.shape(on)), "off": (-2, 2, np.shape(on))}
        self.block("STEP", width, self.time(), knobs=knobs, **levels)

    def add_ramp(self):
        width, kind = self.width(), self.pick(float, float, int, np.float32)
        off, slope = self.values(width, kind), self.values(width, kind)
        knobs = {"T": (0, 1, ()), "off": (-2, 2, np.shape(off)), "slope": (-2, 2, np.shape(off))}
        self.block("RAMP", width, self.time(), off, slope, knobs=knobs)

    def add_time(self):
        self.block("TIME", 1)

    def add_waveform(self):
        options = self.some(phase=self.pick(0.1, 0.25, 0.7), duty=self.pick(0.3, 0.2, 0.6), offset=self.number())
        options |= self.pick({}, {"amplitude": self.number()}, {"min": -1, "max": 2}, {"unit": "rad/s"})
        wave, knobs = self.pick("square", "square", "triangle", "sine"), {"amplitude": (0.5, 2, ())}
        self.block("WAVEFORM", 1, wave, self.pick(1, 2, 2.5, 10 / 3, 5), knobs=knobs, **options)

    def add_piecewise(self):
        width, kind = self.width(), self.kind()
        self.block("PIECEWISE", width, *((t, self.values(width, kind)) for t in sorted([0, self.time(), self.time()])))

    def add_gain(self):
        wire, out, premul = self.wire(), self.width(), self.chance(0.5)
        shape = (out, wire.width) if premul != self.chance(0.03) else (wire.width, out)
        kind = self.pick(float, float, float, int, np.float32)
        matrix, row = self.rng.uniform(-2, 2, shape).astype(kind), self.rng.uniform(-2, 2, wire.width).astype(kind)
        options = [(self.number(), wire.width), (self.values(1, self.kind()), wire.width), (matrix, out), (row, 1)]
        options += [(row.tolist(), wire.width)] if wire.width > 1 else [(self.values(out), out)]
        K, width = self.pick(*options)
        self.block("GAIN", width, K, premul, inputs=[wire], knobs={"K": (-2, 2, np.shape(K))})

    def add_sum(self):
        first = self.wire()
        inputs = [first, *(self.wire(self.pick(first.width, 1)) for _ in range(self.pick(0, 1, 1, 2)))]
        mode = "".join(self.pick(*"rcCL") for _ in range(first.width)) if self.chance(0.05) else None
        self.block("SUM", first.width, "".join(self.pick(*"++-") for _ in inputs), mode, inputs=inputs)

    def add_prod(self):
        first = self.wire()
        if first.width > 1 and self.chance(0.5):
            matrix = self.block("CONSTANT", 0, self.rng.uniform(-1, 1, (first.width,) * 2))
            self.wires.pop()
            inputs, width = self.pick(([first, matrix], first.width), ([matrix, matrix, first], first.width))
            inputs, width = self.pick((inputs, width), ([first, self.wire(first.width)], 1))
            self.block("PROD", width, "*" * len(inputs), inputs=inputs)
        else:
            ops = self.pick("**", "**", "*/", "**/", "/*" if first.width == 1 else "**")
            self.block("PROD", first.width, ops, inputs=[first, *(self.wire(1) for _ in ops[1:])])

    def add_clip(self):
        wire = self.wire()
        low = self.pick(self.each(wire.width, -2, 0), -1, None, -np.inf, np.int64(-1))
        high = self.pick(self.each(wire.width, 0, 2), 1, None, np.inf, [1] * wire.width if wire.width > 1 else 1.0)
        knobs = {"min": (-2, 0, np.shape(low)), "max": (0, 2, np.shape(high))}
        self.block("CLIP", wire.width, low, high, inputs=[wire], knobs=knobs)

    def add_abs(self):
        wire = self.wire()
        self.block("ABS", wire.width, inputs=[wire])

    def add_mux(self):
        inputs = [self.wire(self.pick(1, 1, 2)) for _ in range(self.pick(1, 2, 2))]
        self.block("MUX", sum(wire.width for wire in inputs), len(inputs), inputs=inputs)

    def add_demux(self):
        wire = self.wire(self.pick(2, 3))
        self.port(self.block("DEMUX", 1, wire.width, inputs=[wire]).plug.block, wire.width - 1, 1)

    def add_index(self):
        options = [(0, 1), (-1, 1), ([1], 1), ([1, 0], 2), ((0, 0, 1), 3), (":1", 1), (slice(1, None, -1), 2)]
        index, width = self.pick(*options, (np.array([0, 1]), 2))
        self.block("INDEX", width, index, inputs=[self.wire(self.pick(2, 3))])

    def sampled(self, kind, wire=None, knobs=(), **options):
        wire = wire or self.wire()
        if self.chance(0.97 if wire.width > 1 else 0.5) or "min" in options or "max" in options:
            options["x0"] = self.values(wire.width, self.pick(float, int))
        knobs = dict(knobs) | {"x0": (-1, 1, np.shape(options.get("x0", 0)))}
        return self.block(kind, wire.width, self.clock(), inputs=[wire], knobs=knobs, **options)

    def add_zoh(self):
        self.sampled("ZOH")

    def add_derivative(self):
        self.sampled("DERIV_S", knobs={"gain": (-1, 1, ())}, **self.some(gain=self.number()))

    def add_integrator(self):
        wire = self.wire()
        low, high = (self.rng.uniform(0, 0.5, wire.width) * sign for sign in (-1, 1))
        options = self.some(gain=self.each(wire.width), min=low, max=high)
        if self.chance(0.05):
            options["enable"] = lambda t, u, x: t < 0.55
        shape = (wire.width,) * (wire.width > 1)
        knobs = {"gain": (-2, 2, np.shape(options.get("gain", 1))), "min": (-0.3, 0, shape), "max": (0, 0.3, shape)}
        self.sampled("INTEGRATOR_S", wire, knobs, **options)

    def add_lti(self):
        n, ins, outs = self.width(), self.pick(1, 2), self.width()
        shapes = {"A": (n, n), "B": (n, ins), "C": (outs, n)} | self.some(D=(outs, ins), x0=(n,))
        parts = {name: self.rng.uniform(-0.6, 0.6, shape) for name, shape in shapes.items()}
        inputs, knobs = [self.wire(1) for _ in range(ins)], {"x0": (-1, 1, (n,)), "A": (-0.5, 0.5, (n, n))}
        self.block("LTI_SS_S", outs, self.clock(), inputs=inputs, knobs=knobs, **parts)

    def add_transfer_function(self):
        options = self.some(form=self.pick("ccf", "ocf"), order=self.pick("backward", "forward"), x0=[1, -1])
        num, knobs = self.pick(1, [1, 2], [0.5, 1, -1]), {"x0": (-1, 1, (2,)), "num": (0.5, 1, (2,))}
        self.block("LTI_SISO_S", 1, self.clock(), num, [1, 0.5, 0.1], inputs=[self.wire(1)], knobs=knobs, **options)

    def add_pid(self):
        options = self.some(I=self.number(1, 5), D=self.number(0.01, 0.2), P=self.number())
        options |= self.some(I_limit=self.pick(0.2, (-0.1, 0.3), (None, 0.1)), I_band=self.number(0.5, 2))
        options |= self.some(structure=self.pick("parallel", "series", "ideal", "standard"), terms="PID")
        knobs = {"P": (-2, 2, ())} | ({"D": (0, 1, ())} if "D" in options else {})
        if "I" in options:
            knobs |= {"I": (1, 5, ()), "I_limit": (0.01, 0.4, self.pick((), (2,))), "I_band": (0.1, 2, ())}
        self.block("PID_S", 1, self.clock(), inputs=[self.wire(1), self.wire(1)], knobs=knobs, **options)

    def add_continuous_integrator(self, wire=None):
        wire = wire or self.wire()
        low, high = (self.rng.uniform(0.3, 0.6, wire.width) * sign for sign in (-1, 1))
        options = self.some(gain=self.number(-4, 4), min=low, max=high)
        if self.chance(0.97 if wire.width > 1 else 0.5) or (wire.width > 1 and options.keys() & {"min", "max"}):
            options["x0"] = self.rng.uniform(-0.2, 0.2, wire.width)
        inputs, shape = [wire, *[self.wire(1) for _ in range(self.chance(0.15))]], (wire.width,) * (wire.width > 1)
        knobs = {"gain": (-2, 2, ()), "min": (-0.5, -0.2, shape), "max": (0.2, 0.5, shape), "x0": (-0.2, 0.2, shape)}
        return self.block("INTEGRATOR", wire.width, enable=len(inputs) > 1, inputs=inputs, knobs=knobs, **options)

    def add_continuous_lti(self):
        n, ins, outs = self.width(), self.pick(1, 2), self.width()
        shapes = {"A": (n, n), "B": (n, ins), "C": (outs, n)} | self.some(D=(outs, ins), x0=(n,))
        parts = {name: self.rng.uniform(-2, 2, shape) for name, shape in shapes.items()}
        inputs, knobs = [self.wire(1) for _ in range(ins)], {"x0": (-1, 1, (n,)), "A": (-2, 2, (n, n))}
        self.block("LTI_SS", outs, inputs=inputs, knobs=knobs, **parts)

    def add_continuous_filter(self):
        wire = self.wire(1)
        match self.pick("LTI_SISO", "LTI_SISO", "DERIV", "DERIV2"):
            case "LTI_SISO":
                options = self.some(form=self.pick("ccf", "ocf"), order=self.pick("backward", "forward"), x0=[1, -1])
                num, den = self.pick(1, [1, 2], [0.5, 1, -1]), self.pick([1, 2, 9], [1, 0, 0], [1, 21, 20])
                knobs = {"x0": (-1, 1, (2,)), "num": (0.5, 1, (2,)), "den": (0.5, 3, (3,))}
                self.block("LTI_SISO", 1, num, den, inputs=[wire], knobs=knobs, **options)
            case "DERIV":
                knobs, options = {"alpha": (1, 20, ()), "gain": (-1, 1, ())}, self.some(gain=0.3, x0=0.2, y0=0.1)
                self.block("DERIV", 1, self.number(1, 20), inputs=[wire], knobs=knobs, **options)
            case "DERIV2":
                knobs = {"wn": (1, 9, ()), "zeta": (0.3, 1, ()), "gain": (-1, 1, ())}
                self.block("DERIV2", 1, self.number(1, 9), inputs=[wire], knobs=knobs, **self.some(zeta=0.5))

    def add_continuous_pid(self):
        options = self.some(I=self.number(1, 5), D=self.number(0.01, 0.2), P=self.number(), D_pole=10)
        options |= self.some(I_limit=self.pick(0.2, (-0.1, 0.3), (None, 0.1)), terms="PID")
        options |= self.some(structure=self.pick("parallel", "series", "ideal"))
        knobs = {"P": (-2, 2, ())} | ({"D": (0, 1, ()), "D_pole": (1, 20, ())} if "D" in options else {})
        knobs |= {"I": (1, 5, ()), "I_limit": (0.01, 0.4, ())} if "I" in options else {}
        self.block("PID", 1, inputs=[self.wire(1), self.wire(1)], knobs=knobs, **options)

    def add_function(self):
        """Ones that suit an axis of runs, that only seem to, and that do not."""
        wire, memory = self.wire(), []
        function, width = self.pick(
            (lambda v: np.sin(1.0 * v), wire.width),
            (lambda v: 1.0 * v / (1.0 + v * v), wire.width),
            (lambda v: float(np.ravel(v)[0]), 1),
            (lambda v: np.tanh(1.0 * v[0]) if np.ndim(v) else np.tanh(1.0 * v), 1),
            (lambda v: np.sum(0.5 * v), 1),
            (lambda v: v - np.mean(v) + 1.0, wire.width),
            (lambda v: np.max(1.0 * v), 1),
            (lambda v: 1.0 * v if np.sum(v) > 0 else 0.5 * v, wire.width),
            (lambda v: np.array([np.sum(v), 2.0]), 2),
            (lambda v: np.where(v > 0, 1.0 * v, 0.1 * v)[()], wire.width),
            (lambda v: memory.append(v) or float(len(memory)), 1),
        )
        self.block("FUNCTION", width, function, inputs=[wire])

    def add_stop(self):
        level, wire = self.number(0.5, 3), self.wire(self.pick(1, 1, 1, 2))
        functions = [lambda v: bool(np.any(np.abs(v) > level)), lambda v: np.max(v) - level]
        self.block(
            "STOP",
            0,
            self.pick(*functions, None if wire.width == 1 or self.chance(0.2) else functions[0]),
            inputs=[wire],
        )

    def add_other(self):
        """One of the blocks that the batch runner leaves out, declines, or runs only if it is marked."""
        wire = self.wire(1)
        match self.pick("NULL", "marked", "marked", "marked", "SIGN", "ANOISE_S", "HYSTERESIS_S"):
            case "NULL":
                self.block("NULL", 0, inputs=[wire])
            case "marked":
                wire = self.wire()
                tanh = self.block("FUNCTION", wire.width, lambda v: np.tanh(np.asarray(v, float))[()], inputs=[wire])
                tanh.plug.block.batch_ready = True
            case "SIGN":
                self.block("SIGN", 1, inputs=[wire])
            case kind:
                self.block(kind, 1, self.clock(), inputs=[wire])

    # Ours.

    def add_noise(self, width=None):
        width = width or self.width()
        zero = self.block("CONSTANT", width, np.zeros(width) if width > 1 else 0.0)
        self.wires.pop()
        return self.block(
            self.pick("NOISE", "NOISE_FAULT"),
            width,
            self.clock(True),
            1.0,
            inputs=[zero],
            knobs={"sigma": (0.1, 2, ())},
        )

    def add_disturbance(self, width=None):
        width = width or self.width()
        level, knobs = self.values(width), {"onset": (0, 1, ()), "duration": (0, 1, ())}
        size, more = self.pick((level, {"size": (-2, 2, np.shape(level))}), (lambda t: level * np.cos(5 * t), {}))
        options = self.some(onset=self.time(), duration=self.time())
        return self.block("DISTURBANCE", width, self.clock(True), size, knobs=knobs | more, **options)

    def add_fault(self, wire=None):
        wire, clock = wire or self.wire(), self.clock(True)
        kind, ranges = self.pick(
            ("BIAS", {"size": (-2, 2)}),
            ("DRIFT", {"rate": (-2, 2)}),
            ("GAIN", {"gain": (-2, 2)}),
            ("STUCK", self.some(value=(-2, 2))),
            ("DROPOUT", {"probability": (0, 1)}),
            ("OUTLIER", {"sigma": (1, 5), "probability": (0.05, 0.4)} | self.some(burst=(2, 4))),
            ("NOISE", {"sigma": (0, 2)}),
            ("OSCILLATION", {"amplitude": (0, 2), "frequency": (0.5, 1.2)}),
            ("SATURATION", {"low": (-2, -0.1), "high": (0.1, 2)}),
            ("DEAD_ZONE", {"size": (0, 2)}),
            ("DELAY", {}),
            ("CUSTOM", {}),
        )
        ranges |= self.some(onset=(0, 0.8), duration=(0.1, 0.8))
        ranges |= self.some(above=(-1, 0), below=(0.1, 1)) if self.chance(0.4) else {}
        options = {name: self.number(*span) for name, span in ranges.items()}
        options |= {"DELAY": {"delay": 2 * clock.T}, "CUSTOM": {"function": lambda y, t: y * (1 + t)}}.get(kind, {})
        options |= self.some(channels=wire.width - 1) | self.pick({}, {}, {"period": 4 * clock.T, "duty": 0.4})
        triggered = "above" in options or "below" in options
        options |= self.some(latch=True) if triggered else {}
        inputs, knobs = [wire, *[self.wire()] * triggered], {name: (*span, ()) for name, span in ranges.items()}
        out = self.block(f"{kind}_FAULT", wire.width, clock, inputs=inputs, knobs=knobs, **options)
        self.port(out.plug.block, 1, 1)
        return out

    def add_actuator(self):
        wire, ranges = self.wire(), {"lag": (0, 0.5), "rate": (0.5, 5), "low": (-2, -0.1), "high": (0.1, 2)}
        options = self.some(x0=0.05, **{name: self.each(wire.width, *span) for name, span in ranges.items()})
        knobs = {name: (*span, self.pick((), (wire.width,))) for name, span in ranges.items()}
        self.block("ACTUATOR", wire.width, self.clock(True), inputs=[wire], knobs=knobs, **options)

    def add_controller(self):
        wire, clock = self.wire(), self.clock(True)
        n, out, dt = wire.width, self.width(), self.pick(0, clock.T, True)
        A, B, C, D = (self.rng.uniform(-0.6, 0.6, shape) for shape in ((2, 2), (2, n), (out, 2), (out, n)))
        update, output = lambda t, x, u, _: A @ np.sin(x) + B @ u, lambda t, x, u, _: C @ x + D @ np.tanh(u)
        nonlinear = control.nlsys(update, output, states=2, inputs=n, outputs=out, dt=dt)
        system, options = self.pick(nonlinear, *[control.ss(A, B, C, D, dt)] * 3), self.some(x0=[1, -1])
        self.block("CONTROLLER", out, clock, system, latch=self.chance(0.2), inputs=[wire], **options)

    def add_channel(self):
        wire, clock = self.wire(), self.clock(True)
        options = self.some(period=2 * clock.T, latency=clock.T, resolution=0.137, low=-1.51, high=1.53)
        knobs = {"resolution": (0.01, 0.5, ()), "low": (-2, -1, ()), "high": (1, 2, ())}
        out = self.block("SENSOR_CHANNEL", wire.width, clock, inputs=[wire], knobs=knobs, **options)
        self.port(out.plug.block, 1, wire.width)

    def add_estimator(self):
        """A plant, its sensor, an estimator and perhaps a monitor, in open or closed loop."""
        n, clock, closed = self.width(), self.clocks[0], self.chance(0.6)
        model = random_model(int(self.rng.integers(1000)), n, 3, inputs=1, varying=self.chance(0.2))
        method, u = self.pick(*FILTERS), None if closed else self.wire(1)
        plant = self.block("PLANT", n, clock, model, knobs={"x0": (-1, 1, (n,))}, **self.some(noise=False, seed=3))
        y = self.block("SENSOR", 3, clock, model, inputs=[plant])
        self.wires, before = [], self.wires[:-2]  # so that a fault's trigger makes no algebraic loop
        measured = self.add_fault(y) if self.chance(0.5) else y
        lossy = self.block("DROPOUT_FAULT", 3, clock, 0.3, inputs=[measured]) if self.chance(0.3) else None
        if self.chance(0.1):
            estimate, lossy = self.block("IDEAL", n, clock, model, inputs=[plant]), None
        else:
            estimate = self.block(
                "ESTIMATOR", n, clock, model, method, validity=bool(lossy), inputs=[lossy or measured]
            )
        filt = estimate.plug.block
        if lossy:
            self.bd.connect(lossy.plug.block.valid, filt[2])
        u = u or self.block("GAIN", 1, self.rng.uniform(-0.3, 0.3, (1, n)), True, inputs=[estimate])
        self.bd.connect(u.plug, plant.plug.block[0], y.plug.block[1], filt[1])
        self.bd.connect(self.add_disturbance(1).plug, plant.plug.block[1])
        nis, dof, score = self.port(filt, 3, 1), self.port(filt, 4, 1), self.port(filt, 5, 3)
        if n == 1:
            self.block("GAIN", 1, 2.0, inputs=[Wire(filt[1], 1, "")])
        monitors = [("CHI_SQUARE_DETECTOR", [nis, dof]), ("CUSUM_DETECTOR", [score]), ("ISOLATOR", [score])]
        for kind, inputs in monitors[self.rng.integers(4) :][:1]:
            self.block(kind, 1, clock, false_alarm=0.05, inputs=inputs)
        self.wires = [*before, *self.wires, plant, y]

    def add_flight(self):
        """An aircraft so low that it may land, and end the run, at any tick."""
        clock, knobs = self.clocks[0], {"x0": ([0.5, -3.3, -0.05, 0], [4, -3, -0.04, 1e-3], (4,))}
        kind = self.pick("AIRCRAFT", "CONTINUOUS_AIRCRAFT")
        plane = self.block(kind, 4, clock, x0=[self.number(1, 4), -3.14, -0.042, 0], knobs=knobs)
        seen = self.block("ZOH", 4, clock, x0=[2, -3, 0, 0], inputs=[plane])
        reference = self.block("FLARE_GUIDANCE", 0, clock, inputs=[seen])
        self.wires.pop()
        pilot = self.block("PILOT", 1, clock, inputs=[seen, reference], knobs={"lag": (0.05, 0.3, ())})
        gusts = self.block("DRYDEN", 2, clock, entry=[1, 0], inputs=[seen], knobs={"wind": (2, 12, ())})
        self.bd.connect(pilot.plug, plane.plug.block[0])
        self.bd.connect(gusts.plug, plane.plug.block[1])
        self.block("TOUCHDOWN", 1, clock, stop=self.chance(0.8), inputs=[plane])

    # Structure.

    def add_runaway(self):
        """A loop that overflows in the runs where its input passes a level."""
        wire, state = self.wire(1), self.block("ZOH", 1, self.clock())
        excess = self.block("DEAD_ZONE_FAULT", 1, self.clock(True), 2.0, inputs=[wire])
        total = self.block("SUM", 1, "++", inputs=[self.block("GAIN", 1, 1e200, inputs=[state]), excess])
        self.bd.connect(total.plug, state.plug.block)
        self.wires = [wire for wire in self.wires[:-2] if wire is not state]  # too large to compare or to use

    def add_feedback(self):
        width, kind = self.width(), self.pick("ZOH", "INTEGRATOR_S", "INTEGRATOR")
        state = self.block(kind, width, *[self.clock()] * (kind != "INTEGRATOR"), x0=self.values(width))
        self.grow(2)
        back = self.block("SUM", width, "-+", inputs=[state, self.wire(width)])
        self.bd.connect(back.plug, state.plug.block)

    def add_subsystem(self):
        wire, inner = self.wire(), bdfault.simulator().blockdiagram()
        name = f"subsystem{self.count + 1}"
        clocks = self.clocks if self.chance(0.5) else [inner.clock(DT)]
        maker = Maker(self.rng, inner, clocks, f"{self.prefix}{name}/")
        maker.port(inner.INPORT(1), 0, wire.width)
        maker.grow(self.pick(1, 2, 3))
        inner.OUTPORT(1, inputs=[maker.wires[-1].plug])
        self.block("SUBSYSTEM", maker.wires[-1].width, inner, inputs=[wire])
        self.knobs |= maker.knobs

    def grow(self, blocks):
        kinds = [name for name in vars(Maker) if name.startswith("add_")] + ["add_fault"] * 2
        for _ in range(blocks):
            getattr(self, self.pick(*kinds))()

    def setting(self, low, high, shape):
        value = self.rng.uniform(low, high, shape)
        return self.pick(value, value.tolist()) if shape else self.number(low, high)

    def law(self, low, high, shape):
        if not shape:
            return uniform(low, high - low)
        ranges = zip(np.broadcast_to(low, shape), np.broadcast_to(high, shape), strict=True)
        return [uniform(a, b - a) if self.chance(0.7) else (a + b) / 2 for a, b in ranges]


def random_campaign(seed):
    """The arguments of a campaign of about ten ticks."""
    bd = bdfault.simulator(max_step=1.0).blockdiagram()  # or bdsim would take a hundred steps
    maker = Maker(np.random.default_rng(seed), bd, [bd.clock(DT)])
    for _ in range(maker.pick(0, 0, 1, 2)):
        period = maker.pick(0.05, 0.07, 0.1, 0.25, 0.3)
        offset = maker.pick(0, 0, 0, 0.04, 0.1, -0.02, 4e-7, -4e-7) if maker.chance(0.98) else -period
        maker.clocks.append(bd.clock(period, offset=offset))
    if maker.chance(0.6):
        maker.add_noise()
    maker.grow(maker.pick(2, 3, 4, 6))
    maker.wire()
    grid, draw = {}, {}
    for address in map(str, maker.rng.permutation(list(maker.knobs))[: maker.pick(0, 1, 2, 4)]):
        if not grid and (maker.chance(0.2) or len(maker.knobs[address][2]) > 1):
            grid[address] = [maker.setting(*maker.knobs[address]) for _ in range(maker.pick(1, 1, 2))]
        elif len(maker.knobs[address][2]) < 2:
            draw[address] = maker.law(*maker.knobs[address])
    watch = {f"w{i}": wire.name for i, wire in enumerate(maker.wires[-6:])}
    options = {"watch": watch, "limits": {"w0": (-1.2345, 1.2345)}, "grid": grid, "draw": draw, "seed": seed % 5}
    options["chunk"] = maker.pick(None, None, None, 1, 2)
    return options | {"diagram": bd, "T": maker.pick(1, 1, 0.95), "runs": maker.pick(2, 3), "progress": False}


def verdict(seed):
    """``"agreed"``, ``"declined"`` or ``"refused"``, with the reason. Anything else breaks the promise, and raises."""
    with _silence():
        options = random_campaign(seed)
        batch = _tried(options, "batch")
        if isinstance(batch, ValueError) and "the batch engine cannot run this diagram, because block" in str(batch):
            return "declined", str(batch)
        reference = _tried(options, "bdsim")
    if isinstance(batch, ValueError) and isinstance(reference, ValueError):
        return "refused", str(batch)
    for engine, result in (("the batch runner", batch), ("bdsim's engine", reference)):
        assert not isinstance(result, ValueError), f"only {engine} refuses: {result}"
    continuous = _is_continuous(options["diagram"])
    assert_same(batch, reference, tolerance=SOLVER if continuous else 1e-9)
    return "agreed", ""


def _is_continuous(bd):
    return any(b.nstates or (b.blockclass == "subsystem" and _is_continuous(b.subsystem)) for b in bd.blocklist)


def _tried(options, engine):
    try:
        return bdfault.campaign(engine=engine, **options)
    except ValueError as error:
        return error


@contextlib.contextmanager
def _silence():
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)
