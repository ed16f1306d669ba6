"""The pure step behind each general block: plant, sensor, actuator, faults and detectors."""
