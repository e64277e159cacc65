"""Onset coincidence, after Barzelay and Schechner (2010)."""

from seesep.methods.onsets.method import METHOD, SHORTEST_TESTABLE_S, OnsetCoincidence

__all__ = ["METHOD", "SHORTEST_TESTABLE_S", "OnsetCoincidence"]
