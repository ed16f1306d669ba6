"""A sitting at bdedit, in a process of its own. It leaves its files in the current folder for test_bdedit.py."""

import json
import sys
from pathlib import Path

from draw_landing import draw
from offscreen_editor import Editor
from PySide6.QtGui import QImage, QTextDocumentFragment

landing, filled = sys.argv[1], json.loads(sys.argv[2])
editor = Editor()
scene, library = editor.scene, {}

for kind, typed in filled.items():
    block = editor.add(kind, kind.lower())
    library[kind] = {
        "inputs": [socket.socket_sign for socket in block.inputs],
        "outputs": [socket.socket_sign for socket in block.outputs],
        "values": {name: value for name, _, value, *_ in block.parameters},
        "tips": {name: QTextDocumentFragment.fromHtml(tip).toPlainText() for name, *_, tip in block.parameters},
        "icon": not QImage(block.icon).isNull(),
    }
    editor.update(block, **typed)
    library[kind]["filled"] = dict(block.serialize()["parameters"])
    block.remove()
Path("library.json").write_text(json.dumps(library))

scene.loadFromFile(landing)
for block in scene.blocks:
    editor.update(block)
scene.saveToFile("again.bd")

scene.clear()
draw(editor)
scene.saveToFile("drawn.bd")

scene.clear()
tank = {"clock": 0.1, "model": {"A": 0.9, "C": 1, "Q": 0.1, "R": 1, "B": 1}}
u = editor.add("DISTURBANCE", "u", clock=0.1, size="=lambda t: t")
plant = editor.add("PLANT", "plant", **tank, nin=1)
sensor = editor.add("SENSOR", "sensor", **tank, seed=3)
fault = editor.add("DROPOUT_FAULT", "fault", clock=0.1, probability=0.5, above=1, nin=2)
filt = editor.add("ESTIMATOR", "filter", **tank, method="gated", options={"probability": 0.9}, validity=True, nin=3)
for source, targets in {
    u.outputs[0]: [plant.inputs[0], filt.inputs[1]],
    plant.outputs[0]: [sensor.inputs[0], fault.inputs[1]],
    sensor.outputs[0]: [fault.inputs[0]],
    fault.outputs[0]: [filt.inputs[0]],
    fault.outputs[2]: [filt.inputs[2]],
}.items():
    for target in targets:
        editor.wire(source, target)
scene.saveToFile("own.bd")

scene.clear()
names = {"states": ["level", "heat", "flow"], "outputs": ["gauge", "probe", "meter"]}
same = [[1, 0, 0], [0, 1, 0], [0, 0, 1]]
vat = {"clock": 0.1, "model": {"A": same, "C": same, "Q": 0, "R": 1, "x0": [0, 5, 0], "P0": 0} | names}
plant = editor.add("PLANT", "plant", **vat, nin=0)
sensor = editor.add("SENSOR", "sensor", **vat, noise=False)
editor.wire(plant.outputs[0], sensor.inputs[0])
for title, (channels, trigger) in {
    "by_name": ("gauge, meter", "heat"),
    "by_number": ("0, 2", "1"),
    "idle": ("probe", "flow"),
}.items():
    fault = editor.add(
        "BIAS_FAULT", title, clock=0.1, size=2, channels=channels, trigger_channel=trigger, above=1, nin=2
    )
    editor.wire(sensor.outputs[0], fault.inputs[0])
    editor.wire(plant.outputs[0], fault.inputs[1])
scene.saveToFile("named.bd")
