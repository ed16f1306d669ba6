"""What happens in a batch between two ticks: the continuous states move, and with them the wires that they feed.

An interval is cut wherever a source has an edge. Where the rates are linear in the states, with inputs that are held, a
piece is crossed exactly by a matrix exponential. Any other is left to ``stepping``.
"""

import copy
import itertools
import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from bdsim.block import Block
from bdsim.blocks.functions import Function
from scipy.linalg import expm

from bdfault.blocks import _bdsim
from bdfault.core.numerics import tree
from bdfault.core.numerics.linalg import Array, apply
from bdfault.engines import stepping
from bdfault.engines.continuous import ContinuousNode
from bdfault.engines.nodes import Node, NotBatchable, UserNode, wire_rank

Inputs = Callable[[Block, dict[Block, Any]], list[Array]]  # a block's, from some wires

_ROUNDING = 1e-12  # of the time: an edge so near the end of a piece is on it
_MOST_CACHED = 16  # exponentials


class _Equations:
    """The rates of some runs, as ``stepping`` wants them."""

    def __init__(self, nodes: dict[Block, Node], moving: set[Block], inputs: Inputs) -> None:
        self.nodes, self._moving, self._inputs = nodes, moving, inputs
        self.wires: dict[Block, Any] = {}
        self._middle = 0.0
        stops = itertools.accumulate(block.nstates for block in self.states)
        self.places = {block: slice(stop - block.nstates, stop) for block, stop in zip(self.states, stops, strict=True)}

    @property
    def states(self) -> dict[Block, ContinuousNode]:
        return {block: node for block, node in self.nodes.items() if isinstance(node, ContinuousNode)}

    def hold(self, middle: float, own: Array | None = None) -> None:
        """Find the wires that stay as they are during a piece, from its middle, which may be each run's ``own``."""
        self._middle = middle
        for block, node in self.nodes.items():
            if block not in self._moving:
                self.wires[block] = self._output(block, node, own)

    def reset(self, t: Array, x: Array) -> Array:
        """The state at the start of a piece, which is zero in an integrator that is not enabled."""
        for block, node in self.states.items():
            if getattr(block, "enable", False):
                self.rate(t, x)
                x[self.places[block]] *= np.atleast_2d(node.enabled(self._inputs(block, self.wires))).T  # type: ignore[arg-type]
        return x

    def rate(self, t: Array, x: Array) -> Array:
        rates, states, within = np.empty_like(x), self.states, self.confined(x)
        for block, state in states.items():
            state.state = within[self.places[block]].T
        for block, node in self.nodes.items():
            if block in self._moving:
                self.wires[block] = self._output(block, node, t)
        for block, state in states.items():
            inputs = self._inputs(block, self.wires)
            rate = state.rate(inputs)
            if bounds := state.bounds():
                pushing = np.where(rate > 0, state.state >= bounds[1], state.state <= bounds[0])
                rate = rate * ~pushing
            rates[self.places[block]].T[:] = rate if (enabled := state.enabled(inputs)) is None else rate * enabled
        return rates

    def confined(self, x: Array) -> Array:
        for block, node in self.states.items():
            if bounds := node.bounds():
                x = x.copy()
                x[self.places[block]] = np.clip(x[self.places[block]].T, *bounds).T
        return x

    def only(self, runs: Array) -> Self:
        twin = copy.copy(self)
        twin.nodes = {
            block: node.only(runs) if block in self._moving or not self.wires else node
            for block, node in self.nodes.items()
        }
        twin.wires = {
            block: [
                tree.pick(value, runs) if value.ndim > wire_rank(block, port) else value
                for port, value in enumerate(outputs)
            ]
            for block, outputs in self.wires.items()
            if block not in self._moving
        }
        return twin

    def _output(self, block: Block, node: Node, t: Array | None) -> Any:
        when: Any = t[:, None] if node.timed and t is not None else self._middle
        return node.output(when, self._inputs(block, self.wires) if _bdsim.feeds_through(block) else [])


