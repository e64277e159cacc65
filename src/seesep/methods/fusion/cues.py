"""Every cue on whose sound a set of clusters is. `weights.yaml` has a fitted weight for each.

A player has two outlets: a `voice`, and any `other` sound. A cue's name begins with its owner: one
of these, the `player` with either, `both` at once, or `off_screen`. Its values are `(players,
sets)`, or `(1, sets)` if they hold for every player, and 0 for the empty set.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seesep.methods.fusion.clustering import Segment
from seesep.methods.fusion.evidence import SegmentEvidence
from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.pretrained.objects import OBJECT_CLASSES, OBJECTS
from seesep.vision.scan.footage import Footage
from seesep.vision.tracking.player import Player

Cues = dict[str, Tensor]

FAIR_SHARE = 0.12  # of a segment: a source that is there is expected to have at least this much
ACCOMPANIMENTS = ("plucked", "piano", "free_reed")  # the classes that people play as they sing
_PITCHED = (*ACCOMPANIMENTS, "bowed", "woodwind", "brass")
_UNKNOWN_OBJECT = 0.3  # how probable an object must be to count as much as not knowing
_MISHEARD = 0.02  # added to the probability of each class of a sound
_OBJECT_SPREAD, _ANY_REGISTER_HZ, _ANY_SPREAD = 0.6, 650.0, 1.1  # spreads in octaves


@dataclass(frozen=True)
class Cast:
    """What the picture alone says about the players, `(players, ...)`.

    Attributes:
        objects: The probability that each is seen with each of `OBJECTS`.
        people: 1 for each who was detected as a person.
        places: Across the picture, from -1 to 1.
        traits: By name, what makes it likelier or less likely that one sounds at all.
        has_faces: Whether mouths were found by a face model, and not estimated from boxes.
    """

    objects: Tensor
    people: Tensor
    places: Tensor
    traits: dict[str, Tensor]
    has_faces: bool

    @classmethod
    def of(cls, players: Sequence[Player], footage: Footage) -> "Cast":
        """Of one or more players."""
        sureness, size, liveliness = (
            torch.tensor([player.mean(fact) for player in players]).float()
            for fact in ("sureness", "size", "liveliness")
        )
        seen_s = torch.tensor([player.seen_s for player in players]).float()
        centres = [[box.centre[0] for box in one.track.boxes if box] for one in players]
        places = 2 * torch.tensor([np.median(one) for one in centres]).float() / footage.size[0] - 1
        people, things = (
            torch.tensor([one.kind == kind for one in players]).float()
            for kind in ("person", "motion")
        )
        traits = {
            "unknown_thing": things * ("detector" in footage.models),
            "sureness": sureness,
            "size": (size / (size.max() + 1e-9) + 0.05).log(),
            "liveliness": liveliness,
            "time_seen": (seen_s / seen_s.max() + 0.05).log(),
            "off_centre": places.square(),
        }
        objects = torch.tensor(np.array([player.objects for player in players])).float()
        return cls(objects, people, places, traits, "faces" in footage.models)


def fair_share(mass: Tensor) -> Tensor:
    """From 0 for none of a segment's sound, to 1 from `FAIR_SHARE` on."""
    return (mass / FAIR_SHARE).clamp(max=1)


