"""Draw the blocks' icons for bdedit: ``python tools/draw_icons.py``."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from bdfault import blocks
from bdfault.blocks.editor.description import describe

FOLDER = Path(blocks.__file__).with_name("Icons")
INK, FAINT, BLUE, RED, GREEN = "#222222", "#888888", "#0072b2", "#d55e00", "#007a59"

Drawing = Callable[[Axes], Any]  # on axes from 0 to 1 both ways

t = np.linspace(0.03, 0.97, 95)
late = t > 0.4
wave = 0.4 + 0.22 * np.sin(9 * t)
swing = 0.5 + 0.42 * np.sin(2 * np.pi * t)
jitter = np.interp(t, t[::4], np.resize([0.6, -1, 0.3, -0.4, 1, -0.7, 0.1], len(t[::4])))


def curve(y: Any, colour: str, behind: Any = None) -> Drawing:
    def draw(ax: Axes) -> None:
        if behind is not None:
            ax.plot(t, behind + 0 * t, color=FAINT, lw=5)
        ax.plot(t, y, color=colour, lw=8, solid_joinstyle="round")

    return draw


def fault(faulty: Any, healthy: Any = wave) -> Drawing:
    return curve(np.where(late, faulty, healthy), RED, healthy)


def word(text: str, colour: str = BLUE) -> Drawing:
    lines = text.split("\n")
    size = min(88 / len(lines) ** 0.6, 215 / max(map(len, lines)))
    style: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "linespacing": 0.95}
    return lambda ax: ax.text(0.5, 0.5, text, size=size, color=colour, **style)


def plane(colour: str, mark: str = "") -> Drawing:
    def draw(ax: Axes) -> None:
        body = [(0.02, 0.95), (0.12, 0.95), (0.26, 0.62), (0.84, 0.62), (0.99, 0.42), (0.9, 0.33), (0.1, 0.38)]
        for outline in (body, [(0.45, 0.45), (0.68, 0.45), (0.42, 0.03), (0.32, 0.03)]):
            ax.fill(*zip(*outline, strict=True), color=colour)
        ax.text(0.6, 0.81, mark, size=42, ha="center", va="center", weight="bold", color=colour)

    return draw


def dots(y: Any) -> Drawing:
    return lambda ax: ax.plot(t[4::12], y[4::12], "o", color=INK, ms=18)


def pilot(ax: Axes) -> None:
    arc = np.linspace(0, np.pi, 30)
    ax.plot(0.5, 0.74, "o", color=INK, ms=46)
    ax.fill(0.5 + 0.27 * np.cos(arc), 0.03 + 0.45 * np.sin(arc), color=INK)


def gauge(ax: Axes) -> None:
    arc = np.linspace(0, np.pi, 30)
    ax.plot(0.5 + 0.44 * np.cos(arc), 0.15 + 0.72 * np.sin(arc), color=INK, lw=8)
    ax.plot([0.5, 0.7], [0.15, 0.6], "-o", color=INK, lw=8, ms=20, markevery=[0])


PLANES = {"AIRCRAFT": plane(INK), "CONTINUOUS_AIRCRAFT": plane(INK, "ODE"), "JSBSIM_AIRCRAFT": plane(INK, "JSB")}
ICONS: dict[str, Drawing] = PLANES | {
    "ABSORBING_KALMAN": word("ABS\nKF"),
    "ACTUATOR": curve(0.1 + 0.8 * (t > 0.2) * (1 - np.exp(-6 * (t - 0.2))), INK, 0.1 + 0.8 * (t > 0.2)),
    "ADAPTIVE_BAYES": word("AB"),
    "AUGMENTED_KALMAN": word("AUG\nKF"),
    "BIAS_FAULT": fault(wave + 0.32),
    "CHI_SQUARE_DETECTOR": word("χ²", GREEN),
    "CONTROLLER": word("K(s)", INK),
    "CUSTOM_FAULT": word("f(y)", RED),
    "CUSUM_DETECTOR": curve(0.15 + 0.06 * jitter + 1.3 * late * (t - 0.4), GREEN, 0.7),
    "DEAD_ZONE_FAULT": curve(0.5 + 1.5 * (t - np.clip(t, 0.32, 0.68)), RED, t),
    "DECOUPLED_OBSERVER": word("OBS"),
    "DELAY_FAULT": curve(0.5 + 0.42 * np.sin(2 * np.pi * np.maximum(t - 0.2, 0.03)), RED, swing),
    "DISTURBANCE": curve(0.15 + 0.7 * (abs(t - 0.5) < 0.22), INK),
    "DRIFT_FAULT": fault(0.2 + 1.25 * (t - 0.4), 0.2),
    "DROPOUT_FAULT": curve(np.where(abs(t - 0.5) < 0.2, np.nan, swing), RED, np.where(t * 100 % 8 < 4, swing, np.nan)),
    "DRYDEN": curve(0.5 + 0.25 * np.sin(11 * t) + 0.17 * np.sin(31 * t), INK),
    "EKF": word("EKF"),
    "ESTIMATOR": word("EST"),
    "FAULT_TOLERANT": word("FT"),
    "FLARE_GUIDANCE": curve(0.08 + 0.19 * np.logaddexp(0, 9 * (0.52 - t)), INK, 0.04),
    "GAIN_FAULT": curve(0.5 + 0.4 * (swing - 0.5), RED, swing),
    "GATED_KALMAN": word("[KF]"),
    "IDEAL": word("x"),
    "IMM": word("IMM"),
    "ISOLATOR": lambda ax: ax.bar([0.14, 0.38, 0.62, 0.86], [0.3, 0.2, 0.95, 0.3], 0.18, color=[FAINT, FAINT, GREEN]),
    "KALMAN": word("KF"),
    "KITANIDIS": word("KIT"),
    "LOG_SOURCE": word("LOG", INK),
    "NOISE": curve(0.5 + 0.4 * jitter, INK, 0.5),
    "NOISE_FAULT": fault(0.5 + 0.4 * jitter, 0.5),
    "OSCILLATION_FAULT": fault(0.5 + 0.38 * np.sin(27 * (t - 0.4)), 0.5),
    "OUTLIER_FAULT": curve(0.4 + np.interp(t, [0.25, 0.3, 0.35, 0.65, 0.7, 0.75], [0, 0.55, 0, 0, -0.35, 0]), RED),
    "PILOT": pilot,
    "PLANT": word("Ax+\nBu", INK),
    "PSEUDO_BAYES": word("PB"),
    "ROBUST_TWO_STAGE": word("R2S"),
    "SATURATION_FAULT": curve(np.clip(swing, 0.3, 0.7), RED, swing),
    "SENSOR": gauge,
    "SENSOR_CHANNEL": dots(swing),
    "STUCK_FAULT": fault(0.9, wave),
    "SWITCHING_TWO_STAGE": word("S2S"),
    "TOUCHDOWN": curve(np.maximum(0.14, 0.98 - 1.4 * t), INK, 0.05),
    "TOUCHDOWN_6DOF": curve(np.maximum(0.14, 0.98 - 1.4 * t), BLUE, 0.05),
    "TWO_STAGE_KALMAN": word("2S"),
    "UKF": word("UKF"),
}


def picture(draw: Drawing, rows: int, *, flipped: bool = False) -> Image.Image:
    """The icon of a block with so many rows of sockets.

    bdedit draws any image 50 pixels square, but centres it as if it were a fifth of its true size. An image five times
    as tall as the block therefore lands at the top, where its upper part is clear of the sockets' labels.
    """
    figure = Figure((2.5, 2.5), dpi=100, facecolor="none")
    ax = figure.add_axes((0, 0.42, 1, 0.58), xlim=(1, 0) if flipped else (0, 1), ylim=(0, 1))
    ax.set_axis_off()
    draw(ax)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    height = max(100, 60 + 20 * rows)
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).resize((250, 5 * (height - 8)), Image.Resampling.NEAREST)


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    for name, block in blocks.BLOCKS.items():
        rows = len(describe(block).outputs)
        for flipped in (False, True) if name in PLANES else (False,):  # bdedit uses the plain icon if there is no other
            image = picture(ICONS[name], rows, flipped=flipped).quantize(16)
            image.save(FOLDER / f"{name.lower()}{'_flipped' * flipped}.png", optimize=True)


if __name__ == "__main__":
    main()
