"""Assigns the clusters of each segment to the sources, by one objective for sound and picture.

An owner's score for a set of clusters is a sum, in nats:

    audio_weight * (the scatter that the set's centroid explains - source_cost)
    + visual_weight * evidence

The centroid is shared with what the owner has in other segments, which keeps identities over time.
The answer is the marginal over all assignments, so a doubtful cluster is split between owners.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from torch import Tensor

from seesep.config import Settings
from seesep.fusion.clusters import Clusters
from seesep.fusion.partitions import members, set_marginals

_SWEEPS = 3
_RIVALRY, _COUNTING_GAIN = 0.7, 3.0
_FAIR_SHARE = 0.12  # of a segment: a source known to be there is expected to have this much
_SWAPPED = 0.1  # sides in sound and picture that disagree by this much mean swapped channels
_LEAST_SHARE = 0.03  # of the recording, under which an owner is not a source


class AssignmentSettings(Settings):
    """`configs/method/fusion.yaml` explains each key."""

    audio_weight: PositiveFloat
    visual_weight: NonNegativeFloat
    source_cost: NonNegativeFloat
    offscreen_cost: NonNegativeFloat
    side_weight: NonNegativeFloat
    memory: NonNegativeFloat
    soft: bool


@dataclass(frozen=True)
class Segment:
    """What was heard and seen in a few seconds.

    Attributes:
        evidence: That each set of clusters comes from each player, `(players, sets)`.
        level: The RMS of its sound.
        classes: The probability of each of `SOUND_CLASSES`, `(clusters, classes)`, if it is known.
        sides: Where each cluster is in stereo, from -1 (left) to 1, `(clusters,)`, if it is.
        spatial: The part of the centroids that stereo gave. Its axes hold in this segment only.
    """

    clusters: Clusters
    evidence: Tensor
    level: float
    classes: Tensor | None = None
    sides: Tensor | None = None
    spatial: Clusters | None = None


def sounding(segments: Sequence[Segment], settings: AssignmentSettings, *, seen: bool) -> list[int]:
    """The players who get a share of the sound in the best assignment.

    Among so many sets, some go with a bystander by chance. So in counting, a player's evidence is
    taken against the best that any player has for the same set, and then weighed more.
    """
    rivalled = [
        replace(one, evidence=_COUNTING_GAIN * (one.evidence - _RIVALRY * one.evidence.amax(0)))
        for one in segments
    ]
    assignments = _sweep(rivalled, settings, seen=seen, known=False, best=True)
    shares = sum(
        weight * assignment @ one.clusters.masses
        for weight, assignment, one in zip(_weights(segments), assignments, segments, strict=True)
    )
    own = (torch.as_tensor(shares) / sum(_weights(segments)))[: len(segments[0].evidence)]
    return (own >= min(_LEAST_SHARE, float(own.max()))).nonzero()[:, 0].tolist()


def assign(
    segments: Sequence[Segment], settings: AssignmentSettings, *, seen: bool
) -> list[Tensor]:
    """Per segment, the players' shares `(players, clusters)`. What is left is off screen.

    Args:
        segments: In order of time. Every player is taken to sound at some point.
        settings: The weights of the objective.
        seen: Whether the players are in a picture. If not, nothing can be off screen.
    """
    assignments = _sweep(segments, settings, seen=seen, known=True, best=not settings.soft)
    return [one[: len(segments[0].evidence)] for one in assignments]


def with_sides(
    segments: Sequence[Segment], across: Tensor, settings: AssignmentSettings
) -> list[Segment]:
    """Add the evidence that a sound to the left comes from a player to the left.

    The channels may be swapped, so the other evidence first says which way round they are.

    Args:
        segments: With the evidence of motion.
        across: Each player's place from left to right, in any unit, `(players,)`.
        settings: The weights of the objective.
    """
    if all(one.sides is None for one in segments) or across.max() == across.min():
        return list(segments)
    places = 2 * (across - across.mean()) / (across.max() - across.min())
    sets = members(len(segments[0].clusters.masses))

    def sides(one: Segment, shares: Tensor) -> Tensor:
        masses = one.clusters.masses
        pulls = masses * (0 if one.sides is None else one.sides)
        return shares @ pulls / (shares @ masses).clamp(min=_FAIR_SHARE)

    found = zip(segments, assign(segments, settings, seen=True), strict=True)
    agreement = torch.stack([places @ sides(one, shares) for one, shares in found]).mean()
    weight = settings.side_weight * (-1 if agreement < -_SWAPPED else 1)
    return [
        replace(one, evidence=one.evidence + weight * places[:, None] * sides(one, sets))
        for one in segments
    ]


def _weights(segments: Sequence[Segment]) -> list[float]:
    loudest = max(one.level for one in segments) or 1.0
    return [max(one.level / loudest, 1e-6) for one in segments]


def _sweep(
    segments: Sequence[Segment],
    settings: AssignmentSettings,
    *,
    seen: bool,
    known: bool,
    best: bool,
) -> list[Tensor]:
    """Mean-field sweeps over the segments. With a picture, the last owner is what is off it."""
    count, dimensions = segments[0].clusters.centroids.shape
    sets, owners = members(count), len(segments[0].evidence) + seen
    weights, assignments = _weights(segments), [torch.zeros(owners, count)] * len(segments)
    # Per segment and owner: the sum of the embeddings held, then their mass.
    held = torch.zeros(len(segments), owners, dimensions + 1)
    for sweep in range(_SWEEPS if len(segments) > 1 or not seen else 1):
        for at, segment in enumerate(segments):
            # The picture first decides each segment alone. Without one the owners are
            # interchangeable, so the first sweep takes its best assignment, and later ones keep it.
            others = (held.sum(0) - held[at]) * (sweep > 0) if seen else held.sum(0)
            scores = _scores(segment, sets, others, settings, seen, known / len(segments))
            assignments[at] = set_marginals(scores, best=best or not (seen or sweep)) @ sets
            total, mass = segment.clusters.sums(assignments[at])
            held[at] = weights[at] * torch.cat([total, mass[:, None]], 1)
    return assignments


def _scores(
    segment: Segment,
    sets: Tensor,
    others: Tensor,
    settings: AssignmentSettings,
    seen: bool,
    expected: float,
) -> Tensor:
    """`(owners, sets)`. `expected` is how surely each player sounds in this segment."""
    total, mass = segment.clusters.sums(sets)
    others = others * (settings.memory / others[:, -1:].clamp(min=settings.memory + 1e-9))
    pooled = (total + others[:, None, :-1]).square().sum(-1) / (mass + others[:, -1:]).clamp(
        min=1e-9
    )
    fit, taken, players = pooled - pooled[:, :1], sets.amax(1), len(segment.evidence)
    if segment.spatial is not None:
        fit += segment.spatial.sums(sets)[0].square().sum(-1) / mass.clamp(min=1e-9)
    fit[:players] += expected * (mass / _FAIR_SHARE).clamp(max=1) - settings.source_cost * taken
    if seen:
        fit[players] -= settings.offscreen_cost * taken
    scores = settings.audio_weight * fit
    scores[:players] += settings.visual_weight * segment.evidence * taken
    return scores
