"""The evidence of the picture that a sound comes from a player: its motion and its lips."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from seesep.config import Settings
from seesep.methods.fusion.assignment import Segment
from seesep.methods.fusion.kmeans import voice_share
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.signals import sound_signals
from seesep.methods.fusion.turns import Speech
from seesep.methods.partitions import members
from seesep.vision.scan.footage import Footage
from seesep.vision.synchrony import lip_synchrony, synchrony
from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.regions import mouth_motion, region_motion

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
class SegmentEvidence:
    """One segment against the picture.

    Attributes:
        motion: For each player in it, the evidence that they make each set, `(sets,)`.
        speech: Its voices, if a mouth is seen.
        mouths: For each player whose mouth is seen, `Speech.evidence`.
    """

    motion: dict[Player, Tensor]
    speech: Speech | None = None
    mouths: dict[Player, np.ndarray] = field(default_factory=dict)


def match(
    footage: Footage,
    players: Sequence[Player],
    weights: CueWeights,
    start_s: float,
    powers: Tensor,
    segment: Segment,
) -> SegmentEvidence:
    """Compare every set of a segment's clusters, whose power is `(clusters, rows, frames)`."""
    sets, voice = members(len(powers)), voice_share(segment.classes, len(powers))
    signals = sound_signals(powers, torch.cat([sets, voice[None]]).to(powers))
    motion = motion_evidence(
        footage, players, weights, start_s, signals[:, :-1], segment.voice_of_sets()
    )
    times_s, mouths = start_s + STFT.times_s(powers.shape[-1]).double(), {}
    speech = Speech.of(signals[:, -1], powers)
    for one in motion if weights.mouth else ():
        mouth, seen = _mouth(_in_view(one, times_s), times_s)
        if seen.any():
            mouths[one] = speech.evidence(mouth, seen)
    return SegmentEvidence(motion, speech if mouths else None, mouths)


def match_each_cluster(
    footage: Footage,
    players: Sequence[Player],
    weights: CueWeights,
    start_s: float,
    powers: Tensor,
    segment: Segment,
) -> SegmentEvidence:
    """As `match` for single clusters, which is much quicker. The evidence is `(clusters,)`."""
    signals = sound_signals(powers, torch.eye(len(powers)).to(powers))
    voice = voice_share(segment.classes, len(powers))
    return SegmentEvidence(motion_evidence(footage, players, weights, start_s, signals, voice))


def motion_evidence(
    footage: Footage,
    players: Sequence[Player],
    weights: CueWeights,
    start_s: float,
    signals: Tensor,
    voice: Tensor,
) -> dict[Player, Tensor]:
    """For each player who is seen in a segment, the evidence that they make each set, `(sets,)`.

    A voice is compared with the mouth, if one is seen, and any other sound with the whole box.
    A player's shots are compared as one signal, as a short shot alone goes with a sound by chance.

    Args:
        footage: Of the scene.
        players: Of the whole scene.
        weights: Of the cues.
        start_s: Where the segment begins.
        signals: From `sound_signals`.
        voice: The probability that each set is a voice.
    """
    times_s, evidence = start_s + STFT.times_s(signals.shape[-1]).double(), {}
    voice = voice.clamp(_VOICE_DOUBT, 1 - _VOICE_DOUBT)
    for player in players:
        if not (in_view := _in_view(player, times_s)):
            continue
        parts = [region_motion(footage, one.track, times_s[own]) for one, own in in_view.items()]
        # A close-up must not outweigh a wide shot.
        motion = torch.cat([one / (one.std((1, 2), keepdim=True) + 1e-9) for one in parts], -1)
        during = torch.stack(list(in_view.values())).any(0)
        each = synchrony(signals[:3, :, during], motion.to(signals.device)).cpu()
        evidence[player] = torch.tensor([weights.velocity, weights.change]) @ each
        (opening, _), seen = _mouth(in_view, times_s)
        if weights.mouth and seen.any():
            lips = lip_synchrony(signals[3][:, seen], opening[seen].to(signals.device)).cpu()
            evidence[player] = torch.logaddexp(
                weights.mouth * lips + voice.log(), evidence[player] + (1 - voice).log()
            )
    return evidence


def _in_view(player: Player, times_s: Tensor) -> dict[Appearance, Tensor]:
    """A player's appearances in order of time, each with its frames. A glimpse is left out."""
    first_s, last_s, in_view = float(times_s[0]), float(times_s[-1]), {}
    free = torch.ones(len(times_s), dtype=torch.bool)
    for one in sorted(player.appearances, key=lambda one: one.start_s):
        if min(one.stop_s, last_s) - max(one.start_s, first_s) >= _LEAST_SEEN_S:
            in_view[one] = free & (times_s >= one.start_s) & (times_s < one.stop_s)
            free = times_s >= one.stop_s
    return in_view


def _mouth(in_view: Mapping[Appearance, Tensor], times_s: Tensor) -> tuple[Tensor, Tensor]:
    """`mouth_motion` within some appearances. A mere glimpse counts as not seen."""
    mouth, seen = mouth_motion([face for one in in_view for face in one.faces], times_s)
    seen &= torch.stack(list(in_view.values())).any(0)
    return mouth, seen & (seen.sum() * STFT.hop_s >= _LEAST_SEEN_S)


def sound_affinity(
    players: Sequence[Player], segments: Sequence[Segment], matches: Sequence[SegmentEvidence]
) -> np.ndarray:
    """The evidence that two players are one, from the sounds that they move with.

    Each gets the mean embedding of the clusters, weighted by their evidence for each.

    Args:
        players: One for each appearance of the scene.
        segments: In order of time.
        matches: For each of them, from `match_each_cluster`.
    """
    numbers = {one: at for at, one in enumerate(players)}
    centroids = torch.cat([one.clusters.centroids for one in segments])
    masses = torch.cat([one.clusters.masses for one in segments])
    mean = masses @ centroids / masses.sum()
    spread = (masses @ (centroids - mean).square().sum(1) / masses.sum()).clamp(min=0.05)
    sounds, counts = torch.zeros(len(numbers), len(mean)), torch.zeros(len(numbers), 1)
    for segment, seen in zip(segments, matches, strict=True):
        clusters = segment.clusters
        for one, evidence in seen.motion.items():
            # The last share is for making none of the sounds, which says nothing about who it is.
            odds = torch.cat([evidence + clusters.masses.log(), torch.zeros(1)])
            sounds[numbers[one]] += odds.softmax(0)[:-1] @ (clusters.centroids - mean)
            counts[numbers[one]] += 1
    sounds /= counts.clamp(min=1)
    return (_SAME_SOUND_NATS * (sounds @ sounds.T / spread).clamp(-1, 1)).numpy()
