"""`method=pixelplayer` is trained by mix-and-separate."""

from seesep.training.networks import fit

__all__ = ["fit"]
