"""What a part of a frame shows, by a classifier with ImageNet's classes."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from seesep.errors import InputError
from seesep.media.video import resized
from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.pretrained.hub import Model
from seesep.vision.pretrained.network import facts_of, run_network


class SoundingThing(NamedTuple):
    """Something that ImageNet knows and that sounds.

    Attributes:
        sound_class: One of `SOUND_CLASSES`.
        numbers: Among ImageNet's 1,000 classes.
        register_hz: The typical centre of its spectrum, if that lies in a narrow range.
    """

    sound_class: str
    numbers: Sequence[int]
    register_hz: float | None = None


OBJECTS = {
    "violin": SoundingThing("bowed", [889], 1150),
    "cello": SoundingThing("bowed", [486], 390),
    "guitar": SoundingThing("plucked", [402, 546]),
    "banjo": SoundingThing("plucked", [420]),
    "harp": SoundingThing("plucked", [594]),
    "piano": SoundingThing("piano", [579, 881]),
    "flute": SoundingThing("woodwind", [558, 699, 684], 1070),
    "oboe": SoundingThing("woodwind", [683], 800),
    "bassoon": SoundingThing("woodwind", [432], 500),
    "saxophone": SoundingThing("woodwind", [776], 840),
    "trumpet": SoundingThing("brass", [513], 930),
    "trombone": SoundingThing("brass", [875], 510),
    "horn": SoundingThing("brass", [566], 300),
    "accordion": SoundingThing("free_reed", [401], 835),
    "harmonica": SoundingThing("free_reed", [593]),
    "drums": SoundingThing("drums", [541, 542, 577]),
    "marimba": SoundingThing("mallets", [642]),
    "steel drum": SoundingThing("mallets", [822]),
    "dog": SoundingThing("animal", range(151, 269)),
    "cat": SoundingThing("animal", range(281, 286)),
    "bird": SoundingThing("animal", [*range(7, 25), *range(80, 101), *range(127, 147)]),
    "chainsaw": SoundingThing("other", [491]),
    "typing": SoundingThing("other", [508, 810, 878]),
    "bell": SoundingThing("other", [442, 494]),
    "hammer": SoundingThing("other", [587]),
    "train": SoundingThing("other", [466, 547, 565, 705, 820, 829]),
}
# 1 where an object makes a class of sound, `(objects, classes)`.
OBJECT_CLASSES = np.array(
    [[thing.sound_class == name for name in SOUND_CLASSES] for thing in OBJECTS.values()], float
)
_IMAGENET_CLASSES, _SIDE_PX = 1000, 224


def recognise(model: Model, crops: Sequence[np.ndarray]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each RGB picture, the last layer's input and the probability of each of `OBJECTS`."""
    side, answer = facts_of(model).get("image_size", _SIDE_PX), partial(_answer, model)
    squares = np.stack([resized(crop, (side, side), False) for crop in crops])
    features, chances = run_network(model, "AutoModelForImageClassification", squares, answer)
    # A sum over 118 breeds would find a dog in every picture that the classifier is unsure of.
    objects = [np.linalg.norm(chances[:, one.numbers], axis=1) for one in OBJECTS.values()]
    return list(zip(features, np.stack(objects, 1), strict=True))


def _answer(model: Model, network: Any, pixels: torch.Tensor) -> tuple[np.ndarray, np.ndarray]:
    linear = [layer for layer in network.modules() if isinstance(layer, nn.Linear)]
    if not linear or linear[-1].out_features != _IMAGENET_CLASSES:
        raise InputError(f"{model.name}: does not have ImageNet's {_IMAGENET_CLASSES} classes")
    features: list[torch.Tensor] = []
    with linear[-1].register_forward_pre_hook(lambda _, given: features.extend(given)):
        chances = network(pixel_values=pixels).logits.float().softmax(-1)
    return features[0].float().cpu().numpy(), chances.cpu().numpy()
