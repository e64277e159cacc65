"""How well each sound of a segment goes with each player's motion and lips."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.signals import sound_signals
from seesep.methods.fusion.turns import Speech
from seesep.vision.scan.footage import Footage
from seesep.vision.synchrony import lip_synchrony, synchrony
from seesep.vision.tracking.appearances import Appearance
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.regions import mouth_motion, region_motion

_LEAST_SEEN_S = 0.3


@dataclass(frozen=True)
class SegmentEvidence:
    """One segment against the picture. Evidence is in nats, and 0 for one who is not seen.

    Attributes:
        velocity: That a set of clusters goes with the velocity in a box, `(players, sets)`.
        change: The same for the change of brightness.
        lips: The same for the opening of the mouth.
        in_view: The share of a set's sound during which a player is seen.
        mouths: By a player's number, `Speech.evidence` of their mouth if it is seen.
        speech: The segment's voices, if a mouth is seen.
    """

    velocity: Tensor
    change: Tensor
    lips: Tensor
    in_view: Tensor
    mouths: Mapping[int, np.ndarray]
    speech: Speech | None


def match(
    footage: Footage,
    players: Sequence[Player],
    sets: Tensor,
    start_s: float,
    powers: Tensor,
    voice: Tensor,
) -> SegmentEvidence:
    """Compare sets of a segment's clusters with the players.

    A player's shots are compared as one signal, as a short shot alone goes with a sound by chance.

    Args:
        footage: Of the scene.
        players: Of the whole scene.
        sets: `(sets, clusters)`.
        start_s: Where the segment begins.
        powers: Of the clusters, `(clusters, rows, frames)`.
        voice: The probability that each cluster is a voice.
    """
    signals = sound_signals(powers, torch.cat([sets, voice[None]]).to(powers))
    speech, signals = Speech.of(signals[:, -1], powers), signals[:, :-1]
    times_s, mouths = start_s + STFT.times_s(powers.shape[-1]).double(), {}
    velocity, change, lips, in_view = torch.zeros(4, len(players), len(sets))
    for index, player in enumerate(players):
        if not (shots := _in_view(player, times_s)):
            continue
        parts = [
            region_motion(footage, one.track, times_s[frames]) for one, frames in shots.items()
        ]
        # A close-up must not outweigh a wide shot.
        motion = torch.cat([part / (part.std((1, 2), keepdim=True) + 1e-9) for part in parts], -1)
        during = torch.stack(list(shots.values())).any(0)
        velocity[index], change[index] = synchrony(
            signals[:3, :, during], motion.to(signals.device)
        )
        in_view[index] = signals[0][:, during].sum(1) / (signals[0].sum(1) + 1e-20)
        mouth, seen = mouth_motion([face for one in shots for face in one.faces], times_s)
        if (seen := seen & during).sum() * STFT.hop_s >= _LEAST_SEEN_S:
            lips[index] = lip_synchrony(signals[3][:, seen], mouth[0, seen].to(signals.device))
            mouths[index] = speech.evidence(mouth, seen)
    return SegmentEvidence(velocity, change, lips, in_view, mouths, speech if mouths else None)


def _in_view(player: Player, times_s: Tensor) -> dict[Appearance, Tensor]:
    """A player's appearances in order of time, each with its frames. A glimpse is left out."""
    first_s, last_s, in_view = float(times_s[0]), float(times_s[-1]), {}
    free = torch.ones(len(times_s), dtype=torch.bool)
    for one in sorted(player.appearances, key=lambda one: one.start_s):
        if min(one.stop_s, last_s) - max(one.start_s, first_s) >= _LEAST_SEEN_S:
            in_view[one] = free & (times_s >= one.start_s) & (times_s < one.stop_s)
            free = times_s >= one.stop_s
    return in_view
