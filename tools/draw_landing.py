"""Draw examples/landing.bd in bdedit, and take its picture: ``BDSIMPATH=bdfault python tools/draw_landing.py``."""

from pathlib import Path

from offscreen_editor import Editor
from PIL import Image

ROOT = Path(__file__).parents[1]


def draw(editor: Editor, method: str = "FAULT_TOLERANT", *, noise: bool = True) -> None:
    """``landing("bias", "fault_tolerant")``, with a scope on the measured, the true and the estimated height."""
    add, wire = editor.add, editor.wire
    wind = add("DISTURBANCE", "wind", -560, 20, size=[0.0, 0.0], onset=14)
    aircraft = add("AIRCRAFT", "aircraft", -380, 0, noise=noise)
    sensor = add("SENSOR", "sensor", -180, 0, noise=noise)
    fault = add("BIAS_FAULT", "fault", -20, 0, size=-5.0, channels=0, onset=10)
    estimator = add(method, "estimator", 180, 0)
    guidance = add("FLARE_GUIDANCE", "guidance", 380, 80)
    pilot = add("PILOT", "pilot", 560, 0)
    touchdown = add("TOUCHDOWN", "touchdown", -180, 140)
    x, y, estimate, elevator = (block.outputs[0] for block in (aircraft, fault, estimator, pilot))
    wire(wind.outputs[0], aircraft.inputs[1])
    wire(x, sensor.inputs[0])
    wire(x, touchdown.inputs[0], -220)
    wire(sensor.outputs[0], fault.inputs[0])
    wire(y, estimator.inputs[0])
    wire(estimate, guidance.inputs[0], 340)
    wire(guidance.outputs[0], pilot.inputs[1], 520)
    wire(estimate, pilot.inputs[0])
    wire(elevator, estimator.inputs[1], 700, 340, 140)
    wire(elevator, aircraft.inputs[0], 700, 340, -600, -20, -420)

    scope = add("SCOPE", "height", 560, -260, nin=3, labels=["true", "measured", "estimated"], title="height (m)")
    for port, (name, signal, left) in enumerate(
        (("true", x, -180), ("measured", y, 180), ("estimated", estimate, 380))
    ):
        pick = add("INDEX", name, left, -160, index=[0])
        wire(signal, pick.inputs[0], left - 40)
        wire(pick.outputs[0], scope.inputs[port], left + 140)


def main() -> None:
    editor = Editor()
    draw(editor)
    editor.scene.created_by, editor.scene.sim_time = "bdfault", 60.0
    editor.scene.saveToFile(ROOT / "examples" / "landing.bd")
    editor.scene.loadFromFile(ROOT / "examples" / "landing.bd")
    path = ROOT / "docs" / "images" / "editor.png"
    editor.window.centralWidget().save_image(str(path), picture_name="")
    image = Image.open(path).convert("RGB")
    image.thumbnail((1100, 1100), Image.Resampling.LANCZOS)
    image.quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    main()
