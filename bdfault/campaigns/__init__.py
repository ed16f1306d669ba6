"""Many runs of a diagram: cases, scoring, the store and the workers. Private, like ``core``."""
