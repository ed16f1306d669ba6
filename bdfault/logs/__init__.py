"""Recorded logs: reading them, and running, judging and tuning estimators on them."""
