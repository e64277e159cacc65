"""PixelPlayer (Zhao et al., 2018), and the import of its authors' weights."""

from seesep.methods.pixelplayer.method import (
    METHOD,
    Glimpse,
    PixelPlayerMethod,
    PixelPlayerSettings,
)

__all__ = ["METHOD", "Glimpse", "PixelPlayerMethod", "PixelPlayerSettings"]
