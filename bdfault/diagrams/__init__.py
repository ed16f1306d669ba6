"""Ready diagrams."""

from bdfault.diagrams.catalogue import AIRLINER_SECONDS, LANDING_SECONDS
from bdfault.diagrams.landing_loop import landing
from bdfault.diagrams.scenarios import Stage

__all__ = ["AIRLINER_SECONDS", "LANDING_SECONDS", "Stage", "landing"]
