"""Source counting: which of the people and moving things in a video make its sound."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch import Tensor

from seesep.methods.fusion.assignment import AssignmentSettings, Segment, sounding
from seesep.methods.fusion.candidate_checks import CandidateChecks
from seesep.methods.fusion.class_evidence import class_evidence, naming_evidence
from seesep.methods.fusion.evidence import SegmentEvidence
from seesep.methods.fusion.kmeans import CLUSTERS, Clusters
from seesep.methods.fusion.turns import Turns, speakers
from seesep.methods.partitions import members
from seesep.vision.tracking.player import Player
from seesep.vision.tracking.reidentification import most_in_view

_MOST_CANDIDATES = 12
_GLIMPSE_S, _GLIMPSE_SHARE = 2.0, 0.25  # a thing with no face that is seen for less is no player
# Times `source_cost`, for a source beyond those that the picture shows at one time.
_UNSEEN_COST = 2.0
_LEAST_VOICE = 0.1  # of a segment; with less, a mouth can only go with it by chance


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

    def in_turns(
        self, masks: Tensor, shares: Tensor, clusters: Clusters, match: SegmentEvidence
    ) -> Tensor:
        """A segment's `(players, freq, frames)` masks, each speaker's in their own turns.

        `shares` are the `(players, clusters)` that the masks were made from.
        """
        speaking = [self.players[at] for at in self.speakers]
        mouths = [match.mouths.get(player) for player in speaking if player]
        if match.speech is None or all(mouth is None for mouth in mouths):
            return masks
        unseen = np.full((2, masks.shape[-1]), np.nan)
        evidence = [unseen if mouth is None else mouth for mouth in mouths]
        held = shares[self.speakers]
        contrast = float(clusters.split_gain(held.sum(0, keepdim=True)))
        turns = Turns.of(match.speech, evidence, held.numpy(), contrast)
        masks, own = masks.clone(), masks[self.speakers]
        masks[self.speakers] = own.lerp(turns.applied(own), match.speech.syllabic)
        return masks


def by_sound_alone(
    segments: Sequence[Segment], settings: AssignmentSettings, count: int | None, most: int
) -> Selection:
    """`count` sources, or as many up to `most` as are heard."""
    none = torch.zeros(count or most, 1 << len(segments[0].clusters.masses))
    blind = [replace(one, evidence=none) for one in segments]
    count = count or len(sounding(blind, _costing(settings, _UNSEEN_COST), seen=False))
    return Selection([None] * count, count, [one.among(range(count)) for one in blind])


def select(
    candidates: Sequence[Player],
    segments: Sequence[Segment],
    matches: Sequence[SegmentEvidence],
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
    if not count:
        least_s = min(_GLIMPSE_S, _GLIMPSE_SHARE * max((one.seen_s for one in others), default=0))
        others = [one for one in others if one.has_face or one.seen_s >= least_s]
    players = [*candidates[:boxes], *others[: _MOST_CANDIDATES - boxes]]
    if not players:
        return None
    segments = [
        _with_evidence(one, match, players, class_weight)
        for one, match in zip(segments, matches, strict=True)
    ]

    def checks_of(among: list[int]) -> CandidateChecks:
        own = [one.among(among) for one in segments]
        return CandidateChecks.of([players[at] for at in among], own, matches, settings)

    talking = _speakers(players, segments, matches)
    heard = sounding(segments, settings, seen=True, known=boxes)
    if len(heard) > max(most_in_view(players), boxes):
        heard = sounding(segments, _costing(settings, _UNSEEN_COST), seen=True, known=boxes)
    first = checks_of(heard)
    talking = list(dict.fromkeys([*talking, *(heard[place] for place in first.speakers())]))
    doubted = {*first.second_parts(), *first.far_away(), *(first.listeners() if talking else ())}
    trusted = (at for place, at in enumerate(heard) if place not in doubted)
    kept = (list(dict.fromkeys([*range(boxes), *talking, *trusted])) or heard)[:CLUSTERS]
    if count and not boxes:
        more = sounding(segments, _costing(settings, 0), seen=True) if len(kept) < count else []
        kept = list(dict.fromkeys([*kept, *more, *range(len(players))]))[:count]
    speaking = [place for place, at in enumerate(kept) if at in talking]
    if not (boxes or speaking or checks_of(kept).explains_any()):
        return None
    unseen = max((count or 0) - len(kept), 0)
    return Selection(
        [*(players[at] for at in kept), *[None] * unseen],
        count or len(kept),
        [one.among(kept, unseen) for one in segments],
        speaking,
        sum(one.stands_out(players) for at, one in enumerate(players) if at not in kept),
    )


def _costing(settings: AssignmentSettings, factor: float) -> AssignmentSettings:
    return settings.model_copy(update={"source_cost": factor * settings.source_cost})


def _with_evidence(
    segment: Segment, match: SegmentEvidence, players: Sequence[Player], class_weight: float
) -> Segment:
    sets = members(len(segment.clusters.masses))
    evidence = torch.stack([match.motion.get(one, torch.zeros(len(sets))) for one in players])
    if segment.classes is None:
        return replace(segment, evidence=evidence)
    # Twice the mass, so that one of two equally loud sounds counts as one observation.
    weights = 2 * class_weight * (sets * segment.clusters.masses).T
    fitting, naming = (
        torch.stack([by_class(one, segment.classes) for one in players]) @ weights
        for by_class in (class_evidence, naming_evidence)
    )
    return replace(segment, evidence=evidence, fitting=fitting, naming=naming)


def _speakers(
    players: Sequence[Player], segments: Sequence[Segment], matches: Sequence[SegmentEvidence]
) -> list[int]:
    """Those whose mouth moves with all of the speech for a while, as when people take turns."""
    spoken = []
    for segment, match in zip(segments, matches, strict=True):
        if match.speech and segment.voice_of_sets()[-1] > _LEAST_VOICE:
            each = enumerate(match.mouths.get(one) for one in players)
            spoken.append((match.speech, {at: mouth for at, mouth in each if mouth is not None}))
    return speakers(spoken)
