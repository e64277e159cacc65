"""Names a source, from what its player is seen with and from the class of its sound."""

import numpy as np
from torch import Tensor

from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.pretrained.objects import OBJECT_CLASSES, OBJECTS
from seesep.vision.tracking.player import Player

_MISHEARD = 0.1  # added to each class of a sound, as the network often takes one for another
_SURE_BY_SIGHT, _SURE_BY_SOUND = 0.35, 0.5
_FAMILY_NAMES = {
    "bowed": "bowed strings",
    "plucked": "plucked strings",
    "free_reed": "free reed",
    "other": None,
    "background": None,
}


def label(player: Player | None, classes: Tensor | None, *, speaks: bool = False) -> str | None:
    """What a source is, or None if that is not sure.

    It is the object that is best supported by sight and sound together, or else a class of sound.

    Args:
        player: Who makes the sound, if they are seen.
        classes: The probability of each of `SOUND_CLASSES` for the sound, if it is known.
        speaks: Whether the sound is their voice.
    """
    if speaks:
        return "voice"
    heard = np.zeros(len(SOUND_CLASSES)) if classes is None else classes.numpy()
    if player is not None:
        support = player.objects * (OBJECT_CLASSES @ heard + _MISHEARD) / (heard.mean() + _MISHEARD)
        if support.max() > _SURE_BY_SIGHT:
            return list(OBJECTS)[support.argmax()]
    name = SOUND_CLASSES[heard.argmax()]
    return _FAMILY_NAMES.get(name, name) if heard.max() > _SURE_BY_SOUND else None