class Flow:
    """The continuous part of a batch. ``nodes`` are in the order of evaluation."""

    def __init__(self, nodes: dict[Block, Node], inputs: Inputs, count: int) -> None:
        needed = _behind([block for block, node in nodes.items() if isinstance(node, ContinuousNode)])
        self._nodes, self._inputs = {block: node for block, node in nodes.items() if block in needed}, inputs
        self._moving: set[Block] = set()
        for block, node in self._nodes.items():
            fed = _bdsim.feeds_through(block) and any(source in self._moving for source, _ in _bdsim.feeders(block))
            if fed or node.moves or isinstance(node, ContinuousNode):
                self._moving.add(block)
        for block, node in self._nodes.items():
            if isinstance(node, UserNode) and _bdsim.feeds_through(block) and not isinstance(block, Function):
                raise NotBatchable(block, "may change between ticks, and feeds a continuous block (put a ZOH after it)")
            if getattr(block, "enable", None) is True and _bdsim.feeders(block)[1][0] in self._moving:
                raise NotBatchable(block, "has an enable that moves between ticks (put a ZOH before it)")
        self._linear = all(self._nodes[block].linear for block in self._moving)
        self._size, self._pace = sum(block.nstates for block in self._nodes), np.full(count, np.inf)
        self._A: Array | None = None
        self._integrals: dict[str, Array] = {}
        self._edges, self._longest = np.zeros(0), np.inf

    def start(self, T: float, max_step: float | None) -> None:
        self._edges = np.unique([edge for node in self._nodes.values() for edge in node.edges(T)])
        self._longest = max_step or T / 100  # as on bdsim's engine

    def keep(self, kept: Array) -> None:
        self._pace = self._pace[kept]
        self._A, self._integrals = tree.map_leaves(
            lambda M: M if M is None or M.ndim == 2 else M[kept], (self._A, self._integrals)
        )

    def advance(self, start: float, end: float) -> None:
        """Move the states from one tick to the next."""
        equations = self._equations()
        x = np.empty((self._size, len(self._pace)))
        for block, node in equations.states.items():
            x[equations.places[block]].T[:] = node.state
        if self._linear and self._A is None:
            self._A = self._matrix(start, end)
        for node in equations.states.values():
            node.begin((start + end) / 2)
        margin = _ROUNDING * end
        within = self._edges[slice(*np.searchsorted(self._edges, [start + margin, end - margin]))]
        for low, high in itertools.pairwise([start, *within, end]):
            x = self._between_shared_edges(x, low, high)
        for block, node in equations.states.items():
            node.state = x[equations.places[block]].T

    def _equations(self) -> _Equations:
        return _Equations(self._nodes, self._moving, self._inputs)

    def _between_shared_edges(self, x: Array, low: float, high: float) -> Array:
        """Runs that have drawn an edge within this piece cross it in pieces of their own."""
        drawn = [node.drawn["T"] for node in self._nodes.values() if node.timed and "T" in node.drawn]
        edges, margin = np.reshape(drawn, (len(drawn), x.shape[1])), _ROUNDING * high
        inside = (edges > low + margin) & (edges < high - margin)
        if not (cut := np.asarray(inside.any(0))).any():
            return self._piece(x, None, low, high, (low + high) / 2)
        x, ends = x.copy(), np.sort(np.where(inside, edges, high), axis=0)
        pieces: list[tuple[Array, Any, Any]] = [(~cut, low, high)]
        for first, last in itertools.pairwise([np.full(len(cut), low), *ends, np.full(len(cut), high)]):
            chosen = cut & (first < last)
            pieces.append((chosen, first[chosen], last[chosen]))
        for chosen, first, last in pieces:
            if chosen.any():
                x[:, chosen] = self._piece(x[:, chosen], np.flatnonzero(chosen), first, last, (low + high) / 2)
        return x

    def _piece(self, x: Array, runs: Array | None, low: Any, high: Any, middle: float) -> Array:
        equations = self._equations() if runs is None else self._equations().only(runs)
        equations.hold(middle, (low + high) / 2 if np.ndim(low) else None)
        t, at = np.full(x.shape[1], low), slice(None) if runs is None else runs
        if self._linear:
            return x + apply(self._integral(high - low, at), equations.rate(t, x).T).T
        # The first step is no round share of the interval, whose samples of a periodic source might all be alike.
        pace = np.where(np.isinf(self._pace[at]), (high - low) / np.e, self._pace[at])
        x, given_up = stepping.cross(equations, equations.reset(t, x), t, np.full_like(t, high), pace, self._longest)
        self._pace[at] = pace
        if given_up:
            warnings.warn(
                f"some runs count as diverged because they need over {stepping.MOST_STEPS} steps between two ticks. "
                "Look for a switch that chatters or a very fast oscillation, or add a faster clock",
                stacklevel=2,
            )
        return x

    def _matrix(self, start: float, end: float) -> Array:
        """``A`` in ``dx/dt = A x + c``, a column at a time, with zero on every wire that is held."""
        equations, count = self._equations(), len(self._pace)
        equations.hold((start + end) / 2)
        equations.wires = {block: [np.zeros_like(v) for v in values] for block, values in equations.wires.items()}
        units = np.eye(self._size)[..., None].repeat(count, axis=-1)
        A = np.array([equations.rate(np.full(count, start), unit) for unit in units]).T
        return A[0] if (A[0] == A).all() else A

    def _integral(self, h: Any, runs: Any) -> Array:
        """The integral of ``exp(A t)`` over a piece, which turns the rate at its start into the state's move."""
        A: Any = self._A
        if np.ndim(h):
            return _integral((A if A.ndim == 2 else A[runs]) * h[:, None, None]) * h[:, None, None]
        if (key := f"{h:.10e}") not in self._integrals:
            if len(self._integrals) >= _MOST_CACHED:
                self._integrals.popitem()
            self._integrals[key] = _integral(A * h)
        return (self._integrals[key] if A.ndim == 2 else self._integrals[key][runs]) * h


def _integral(A: Array) -> Array:
    n = A.shape[-1]
    M = np.zeros((*A.shape[:-2], 2 * n, 2 * n))
    M[..., :n, :n], M[..., :n, n:] = A, np.eye(n)
    return expm(M)[..., :n, n:].copy()


def _behind(states: list[Block]) -> set[Block]:
    """These blocks, and all that reach their inputs with no delay."""
    found, waiting = set(states), list(states)
    while waiting:
        for source, _ in _bdsim.feeders(waiting.pop()):
            if source not in found:
                found.add(source)
                waiting += [source] * _bdsim.feeds_through(source)
    return found
