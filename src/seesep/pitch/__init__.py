"""Multi-pitch estimation, streaming and harmonic masks.

`analysis` joins the steps for a whole recording, and `masks` turns its streams into soft masks.
"""
