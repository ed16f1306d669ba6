import gc
import os

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings
from matplotlib.figure import Figure

import bdfault

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

# Diagrams are made of many small objects, and at its usual pace the collector takes a tenth of the suite's time.
gc.set_threshold(50_000, 20, 20)


def pytest_collection_finish():
    gc.freeze()  # the modules and the tests themselves, which no collection need walk through again


@pytest.fixture(autouse=True, scope="session")
def figures_without_layout():
    """Figures are made and drawn whole, but their panels are not spaced, which takes longer than all the rest.

    The notebook's figures are, in its own process.
    """
    original = Figure.set_layout_engine
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Figure, "set_layout_engine", lambda figure, layout=None: original(figure, None))
        yield


@pytest.fixture
def bd():
    return bdfault.simulator().blockdiagram()
