import numpy as np
import pytest
import torch

from seesep.media import Box, Track
from seesep.methods.fusion.class_evidence import class_evidence
from seesep.sound_classes import SOUND_CLASSES, sound_class
from seesep.vision.scan.faces import FaceTrack
from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.descriptors import Descriptor
from seesep.vision.tracking.labels import label
from seesep.vision.tracking.objects import OBJECTS
from seesep.vision.tracking.player import Player


def seen_with(face=True, **objects):
    descriptor = Descriptor(
        np.ones(1), np.array([objects.get(name, 0.0) for name in OBJECTS]), np.ones(1), None
    )
    return Player(
        (Appearance(0, 1, Track.fixed(Box(0, 0, 9, 9)), 1, (FaceTrack(),) * face, descriptor),)
    )


def heard(**classes):
    rest = (1 - sum(classes.values())) / len(SOUND_CLASSES)
    return torch.tensor([classes.get(name, 0) + rest for name in SOUND_CLASSES])


@pytest.mark.parametrize(
    ("player", "classes", "expected"),
    [
        (seen_with(violin=0.8), heard(bowed=0.7), "violin"),
        (seen_with(violin=0.8), None, "violin"),
        (seen_with(violin=0.4, cello=0.4), heard(bowed=0.8), "bowed strings"),
        (seen_with(guitar=0.8), heard(voice=0.95), "voice"),
        (seen_with(face=False), heard(drums=0.9), "drums"),
        (None, heard(piano=0.95), "piano"),
        (None, heard(piano=0.5, plucked=0.4), None),
        (None, heard(background=0.95), None),
        (seen_with(), None, None),
    ],
)
def test_a_label_needs_a_sure_sight_or_a_sure_sound(player, classes, expected):
    assert label(player, classes) == expected


def test_every_object_is_named_by_a_word_of_its_class():
    assert all(sound_class(name) == kind for name, (kind, _) in OBJECTS.items())


def test_a_class_that_fits_is_evidence_and_one_that_does_not_counts_for_little():
    sounds = torch.stack([heard(woodwind=0.9), heard(drums=0.9), heard()])
    fits, clashes, unknown = class_evidence(seen_with(flute=0.9), sounds)
    assert fits > 1.3 and -2 < clashes < -1 and abs(unknown) < 1e-5
    assert class_evidence(seen_with(), sounds).abs().max() < 0.2
