"""From the cues of every segment to the sources of a recording and their shares of the clusters."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from seesep.methods.fusion.assignment import NEVER, Assigner, Scores
from seesep.methods.fusion.clustering import Segment
from seesep.methods.fusion.cues import Cast, segment_cues
from seesep.methods.fusion.evidence import SegmentEvidence
from seesep.methods.fusion.kmeans import CLUSTERS
from seesep.methods.fusion.observation import MOST_UNSEEN
from seesep.methods.fusion.settings import FusionSettings
from seesep.methods.fusion.weights import COHERENCE, weights_under
from seesep.methods.partitions import members

_UNSEEN_COST = 2.0  # times `source_cost`, for a source that is found by sound alone
_SWAPPED_NATS = -2.0  # the log odds that a recording has left and right exchanged


@dataclass(frozen=True)
class Decision:
    """The sources of a recording.

    Attributes:
        players: The number of each source's player; None for one who is heard and not seen.
        voices: The same, by the number of each source that is a player's voice.
        shares: For each segment, `(sources, clusters)`. What is left is no source.
        confidences: The probability that each source has mostly its player's sound.
    """

    players: list[int | None]
    voices: dict[int, int]
    shares: list[Tensor]
    confidences: list[float]


def decide(
    segments: Sequence[Segment],
    matches: Sequence[SegmentEvidence],
    cast: Cast | None,
    settings: FusionSettings,
    boxes: int = 0,
    count: int | None = None,
) -> Decision:
    """The sources: one for each box, or else `count` of them, or else all that are heard.

    If nobody is seen, or nobody who is seen gets a sound, the sound alone decides.
    """
    weights, sets = weights_under(settings.cues, settings.assignment), members(CLUSTERS)
    assigner = Assigner(segments, weights[COHERENCE], settings.assignment.memory, cast is not None)
    seen = 0 if cast is None else len(cast.places)

    def scores_given(known: Sequence[int]) -> list[Scores]:
        if cast is None:
            cost = 0 if known else _UNSEEN_COST * settings.assignment.source_cost
            return [
                Scores.by_sound(count or MOST_UNSEEN, CLUSTERS, cost * weights[COHERENCE])
            ] * len(segments)
        flags = torch.tensor([float(player in known) for player in range(seen)])
        cues = (
            segment_cues(one, sets, match, cast, flags)
            for one, match in zip(segments, matches, strict=True)
        )
        return [Scores.of(one, weights).with_unseen(max((count or 0) - seen, 0)) for one in cues]

    def best_nats() -> float:
        return sum(
            float(one.scores.log_partition(best=True))
            for one in assigner.assign(scores_given(range(boxes)))
        )

    if seen > 1 and any(segment.sides is not None for segment in segments):
        straight = best_nats()
        weights["player.side"] *= -1
        weights["player.side"] *= 1 if best_nats() + _SWAPPED_NATS > straight else -1

    scores = scores_given(range(boxes))
    owners = torch.eye(len(scores[0].owners))
    if boxes:
        outlets = owners[: 2 * boxes].unflatten(0, (boxes, 2)).sum(1)
    elif sounding := assigner.sounding(scores, count):
        outlets, scores = owners[sounding], scores_given([outlet // 2 for outlet in sounding])
        silent = 1 - outlets.sum(0) - owners[-1]
        scores = [one.plus(NEVER * silent[:, None] * sets.amax(1)) for one in scores]
    else:
        return decide(segments, [], None, settings, count=count)

    assignments = assigner.insisting(scores, outlets)
    soft, loudness = settings.assignment.soft, assigner.loudness(assignments)
    right = (loudness * torch.stack([one.confidence(named=seen > 0) for one in assignments])).sum(0)
    loudest = (outlets * (loudness.sum(0) + 1e-9)).argmax(1).tolist()
    return Decision(
        [outlet // 2 if outlet // 2 < seen else None for outlet in loudest],
        {source: outlet // 2 for source, outlet in enumerate(loudest) if outlet % 2 == 0},
        [outlets @ (one.shares() if soft else one.best) for one in assignments],
        (outlets @ right / (outlets @ loudness.sum(0) + 1e-9)).tolist(),
    )