def segment_cues(
    segment: Segment, sets: Tensor, seen: SegmentEvidence, cast: Cast, known: Tensor
) -> Cues:
    """The cues for `(sets, clusters)`. `known` is 1 for each player who is known to sound.

    A `prior` is paid for having any sound, and `scatter` is that of the embeddings in a set. Cues
    of class and synchrony are log-likelihood ratios.
    """
    held = sets * segment.clusters.masses
    mass = held.sum(1)[None]
    taken, fair = sets.amax(1)[None], fair_share(mass)
    doubted = (1 - known[:, None]) * taken
    shares = held / mass.T.clamp(min=1e-9)
    objects = cast.objects / (cast.objects.sum(1, keepdim=True) + _UNKNOWN_OBJECT)
    has_object, is_person = objects.sum(1, keepdim=True), cast.people[:, None]
    seen_classes = objects @ torch.from_numpy(OBJECT_CLASSES).float()
    accompanies = seen_classes[:, [SOUND_CLASSES.index(name) for name in ACCOMPANIMENTS]]
    voiced = (shares @ segment.voice)[None]
    centroids = segment.clusters.centroids
    scatter = (held @ centroids.square().sum(1))[None] - mass * (shares @ centroids).square().sum(1)
    mouth = "mouth" if cast.has_faces else "estimated_mouth"
    has_mouth = torch.tensor([index in seen.mouths for index in range(len(known))])[:, None]
    cues = {
        **{f"{owner}.prior": taken for owner in ("voice", "other", "both", "off_screen")},
        **{f"{owner}.fair_share": fair for owner in ("voice", "other", "off_screen")},
        **{f"{owner}.share": mass for owner in ("voice", "off_screen")},
        **{f"player.{name}": trait[:, None] * doubted for name, trait in cast.traits.items()},
        "player.prior": doubted,
        "player.in_view": (seen.in_view - 1) * taken,
        "voice.person": is_person * taken,
        "voice.unknown_thing": cast.traits["unknown_thing"][:, None] * taken,
        "voice.has_object": has_object * taken,
        "voice.velocity": seen.velocity * voiced,
        f"voice.{mouth}_synchrony": seen.lips.asinh() * taken,
        f"other.{mouth}_seen": has_mouth * (1 - has_object) * taken,
        # Many things sound with no visible motion, so only a match counts, and not its absence.
        "other.velocity": seen.velocity.relu() * taken,
        "other.change": seen.change.relu() * taken,
        "other.register": _register_nats(objects, shares @ segment.octaves) * fair,
        "both.accompaniment": accompanies.sum(1, keepdim=True) * is_person * taken,
        "off_screen.scatter": scatter,
    }
    if segment.classes is not None:
        voice, heard = segment.voice, segment.classes + _MISHEARD
        expected = seen_classes + (1 - has_object) / len(SOUND_CLASSES)
        cues["voice.class"] = (voiced + _MISHEARD).log() * taken
        cues["voice.class_by_share"] = (held @ (voice + _MISHEARD).log())[None]
        likelihoods = expected @ (shares @ heard).T / heard.mean()
        cues["other.class"] = likelihoods.clamp(min=1e-9).log() * fair
        cues["other.class_by_share"] = (expected @ heard.T / heard.mean()).log() @ held.T
        by_class = dict(zip(SOUND_CLASSES, (held @ segment.classes).T[:, None], strict=True))
        cues["other.unseen_instrument"] = (1 - has_object) * sum(by_class[one] for one in _PITCHED)
        # Both outlets sound only if the whole segment has a song and something to accompany it.
        accompanying = torch.stack([by_class[name][:, -1:] for name in ACCOMPANIMENTS]).sum(0)
        cues["both.accompanying_class"] = (accompanying + _MISHEARD).log() * taken
        cues["both.voice_class"] = (voiced[:, -1:] + _MISHEARD).log() * taken
        for name in ("background", "other", "voice"):
            cues[f"off_screen.{name}_class"] = by_class[name]
    if segment.sides is not None:
        cues["player.side"] = (cast.places - cast.places.mean())[:, None] * (held @ segment.sides)
    return cues


def _register_nats(objects: Tensor, octaves: Tensor) -> Tensor:
    """The log-likelihood ratio of `(sets,)` registers under each player's objects, against any."""
    typical_hz = torch.tensor([thing.register_hz or torch.nan for thing in OBJECTS.values()])
    own = ((octaves - typical_hz.log2()[:, None]) / _OBJECT_SPREAD).square()
    anyone = ((octaves - np.log2(_ANY_REGISTER_HZ)) / _ANY_SPREAD).square()
    ratios = (_ANY_SPREAD / _OBJECT_SPREAD * ((anyone - own) / 2).exp()).nan_to_num(1.0)
    return (objects @ (ratios - 1) * 0.9).log1p()
