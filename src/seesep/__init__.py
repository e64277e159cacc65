"""Separate the sounds in a video by looking at it.

The names in `__all__` load on first use, so that `seesep --help` never waits for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from seesep.compat import install_former_modules
from seesep.errors import SeesepError, SeesepWarning

if TYPE_CHECKING:
    from seesep.api import load_result, save, separate
    from seesep.methods._network.separator import MPNet
    from seesep.scene import Scene, Separation, Source
    from seesep.training.mix_and_separate import MixAndSeparate
    from seesep.training.solo_data_module import SoloDataModule

__version__ = "0.3.0"
__all__ = [
    "MPNet",
    "MixAndSeparate",
    "Scene",
    "SeesepError",
    "SeesepWarning",
    "Separation",
    "SoloDataModule",
    "Source",
    "load_result",
    "save",
    "separate",
]
_MODULES = {
    "MPNet": "methods._network.separator",
    "MixAndSeparate": "training.mix_and_separate",
    "SoloDataModule": "training.solo_data_module",
}

install_former_modules()


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'seesep' has no attribute {name!r}")
    module = _MODULES.get(name, "scene" if name[0].isupper() else "api")
    return getattr(import_module(f"seesep.{module}"), name)
