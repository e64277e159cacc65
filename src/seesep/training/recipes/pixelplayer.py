"""`method=pixelplayer` is trained by mix-and-separate."""

from seesep.training.recipes._network import fit

__all__ = ["fit"]
