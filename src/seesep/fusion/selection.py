"""Decides which of the people and moving things in a picture are the sources of its sound."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from seesep.fusion.assignment import (
    AssignmentSettings,
    Segment,
    assign,
    evidence_table,
    shares_of_all,
    sounding,
)
from seesep.fusion.labels import class_evidence
from seesep.fusion.matching import Match, voice_share
from seesep.fusion.partitions import members
from seesep.fusion.turns import Turns, speakers
from seesep.vision.linking import Player
from seesep.vision.objects import class_shares

_MOST_CANDIDATES = 12
_UNSEEN_COST = (
    2.0  # times `source_cost`: with no picture, only the sound speaks for a further source
)


@dataclass(frozen=True)
class Selection:
    """Who sounds.

    Attributes:
        players: The sources, then those outside the user's boxes. None is heard and never seen.
        sources: How many of them are sources.
        segments: With the evidence of these players.
        speakers: The numbers of those whose mouth moves with speech.
        bystanders: How many more people or lively things are seen.
    """

    players: list[Player | None]
    sources: int
    segments: list[Segment]
    speakers: list[int] = field(default_factory=list)
    bystanders: int = 0

    @property
    def seen(self) -> bool:
        return any(self.players)

    def in_turns(self, masks: Tensor, match: Match) -> Tensor:
        """A segment's `(players, freq, frames)` masks, each speaker's in their own turns."""
        speaking = [self.players[at] for at in self.speakers]
        mouths = [match.mouth_of(player) for player in speaking if player]
        if match.speech is None or all(mouth is None for mouth in mouths):
            return masks
        unseen = np.full((2, masks.shape[-1]), np.nan)
        turns = Turns.of(match.speech, [unseen if mouth is None else mouth for mouth in mouths])
        masks, own = masks.clone(), masks[self.speakers]
        masks[self.speakers] = own.lerp(turns.applied(own), match.speech.syllabic)
        return masks


def by_sound_alone(
    segments: Sequence[Segment], settings: AssignmentSettings, count: int | None, most: int
) -> Selection:
    """`count` sources, or as many up to `most` as are heard."""
    none = torch.zeros(count or most, 1 << len(segments[0].clusters.masses))
    blind = [replace(one, evidence=none, fitting=0.0) for one in segments]
    dearer = settings.model_copy(update={"source_cost": _UNSEEN_COST * settings.source_cost})
    count = count or len(sounding(blind, dearer, seen=False))
    return Selection([None] * count, count, [one.among(list(range(count))) for one in blind])


def select(
    candidates: Sequence[Player],
    segments: Sequence[Segment],
    matches: Sequence[Match],
    settings: AssignmentSettings,
    *,
    class_weight: float,
    boxes: int,
    count: int | None,
) -> Selection | None:
    """The sources among the candidates; None if the picture explains none of the sound.

    Args:
        candidates: Those of the user's boxes come first.
        segments: With no evidence yet.
        matches: One for each segment.
        settings: The weights of the objective.
        class_weight: Of the evidence that a sound's class fits a player.
        boxes: How many the user gave.
        count: The number of sources, if the user gave it.
    """
    others = sorted(candidates[boxes:], key=lambda one: -one.salience * one.seen_s)
    players = [*candidates[:boxes], *others[: _MOST_CANDIDATES - boxes]]
    if not players:
        return None
    segments = [
        _with_evidence(one, match, players, class_weight)
        for one, match in zip(segments, matches, strict=True)
    ]
    talking = _speakers(players, matches)
    heard = sounding(segments, settings, seen=True, known=boxes)
    listening = _listeners(players, heard, talking, segments, matches, settings)
    kept = [
        at
        for at in dict.fromkeys([*range(boxes), *talking, *heard])
        if at < boxes or at not in listening
    ]
    if count and not boxes:
        free = settings.model_copy(update={"source_cost": 0.0})
        more = sounding(segments, free, seen=True) if len(kept) < count else []
        kept = list(dict.fromkeys([*kept, *more, *range(len(players))]))[:count]
    chosen = [one.among(kept) for one in segments]
    speaking = [place for place, at in enumerate(kept) if at in talking]
    if not (boxes or speaking or _explains([players[at] for at in kept], chosen, settings)):
        return None
    unseen = max((count or 0) - len(kept), 0)
    return Selection(
        [*(players[at] for at in kept), *[None] * unseen],
        count or len(kept),
        [_with_unseen(one, unseen) for one in chosen],
        speaking,
        sum(one.stands_out(players) for at, one in enumerate(players) if at not in kept),
    )


def _with_evidence(
    segment: Segment, match: Match, players: Sequence[Player], class_weight: float
) -> Segment:
    sets = members(len(segment.clusters.masses))
    segment = replace(segment, evidence=torch.stack([match.of(one, len(sets)) for one in players]))
    if segment.classes is None:
        return segment
    # Twice the mass, so that one of two equally loud sounds counts as one observation.
    each = torch.stack([class_evidence(one, segment.classes) for one in players])
    return replace(segment, fitting=2 * class_weight * (each * segment.clusters.masses) @ sets.T)


def _with_unseen(segment: Segment, count: int) -> Segment:
    evidence = torch.nn.functional.pad(segment.evidence + segment.fitting, (0, 0, 0, count))
    return replace(segment, evidence=evidence, fitting=0.0)


def _speakers(players: Sequence[Player], matches: Sequence[Match]) -> list[int]:
    def mouths(match: Match) -> dict[int, np.ndarray]:
        each = enumerate(match.mouth_of(one) for one in players)
        return {at: mouth for at, mouth in each if mouth is not None}

    return speakers([(match.speech, mouths(match)) for match in matches if match.speech])


def _listeners(
    players: Sequence[Player],
    heard: Sequence[int],
    talking: Sequence[int],
    segments: Sequence[Segment],
    matches: Sequence[Match],
    settings: AssignmentSettings,
) -> list[int]:
    """Those who would get a voice while another speaks, though their own mouth says nothing."""
    doubted = [
        place
        for place, at in enumerate(heard)
        if at not in talking and any(match.mouth_of(players[at]) is not None for match in matches)
    ]
    if not talking or not doubted:
        return []
    segments = [replace(one.among(heard), fitting=0.0) for one in segments]
    shares = assign(segments, settings, seen=True)
    support = _support(segments, shares)
    voices = [
        own * voice_share(one.classes, own.shape[1])
        for own, one in zip(shares, segments, strict=True)
    ]
    is_voice = shares_of_all(segments, voices) > 0.6 * shares_of_all(segments, shares)
    return [heard[place] for place in doubted if is_voice[place] and support[place] <= 0]


def _explains(
    players: Sequence[Player], segments: Sequence[Segment], settings: AssignmentSettings
) -> bool:
    """Whether any is seen with something that sounds, or goes with the sound that they get."""
    if any(class_shares(one.objects).sum() > 0.5 for one in players):
        return True
    return bool(_support(segments, assign(segments, settings, seen=True)).max() > 0)


def _support(segments: Sequence[Segment], shares: Sequence[Tensor]) -> Tensor:
    """Each player's evidence for the sound that they get."""
    pairs = zip(segments, shares, strict=True)
    return torch.stack([evidence_table(one, own).diagonal() for one, own in pairs]).sum(0)
