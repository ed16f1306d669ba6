import pytest

import bdfault
from bdfault.campaigns.case import Case


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(bdfault.Results, "_page", lambda self: f"report of {self.seed}")


@pytest.fixture
def flown(monkeypatch):
    """The numbers of the runs in each pass that this process flies."""
    passes, run = [], Case.run
    monkeypatch.setattr(Case, "run", lambda self, engine, runs: passes.append(runs.tolist()) or run(self, engine, runs))
    return passes
