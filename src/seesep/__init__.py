"""Separate the sounds in a video by looking at it.

The names in `__all__` load on first use, so that `seesep --help` never waits for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from seesep.compat import install_former_modules
from seesep.errors import SeesepError, SeesepWarning

if TYPE_CHECKING:
    from seesep.api import load_result, save, separate
    from seesep.scene import Scene, Separation, Source

__version__ = "0.3.0"
__all__ = [
    "Scene",
    "SeesepError",
    "SeesepWarning",
    "Separation",
    "Source",
    "load_result",
    "save",
    "separate",
]

install_former_modules()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'seesep' has no attribute {name!r}")
    return getattr(import_module("seesep.scene" if name[0].isupper() else "seesep.api"), name)
