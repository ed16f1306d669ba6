"""Work on arrays, with no diagram: ``estimate()`` and ``check()``."""
