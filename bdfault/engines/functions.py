"""A FUNCTION block that is not marked, in a batch.

It must be pure (see ``purity``). It is then called once for all runs on lanes, which cannot mix the runs, and raise if
it branches on them. Single calls confirm that, on trial values and all through the flight. Where lanes do not work, it
is called run by run, with the very types that bdsim would give it.
"""

from typing import Any

import numpy as np
from bdsim.exceptions import BlockRuntimeError
from bdsim.signature import Signature

from bdfault.blocks import _bdsim
from bdfault.core.numerics import lanes
from bdfault.core.numerics.linalg import Array
from bdfault.engines.nodes import Node, NotBatchable, as_carried, on_wire, rank_of
from bdfault.engines.probing import trial_value
from bdfault.engines.purity import KEEPS, reach_of

_SIZES = (0.01, 0.3, 1.0, 3.0, 30.0, 1000.0) * 4  # of the trial values
_CHECK_EVERY = 7  # calls, which is coprime with the six stages of a step


class FunctionNode(Node):
    def __init__(self, block: Any, drawn: dict[str, Array], seed: int, runs: Array) -> None:
        super().__init__(block, drawn, seed, runs)
        self._reach = reach_of(block)
        if self._reach.doubt:
            raise NotBatchable(block, self._reach.doubt)
        self._ranks = [rank_of(wire.shape) for wire in block.insig]
        self._calls = [0]  # shared with the copies for some of the runs
        self._on_lanes = all(np.dtype(wire.dtype or wire.type) == float for wire in block.insig)
        with np.errstate(all="ignore"):
            self._try()

    def output(self, t: float, inputs: list[Array]) -> Any:
        self._calls[0] += 1
        outputs: Any
        counts = [len(value) for value, rank in zip(inputs, self._ranks, strict=True) if value.ndim > rank]
        if not counts:
            outputs = self._alone(t, inputs, 0)
        elif not self._on_lanes or (outputs := self._together(t, inputs, max(counts))) is None:
            each = [self._alone(t, inputs, run) for run in range(max(counts))]
            outputs = [np.array(port) for port in zip(*each, strict=True)]
        elif self._calls[0] % _CHECK_EVERY == 0:  # on each run in turn, and on the one that is furthest out
            furthest = np.abs(outputs[0]).reshape(max(counts), -1).max(1).argmax()
            if not self._confirmed(t, inputs, outputs, [self._calls[0] // _CHECK_EVERY % max(counts), furthest]):
                raise self._failure(t, "gives other numbers for many runs at once than for one")
        if self._calls[0] % _CHECK_EVERY == 0 and self._reach.changed():
            raise self._failure(t, KEEPS)
        return outputs

    def _failure(self, t: float, what: str) -> ValueError:
        return _bdsim.BlockError(f"block {self.block.name!r} at t = {t:g} s {what}: use the engine 'bdsim'")

    def _try(self) -> None:
        """Decline what no way of calling can serve, and give up lanes unless they match single calls."""
        rng, sound = np.random.default_rng(0), []
        for size in _SIZES:
            given = [on_wire(trial_value(wire, size, rng)) for wire in self.block.insig]
            try:
                self._alone(0.0, given, 0)
                sound.append(given)
            except BlockRuntimeError as error:  # otherwise the trial is outside the function's domain
                if "read-only" in str(error.cause):
                    raise NotBatchable(self.block, "changes its input (work on a copy)") from None
                if isinstance(error.cause, _ChangedType):
                    raise NotBatchable(self.block, "returns several types (wrap its result in float())") from None
        inputs = [np.array(port) for port in zip(*sound, strict=True)]
        outputs = self._together(0.0, inputs, len(sound)) if self._on_lanes and inputs else None
        self._on_lanes = outputs is not None and self._confirmed(0.0, inputs, outputs, range(len(sound)))
        if self._reach.changed():
            raise NotBatchable(self.block, KEEPS)

    def _alone(self, t: float, inputs: list[Array], run: int) -> list[Array]:
        """One run's outputs, which are NaN if it has diverged or does so here."""
        if _all_finite(rows := self._rows(inputs, run)):
            given = [_read_only(as_carried(row, wire)) for row, wire in zip(rows, self.block.insig, strict=True)]
            try:
                values = self.block.output(t, given, None)
                if all(map(_bdsim.is_finite, values)):
                    return [_checked(value, wire) for value, wire in zip(values, self.block.outsig, strict=True)]
            except ArithmeticError:
                pass
            except Exception as error:
                raise BlockRuntimeError(
                    operation="output", block=self.block, cause=error, t=t, inputs=given, state=None
                ) from error
        return [on_wire(np.full(wire.shape or (), np.nan)) for wire in self.block.outsig]

    def _together(self, t: float, inputs: list[Array], count: int) -> list[Array] | None:
        given = [
            lanes.spread(value.reshape(count, -1).T, wire.shape or ()) if value.ndim > rank else as_carried(value, wire)
            for value, rank, wire in zip(inputs, self._ranks, self.block.insig, strict=True)
        ]
        shapes = [on_wire(np.zeros(wire.shape or ())).shape for wire in self.block.outsig]
        try:
            results = self.block.output(t, list(map(_read_only, given)), None)
            return [
                lanes.gather(result, np.empty((np.prod(shape), count))).T.reshape(count, *shape)
                for result, shape in zip(results, shapes, strict=True)
            ]
        except Exception:  # single calls will show whether the function itself is at fault
            return None

    def _confirmed(self, t: float, inputs: list[Array], outputs: list[Array], runs: Any) -> bool:
        rounding = 1e-13 * max(np.abs(value[np.isfinite(value)]).max(initial=0.0) for value in (*inputs, *outputs))
        for run in runs:
            if _all_finite(self._rows(inputs, run)):
                ours, theirs = [value[run] for value in outputs], self._alone(t, inputs, run)
                close = all(np.allclose(a, b, 1e-9, rounding) for a, b in zip(ours, theirs, strict=True))
                if not close and (_all_finite(ours) or _all_finite(theirs)):
                    return False
        return True

    def _rows(self, inputs: list[Array], run: int) -> list[Array]:
        return [value[run] if value.ndim > rank else value for value, rank in zip(inputs, self._ranks, strict=True)]


class _ChangedType(ValueError):
    pass


def _checked(value: Any, wire: Any) -> Array:
    if not wire.matches_value(value):
        raise _ChangedType(f"an output changed signature: was {wire}, now {Signature.of(value)}")
    return on_wire(value).copy()


def _all_finite(values: Any) -> bool:
    return all(np.isfinite(value).all() for value in values)


def _read_only(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = value.view()
        value.flags.writeable = False
    return value
