"""One look for every plot. Nothing here touches matplotlib's settings, and only ``adopted`` touches pyplot."""

import io
import itertools
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends import backend_registry
from matplotlib.figure import Figure

from bdfault.core.numerics.linalg import Array
from bdfault.files import write_atomically


class Look(NamedTuple):
    color: str
    linestyle: Any
    marker: str


_DASH, _DOT, _DASH_DOT = (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5))

# Colours from Okabe and Ito's and Paul Tol's palettes for colour blindness. No palette keeps fifteen apart, so each
# estimator also has its own marker, and those of a similar hue differ in their line.
_LOOKS = {
    "ideal": Look("#000000", _DOT, "+"),
    "kalman": Look("#D55E00", "-", "o"),
    "ekf": Look("#CC3311", "-", "H"),
    "ukf": Look("#E69F00", _DOT, "8"),
    "kalman_inflated": Look("#E69F00", _DASH, "s"),
    "augmented": Look("#CC79A7", "-", "P"),
    "two_stage": Look("#882255", _DASH, "X"),
    "kitanidis": Look("#0072B2", "-", "^"),
    "robust_two_stage": Look("#56B4E9", _DASH, "v"),
    "switching": Look("#332288", _DASH_DOT, "d"),
    "absorbing": Look("#997700", "-", "<"),
    "observer": Look("#6699CC", _DOT, ">"),
    "pseudo_bayes": Look("#AA4499", _DASH_DOT, "p"),
    "adaptive_bayes": Look("#117733", _DASH, "h"),
    "gated": Look("#999933", "-", "x"),
    "imm": Look("#777777", _DASH_DOT, "*"),
    "fault_tolerant": Look("#009E73", _DASH_DOT, "D"),
}
_SPARE = ("#4477AA", "#EE6677", "#228833", "#CCBB44", "#AA3377", "#66CCEE", "#661100")
_CHARACTERS_AN_INCH = 14.0
TRUTH = "#000000"
MEASURED = "#B0B0B0"


def look(estimator: str) -> Look:
    """An estimator's look. One of the user's gets a look from its name, so it too is the same in every plot."""
    code = zlib.crc32(estimator.encode())
    spare = Look(_SPARE[code % 7], ("-", _DASH, _DASH_DOT)[code // 7 % 3], "osD^v"[code // 21 % 5])
    return _LOOKS.get(estimator, spare)


def line(estimator: str, **changes: Any) -> dict[str, Any]:
    """Keywords for ``Axes.plot``."""
    color, linestyle, _ = look(estimator)
    return {"color": color, "linestyle": linestyle, "linewidth": 1.4, "label": plain(estimator)} | changes


def cycle() -> Iterator[dict[str, Any]]:
    """Keywords for curves that lie over each other, and belong to no estimator."""
    for color, linestyle in zip(itertools.cycle(_SPARE), itertools.cycle(("-", _DASH, _DASH_DOT, _DOT))):
        yield {"color": color, "linestyle": linestyle, "linewidth": 1.2}


def plain(text: Any) -> str:
    """A user's text as matplotlib must be given it: not as mathematics, and not hidden from a legend."""
    escaped = str(text).replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def panels(rows: int, columns: int, *, width: float = 11.0, height: float = 2.8, **share: Any) -> tuple[Figure, Any]:
    """A figure and its grid of axes. ``height`` is in inches for each row."""
    figure = Figure(figsize=(width, rows * height + 0.5), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **share)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#E6E6E6", linewidth=0.6)
        axes.set_axisbelow(True)
        axes.tick_params(labelsize=9)
    return figure, grid


def label(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    axes.set_xlabel(plain(x), fontsize=9.5)
    axes.set_ylabel(plain(y), fontsize=9.5)
    axes.set_title(plain(title), fontsize=10.5, loc="left")


def shade(axes: Axes, t: Array, active: Array, name: str = "fault") -> None:
    """Shade the times at which a fault is on, or in another tint a "disturbance"."""
    if np.any(active):
        look: dict[str, Any] = {"color": "#8899BB" if name == "disturbance" else "#F0E442", "alpha": 0.17, "lw": 0}
        axes.fill_between(t, 0, 1, active.tolist(), transform=axes.get_xaxis_transform(), zorder=0, label=name, **look)


def legend(figure: Figure) -> None:
    """One legend above the figure, with each label once, in as many columns as the longest leaves room for."""
    entries = {
        text if len(text) < 60 else text[:58] + "…": handle
        for axes in figure.axes
        for handle, text in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        room, widths = _CHARACTERS_AN_INCH * figure.get_figwidth(), [len(text) + 7 for text in entries]
        columns = len(widths) if sum(widths) <= room else max(int(room // max(widths)), 1)
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns, frameon=False, fontsize=9)


def adopted(figure: Figure) -> Figure:
    """The figure as one of pyplot's, so that ``plt.show()`` and a notebook show it."""
    import matplotlib.pyplot as plt

    return plt.figure(FigureClass=lambda *_, **__: figure)  # type: ignore[arg-type]


def has_display() -> bool:
    """Whether matplotlib can open windows here."""
    return backend_registry.resolve_backend(matplotlib.get_backend())[1] is not None


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def save(figure: Figure, path: Path) -> Path:
    write_atomically(path, png(figure))
    return path
