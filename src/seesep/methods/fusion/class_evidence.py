"""The evidence of the class of a sound, compared with what a player is seen with."""

import torch
from torch import Tensor

from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.tracking.labels import expected_classes
from seesep.vision.tracking.player import Player

_NAMING_SHARPNESS, _NAMING_WEIGHT = 2, 1.3


def class_evidence(player: Player, classes: Tensor) -> Tensor:
    """The log of how much likelier this player makes each of `(..., classes)` than just anyone."""
    return (classes @ expected_classes(player) * len(SOUND_CLASSES)).clamp(min=1e-3).log()


def naming_evidence(player: Player, classes: Tensor) -> Tensor:
    """A bolder `class_evidence`, for sounds that are already apart.

    A doubtful class then only decides whose sound is whose. It can neither split a sound nor send
    it off screen.
    """
    sharpened = torch.nn.functional.normalize(classes**_NAMING_SHARPNESS, p=1, dim=-1)
    return _NAMING_WEIGHT * class_evidence(player, sharpened)
