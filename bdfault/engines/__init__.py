"""Running a diagram: once on bdsim's engine, or many times at once in a batch. Private, like ``core``."""
