"""`fusion`, our own method and the default. `pipeline.py` has its steps in order."""

from seesep.methods.fusion.method import METHOD, Fusion

__all__ = ["METHOD", "Fusion"]
