"""An airliner's automatic landing, built from bdfault's public blocks and python-control alone."""
