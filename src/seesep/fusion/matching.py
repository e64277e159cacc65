"""The evidence of the picture that a sound comes from a player: its motion and its lips."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from seesep.config import Settings
from seesep.fusion.assignment import Segment
from seesep.fusion.clusters import Clusters, voice_share
from seesep.fusion.partitions import members
from seesep.fusion.signals import sound_signals
from seesep.fusion.turns import Speech
from seesep.nets.embedding.grid import STFT
from seesep.vision.appearances import Appearance
from seesep.vision.footage import Footage
from seesep.vision.linking import Player
from seesep.vision.regions import mouth_motion, region_motion
from seesep.vision.synchrony import lip_synchrony, synchrony

_LEAST_SEEN_S = 0.3
_VOICE_DOUBT = 0.03  # the least probability that a sound is a voice, or is none
_SAME_SOUND_NATS = 3.0


class CueWeights(Settings):
    """Of each kind of evidence. `configs/method/fusion.yaml` explains them."""

    velocity: NonNegativeFloat
    change: NonNegativeFloat
    mouth: NonNegativeFloat
    classes: NonNegativeFloat


@dataclass(frozen=True)
class Match:
    """One segment against the picture.

    Attributes:
        motion: For each appearance in it, the evidence that it makes each set, `(sets,)`.
        speech: Its voices, if a mouth is seen.
        mouths: For each appearance with a face, `Speech.evidence`.
    """

    motion: dict[Appearance, Tensor]
    speech: Speech | None = None
    mouths: dict[Appearance, np.ndarray] = field(default_factory=dict)

    def of(self, player: Player, sets: int) -> Tensor:
        """The sum of the evidence of a player's appearances."""
        own = (self.motion[one] for one in player.appearances if one in self.motion)
        return sum(own, torch.zeros(sets))

    def mouth_of(self, player: Player) -> np.ndarray | None:
        """`Speech.evidence` over a player's appearances, if their mouth is seen."""
        own = [self.mouths[one] for one in player.appearances if one in self.mouths]
        return np.fmax.reduce(own) if own else None


def match(
    footage: Footage,
    appearances: Sequence[Appearance],
    start_s: float,
    powers: Tensor,
    segment: Segment,
    weights: CueWeights,
) -> Match:
    """Compare every set of a segment's clusters, whose power is `(clusters, rows, frames)`."""
    sets, voice = members(len(powers)), voice_share(segment.classes, len(powers))
    signals = sound_signals(powers, torch.cat([sets, voice[None]]).to(powers))
    motion = motion_evidence(
        footage, appearances, start_s, signals[:, :-1], segment.voice_of_sets(), weights
    )
    times_s, mouths = start_s + STFT.times_s(powers.shape[-1]).double(), {}
    speech = Speech.of(signals[:, -1], powers)
    for one in motion if weights.mouth else ():
        mouth, seen = _mouth(one, times_s)
        if seen.any():
            mouths[one] = speech.evidence(mouth, seen)
    return Match(motion, speech if mouths else None, mouths)


def motion_evidence(
    footage: Footage,
    appearances: Sequence[Appearance],
    start_s: float,
    signals: Tensor,
    voice: Tensor,
    weights: CueWeights,
) -> dict[Appearance, Tensor]:
    """For each appearance within a segment, the evidence that it makes each set, `(sets,)`.

    A voice is compared with the mouth, if one is seen, and any other sound with the whole box.

    Args:
        footage: Of the scene.
        appearances: Of the whole scene.
        start_s: Where the segment begins.
        signals: From `sound_signals`.
        voice: The probability that each set is a voice.
        weights: Of the cues.
    """
    times_s, evidence = start_s + STFT.times_s(signals.shape[-1]).double(), {}
    voice = voice.clamp(_VOICE_DOUBT, 1 - _VOICE_DOUBT)
    for one in appearances:
        if min(one.stop_s, float(times_s[-1])) - max(one.start_s, start_s) < _LEAST_SEEN_S:
            continue
        during = (times_s >= one.start_s) & (times_s < one.stop_s)
        motion = region_motion(footage, one.track, times_s[during]).to(signals.device)
        each = synchrony(signals[:3, :, during], motion).cpu()
        evidence[one] = torch.tensor([weights.velocity, weights.change]) @ each
        (opening, _), seen = _mouth(one, times_s)
        if weights.mouth and seen.any():
            lips = lip_synchrony(signals[3][:, seen], opening[seen].to(signals.device)).cpu()
            evidence[one] = torch.logaddexp(
                weights.mouth * lips + voice.log(), evidence[one] + (1 - voice).log()
            )
    return evidence


def _mouth(appearance: Appearance, times_s: Tensor) -> tuple[Tensor, Tensor]:
    """`mouth_motion` within an appearance. A mere glimpse counts as not seen."""
    mouth, seen = mouth_motion(appearance.faces, times_s)
    seen &= (times_s >= appearance.start_s) & (times_s < appearance.stop_s)
    return mouth, seen & (seen.sum() * STFT.hop_s >= _LEAST_SEEN_S)


def sound_affinity(
    appearances: Sequence[Appearance],
    segments: Sequence[tuple[Clusters, Mapping[Appearance, Tensor]]],
) -> np.ndarray:
    """The evidence that two appearances are one player, from the sounds that they move with.

    Each appearance gets the mean embedding of the clusters, weighted by its evidence for each.

    Args:
        appearances: Of the whole scene.
        segments: The clusters of each, and its evidence for all sets of them.
    """
    numbers = {one: at for at, one in enumerate(appearances)}
    centroids, masses = (
        torch.cat([getattr(one, part) for one, _ in segments]) for part in ("centroids", "masses")
    )
    mean = masses @ centroids / masses.sum()
    spread = (masses @ (centroids - mean).square().sum(1) / masses.sum()).clamp(min=0.05)
    sounds, counts = torch.zeros(len(numbers), len(mean)), torch.zeros(len(numbers), 1)
    for clusters, evidence in segments:
        alone = 1 << torch.arange(len(clusters.masses))
        for one, values in evidence.items():
            # The last share is for making none of the sounds, which says nothing about who it is.
            odds = torch.cat([values[alone] + clusters.masses.log(), torch.zeros(1)])
            sounds[numbers[one]] += odds.softmax(0)[:-1] @ (clusters.centroids - mean)
            counts[numbers[one]] += 1
    sounds /= counts.clamp(min=1)
    return (_SAME_SOUND_NATS * (sounds @ sounds.T / spread).clamp(-1, 1)).numpy()
