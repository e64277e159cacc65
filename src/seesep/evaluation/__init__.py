"""Scoring runs. `task=NAME` runs the module NAME here."""
