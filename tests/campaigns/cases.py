"""What the tests of campaigns share."""

from pathlib import Path

from scipy.stats import uniform

import bdfault

OPTIONS = {"T": 40, "runs": 150, "seed": 2, "draw": {"fault:size": uniform(0, 4)}, "watch": {"x": "plant"}}
ROOT = Path(__file__).parents[2]


def through(function):
    """A noisy constant that passes through a function of the user's, as the block "f"."""
    bd = bdfault.simulator().blockdiagram()
    sensor = bd.SENSOR(bd.clock(1.0), bdfault.Model(1, 1, 0, 1, 1.0), inputs=[bd.CONSTANT(1.0, name="level")])
    bd.FUNCTION(function, name="f", inputs=[sensor])
    return bd
