"""Assigns the sound to some candidates, to see who of them is unlikely to be a source."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np
import torch
from torch import Tensor

from seesep.methods.fusion.assignment import (
    AssignmentSettings,
    Segment,
    assign,
    evidence_table,
    shares_of_all,
)
from seesep.methods.fusion.evidence import SegmentEvidence
from seesep.sound_classes import SOUND_CLASSES
from seesep.vision.tracking.labels import expected_classes
from seesep.vision.tracking.objects import class_shares
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.reidentification import may_be_part_of, may_share_an_instrument

_MOSTLY_VOICE = 0.6
_SPEAKS = 2.0  # the evidence of a mouth for the voice that it gets
_LISTENS, _MOUTH_AT_REST = -1.0, -0.1  # evidence against a mouth that moves; in nats a frame
_FACE_PRIOR = 1.0  # a person in view most likely makes some of the sound
_FAR = (0.15, 0.25)  # the salience of a moving thing, and of a face
_TWO_HANDED = ("piano", "drums", "mallets", "other")


@dataclass(frozen=True)
class CandidateChecks:
    """One assignment. Results are places in `players`.

    Attributes:
        support: The evidence of each one's motion for the sound that they get, `(players,)`.
        classes: The probability of each class for that sound, `(players, classes)`; 0 if unknown.
        mouths: The mean evidence of each one's mouth's activity; None if it is not seen.
    """

    players: Sequence[Player]
    support: Tensor
    classes: Tensor
    mouths: Sequence[float | None]

    @classmethod
    def of(
        cls,
        players: Sequence[Player],
        segments: Sequence[Segment],
        matches: Sequence[SegmentEvidence],
        settings: AssignmentSettings,
    ) -> "CandidateChecks":
        """`segments` have the evidence of these players."""
        shares = assign(segments, settings, seen=True)
        pairs = list(zip(segments, shares, strict=True))
        support = sum(evidence_table(one.evidence, own).diagonal() for one, own in pairs)
        classes = torch.zeros(len(players), len(SOUND_CLASSES))
        if all(one.classes is not None for one in segments):
            by_class = [own[:, None] * one.classes.T for one, own in pairs]  # type: ignore[union-attr]
            classes = shares_of_all(segments, by_class)
        mouths = [_mouth_activity(one, matches) for one in players]
        classes = classes / classes.sum(1, keepdim=True).clamp(min=1e-9)
        return cls(players, torch.as_tensor(support), classes, mouths)

    def explains_any(self) -> bool:
        """Whether any is seen with something that sounds, or goes with the sound that they get."""
        return any(
            _plays(one) or support + _FACE_PRIOR * one.has_face > 0
            for one, support in zip(self.players, self.support, strict=True)
        )

    def speakers(self) -> list[int]:
        """Those who get a voice, and whose mouth moves with it."""
        return [at for at in self._voices() if self.support[at] > _SPEAKS]

    def listeners(self) -> list[int]:
        """Those who get a voice, though their mouth does not move with it.

        Beside another voice there is often little evidence, so a busy mouth needs some against it.
        """
        busy = [mouth is not None and mouth > _MOUTH_AT_REST for mouth in self.mouths]
        return [at for at in self._voices() if self.support[at] <= _LISTENS * busy[at]]

    def far_away(self) -> list[int]:
        """Small faces and faint motion, with no instrument and little evidence."""
        return [
            at
            for at, (one, support) in enumerate(zip(self.players, self.support, strict=True))
            if one.salience < _FAR[one.has_face] and support < _SPEAKS and not _plays(one)
        ]

    def second_parts(self) -> Collection[int]:
        """Those who get the same class of sound as a neighbour, and may be a part of them."""
        beliefs = self.classes * torch.stack([expected_classes(one) for one in self.players])
        names = [SOUND_CLASSES[one.argmax()] if one.any() else None for one in beliefs]
        ranks = [(one.has_face, float(self.support[at]), at) for at, one in enumerate(self.players)]
        parts = set()
        for (at, part), (other, whole) in permutations(enumerate(self.players), 2):
            if names[at] is None or names[at] != names[other]:
                continue
            is_lesser = names[at] in _TWO_HANDED and ranks[at] < ranks[other]
            if may_be_part_of(part, whole) or (is_lesser and may_share_an_instrument(part, whole)):
                parts.add(at)
        return parts

    def _voices(self) -> list[int]:
        is_voice = self.classes[:, SOUND_CLASSES.index("voice")] > _MOSTLY_VOICE
        return [at for at, mouth in enumerate(self.mouths) if mouth is not None and is_voice[at]]


def _mouth_activity(player: Player, matches: Sequence[SegmentEvidence]) -> float | None:
    seen = [match.mouths[player][1] for match in matches if player in match.mouths]
    return float(np.nanmean(np.concatenate(seen))) if seen else None


def _plays(player: Player) -> bool:
    return bool(class_shares(player.objects).sum() > 0.5)
