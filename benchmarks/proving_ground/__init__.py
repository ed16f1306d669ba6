"""Where fault_tolerant is tried on plants that it was not designed on: ``python -m benchmarks.proving_ground``."""
