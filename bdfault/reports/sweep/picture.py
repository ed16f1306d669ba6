"""The map: for each estimator, channel against fault, with a bar for each size."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bdfault.campaigns.sweep.findings import Mode, Swept
from bdfault.reports import style
from bdfault.reports.sweep.rows import Record

_COLOURS = {
    "safe": "#DCEBF5",
    "unsafe, after an alarm": "#F2A93B",
    "unsafe, with no alarm": "#A81C1C",
    "unsafe with no swept fault": "#9AA0A6",
}
_SAFE, _WARNED, _SILENT, _ANYWAY = _COLOURS
_HEIGHT, _LEAST = 0.78, 0.16  # of a row, and of a bar that stands for any runs at all
_MARGIN, _GAP = 1.6, 0.7  # between kinds, and at the size that is no fault, in bars
_NARROWEST = 5  # bars

CAPTION = (
    "Each bar is one size, and is filled to the share of its runs that were unsafe. The sizes rise from left to right, "
    "with a gap at the size that is no fault."
)


def map_figure(swept: Sequence[Swept], record: Record) -> Figure:
    channels, kinds = list(record["channels"]), list(record["kinds"])
    modes = swept[0].modes.values()
    widths = {
        kind: max(_NARROWEST, 0.72 * len(kind[:24]) + 1, *(len(m.tried) + _GAP for m in modes if m.kind == kind), 0)
        for kind in kinds
    }
    lefts = {kind: sum(widths[other] + _MARGIN for other in kinds[:i]) for i, kind in enumerate(kinds)}
    across = lefts[kinds[-1]] + widths[kinds[-1]]
    width = min(max(1.8 + 0.085 * across, 7.5), 24)
    figure, grid = style.panels(
        len(swept), 1, width=width, height=0.8 + 0.3 * len(channels), gridspec_kw={"hspace": 0.06}
    )
    for own, axes in zip(swept, grid.flat, strict=True):
        boxes: dict[str, list[list[tuple[float, float]]]] = {name: [] for name in _COLOURS}
        for mode in own.modes.values():
            _bars(boxes, mode, lefts[mode.kind], widths[mode.kind], channels.index(mode.channel))
        for name, corners in boxes.items():
            axes.add_collection(PolyCollection(corners, facecolors=_COLOURS[name], linewidths=0))
        axes.set(xlim=(-0.5, across + 0.5), ylim=(len(channels) - 0.5, -0.5))
        axes.set_xticks([lefts[kind] + widths[kind] / 2 for kind in kinds], [style.plain(kind[:24]) for kind in kinds])
        axes.set_yticks(range(len(channels)), [style.plain(name[:30]) for name in channels])
        _frame(axes, own, record)
    shown = [name for name in _COLOURS if name != _ANYWAY or any(own.plain.unsafe.any() for own in swept)]
    handles = [Patch(color=_COLOURS[name], label=name) for name in shown]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize=9.5)
    return figure


def _bars(boxes: dict[str, list[list[tuple[float, float]]]], mode: Mode, left: float, width: float, row: int) -> None:
    sides = mode.sides()
    step = (width - _GAP * (len(sides) - 1)) / len(mode.tried)
    for side in sides:
        for cell in side:
            counts = {_SILENT: cell.silent, _WARNED: cell.caused & ~cell.silent, _ANYWAY: ~cell.sound}
            shares = {name: max(flags.mean(), _LEAST) for name, flags in counts.items() if flags.any()}
            shares[_SAFE] = max(1 - sum(shares.values()), 0)
            bottom, right, total = row + _HEIGHT / 2, left + step - min(0.14, step / 4), sum(shares.values())
            for name, share in shares.items():
                top = bottom - _HEIGHT * share / total
                boxes[name].append([(left, bottom), (right, bottom), (right, top), (left, top)])
                bottom = top
            left += step
        left += _GAP


def _frame(axes: Axes, own: Swept, record: Record) -> None:
    axes.grid(visible=False)
    axes.spines[:].set_visible(False)
    axes.xaxis.tick_top()
    axes.tick_params(length=0, labelsize=9.5)
    places = [channel["place"] for channel in record["channels"].values()]
    for row in range(1, len(places)):
        if places[row] != places[row - 1]:
            axes.axhline(row - 0.5, color="#556070", lw=0.7)
    count = f"{len(own.harmful)} of {len(own.modes)} faults are unsafe at some size"
    if unsafe := own.plain.unsafe.sum():
        anyway = f"{unsafe} of {len(own.plain.unsafe)} runs are unsafe with no swept fault"
        count = f"{count}, and {anyway}" if own.plain.sound.any() else anyway
    axes.set_title(style.plain(f"{own.name[:40]}: {count}"), fontsize=11, fontweight="bold", loc="left")
