import numpy as np
import pytest
import torch

from seesep.media import Box, Track
from seesep.sound_classes import SOUND_CLASSES, sound_class
from seesep.vision.pretrained.objects import OBJECTS
from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.descriptors import Descriptor
from seesep.vision.tracking.labels import label
from seesep.vision.tracking.player import Player


def seen_with(**objects):
    descriptor = Descriptor(
        None, np.array([objects.get(name, 0.0) for name in OBJECTS]), np.ones(1)
    )
    return Player((Appearance(0, 1, Track.fixed(Box(0, 0, 9, 9)), descriptor=descriptor),))


def heard(**classes):
    rest = (1 - sum(classes.values())) / len(SOUND_CLASSES)
    return torch.tensor([classes.get(name, 0) + rest for name in SOUND_CLASSES])


@pytest.mark.parametrize(
    ("player", "classes", "expected"),
    [
        (seen_with(violin=0.8), heard(bowed=0.7), "violin"),
        (seen_with(violin=0.8), None, "violin"),
        (seen_with(violin=0.8), heard(woodwind=0.9), "violin"),
        (seen_with(violin=0.3, guitar=0.5), heard(bowed=0.8), "violin"),
        (seen_with(), heard(bowed=0.8), "bowed strings"),
        (None, heard(piano=0.95), "piano"),
        (None, heard(piano=0.4, plucked=0.4), None),
        (None, heard(background=0.95), None),
        (seen_with(), None, None),
    ],
)
def test_a_label_needs_a_sure_sight_or_a_sure_sound(player, classes, expected):
    assert label(player, classes) == expected


def test_the_voice_of_a_guitarist_is_a_voice():
    assert label(seen_with(guitar=0.8), heard(voice=0.6), speaks=True) == "voice"


def test_every_object_is_named_by_a_word_of_its_class():
    assert all(sound_class(name) == thing.sound_class for name, thing in OBJECTS.items())
