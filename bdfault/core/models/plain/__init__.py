"""A model with ``H``, ``delays``, ``uncertain`` or ``angles`` as a plain one with more states. See ``building``."""
