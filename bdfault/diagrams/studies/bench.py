"""An open loop in which several estimators watch one plant."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bdfault.core.models.model import Model
from bdfault.core.numerics.linalg import Array
from bdfault.core.numerics.statistics import nees
from bdfault.engines.histories import histories
from bdfault.engines.simulator import simulator


class Findings(NamedTuple):
    tables: dict[str, list[dict[str, Any]]]  # rows by title
    curves: dict[str, Any]


class Bench:
    def __init__(
        self, model: Model, x0: ArrayLike, *, u: float = 0.0, d: Callable[[int], ArrayLike] | None = None
    ) -> None:
        self.model, self.bd = model, simulator().blockdiagram()
        self.clock = self.bd.clock(model.dt)
        self._u = [self.bd.CONSTANT(u)] if model.n_inputs else []
        wind = [self.bd.DISTURBANCE(self.clock, lambda t: d(round(t / model.dt)), name="d")] if d else []
        plant = self.bd.PLANT(self.clock, model, x0=x0, name="x", inputs=self._u + wind)
        self.y: Any = self.bd.SENSOR(self.clock, model, name="sensor", inputs=[plant])[0]
        self._watch = {"x": "x"} | ({"d": "d"} if d else {})

    def add(
        self, name: str, method: str, *ports: str, model: Model | None = None, valid: Any = None, **options: Any
    ) -> None:
        """Add an estimator, and watch its estimate, its covariance and these other ports as ``name.port``."""
        inputs = [self.y, *self._u, *([] if valid is None else [valid])]
        self.bd.ESTIMATOR(
            self.clock, model or self.model, method, name=name, inputs=inputs, validity=valid is not None, **options
        )
        self._watch |= {f"{name}.{port}": f"{name}[{port}]" for port in ("estimate", "covariance", *ports)}

    def run(self, ticks: int, runs: int, seed: int, **watch: Any) -> dict[str, Array]:
        found = histories(self.bd, ticks * self.model.dt, self._watch | {"y": self.y} | watch, runs, seed)
        return found | {"t": self.model.dt * np.arange(ticks + 1)}


def accuracy(found: dict[str, Array], name: str, ticks: slice, state: int = 0) -> dict[str, float]:
    """One state's RMSE and the sigma claimed for it, and the whole estimate's NEES / n."""
    error, P = (found[f"{name}.estimate"] - found["x"])[ticks], found[f"{name}.covariance"][ticks]
    return {
        "rmse": float(np.sqrt(np.mean(error[..., state] ** 2))),
        "claimed_sigma": float(np.sqrt(P[..., state, state].mean())),
        "nees_per_state": float(np.mean([nees(e, p if len(p) > 1 else p[0]) for e, p in zip(error, P, strict=True)]))
        / error.shape[-1],
    }


def first_run(found: dict[str, Array]) -> dict[str, Array]:
    return {name: values if name == "t" else values[:, 0].copy() for name, values in found.items()}
