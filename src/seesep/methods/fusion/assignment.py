"""Assigns the clusters of each segment to the sources, by one objective for sound and picture.

An owner's score for a set of clusters is a sum, in nats:

    audio_weight * (the scatter that the set's centroid explains - source_cost)
    + visual_weight * evidence

The centroid is shared with what the owner has in other segments, which keeps identities over time.
The best assignment says which clusters belong together. The shares are then the marginals over all
assignments that agree with it on that, so a doubtful cluster is split between owners. Last, players
exchange their whole sounds if the evidence is better so.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from pydantic import NonNegativeFloat, PositiveFloat
from scipy.optimize import linear_sum_assignment
from torch import Tensor
from torch.nn import functional as F

from seesep.config import Settings
from seesep.methods.fusion.kmeans import Clusters, voice_share
from seesep.methods.partitions import members, set_marginals

_SWEEPS = 3
_BEST_OTHER_SHARE, _COUNTING_GAIN = 0.7, 3.0
_COUNTING_OFF_SCREEN = 1.3  # times its cost, as a real player's motion often shows nothing
FAIR_SHARE = 0.12  # of a segment: a source known to be there is expected to have this much
_NAMING_GAIN = 1.0
_IN_VIEW_GAIN, _BY_CHANCE = 1.5, 0.7  # the second in units of evidence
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
        fitting: Further evidence, that the class of each set fits each player, `(players, sets)`.
        naming: What takes the place of `fitting` once the sets are chosen.
        counter_evidence: Against each owner of each set, off screen last, `(owners or 1, sets)`.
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
    fitting: Tensor | float = 0.0
    naming: Tensor | float = 0.0
    counter_evidence: Tensor | float = 0.0

    def among(self, players: Sequence[int], unseen: int = 0) -> "Segment":
        """With only these players, and then so many of whom nothing is known."""
        evidence, fitting, naming = (
            F.pad((torch.zeros_like(self.evidence) + one)[list(players)], (0, 0, 0, unseen))
            for one in (self.evidence, self.fitting, self.naming)
        )
        return replace(self, evidence=evidence, fitting=fitting, naming=naming)

    def voice_of_sets(self) -> Tensor:
        """The probability that each set of clusters is a voice, `(sets,)`."""
        masses = self.clusters.masses
        sets, voice = members(len(masses)), voice_share(self.classes, len(masses))
        return (sets * masses) @ voice / (sets @ masses).clamp(min=1e-9)


def sounding(
    segments: Sequence[Segment], settings: AssignmentSettings, *, seen: bool, known: int = 0
) -> list[int]:
    """The players who get a share of the sound in the best assignment, the largest share first.

    Among so many sets, some go with a bystander by chance. So in counting, an owner's evidence is
    taken against the best that any player has for the same set, and then weighed more.

    Args:
        segments: In order of time.
        settings: The weights of the objective.
        seen: Whether the players are in a picture. If not, nothing can be off screen.
        known: So many of the first players are known to sound.
    """
    contested = [
        replace(one, counter_evidence=_BEST_OTHER_SHARE * one.evidence.amax(0, True).clamp(min=0))
        for one in segments
    ]
    counting = settings.model_copy(
        update={
            "visual_weight": _COUNTING_GAIN * settings.visual_weight,
            "offscreen_cost": _COUNTING_OFF_SCREEN * settings.offscreen_cost,
        }
    )
    assignments = _sweep(contested, counting, seen, known)[0]
    own = shares_of_all(segments, assignments)[: len(segments[0].evidence)]
    order = own.argsort(descending=True, stable=True)
    return order[: max(int((own >= _LEAST_SHARE).sum()), 1)].tolist()


def assign(
    segments: Sequence[Segment], settings: AssignmentSettings, *, seen: bool
) -> list[Tensor]:
    """Per segment, the players' shares `(players, clusters)`. What is left is off screen.

    Every player is taken to sound at some point. The arguments are those of `sounding`.
    """
    players = len(segments[0].evidence)
    segments = list(map(_against_off_screen, segments)) if seen else segments
    assignments, scores = _sweep(segments, settings, seen, players)
    if settings.soft:
        assignments = list(map(_softened, segments, assignments, scores))
    shares = [one[:players] for one in assignments]
    # The small term leaves a tie as it is.
    table = settings.visual_weight * _naming_table(segments, shares) + 5e-4 * torch.eye(players)
    order = linear_sum_assignment(table, maximize=True)[1]
    return [one[order] for one in shares]


def shares_of_all(segments: Sequence[Segment], assignments: Sequence[Tensor]) -> Tensor:
    """Each owner's share of the whole recording, from `(owners, ..., clusters)` per segment."""
    weights = torch.tensor(_weights(segments))
    each = [own @ one.clusters.masses for own, one in zip(assignments, segments, strict=True)]
    return torch.stack(each, -1) @ weights / weights.sum()


def naming_sureness(segments: Sequence[Segment], assignments: Sequence[Tensor]) -> Tensor:
    """For each player from 0, if an exchange of sounds with another fits as well, to 1."""
    table = _naming_table(segments, assignments)
    losses = table.diagonal()[:, None] + table.diagonal() - table - table.T
    return (_NAMING_GAIN * losses.fill_diagonal_(torch.inf).amin(1)).tanh().clamp(min=0)


def evidence_table(evidence: Tensor, shares: Tensor) -> Tensor:
    """From `(players, sets)` to the evidence for each owner's sound, `(players, owners)`."""
    sets = ((shares > 0.5).long() << torch.arange(shares.shape[1])).sum(1)
    return evidence[:, sets] * (sets > 0)


def _naming_table(segments: Sequence[Segment], assignments: Sequence[Tensor]) -> Tensor:
    """The `evidence_table` of the whole recording."""
    pairs = zip(segments, assignments, strict=True)
    tables = [evidence_table(one.evidence + one.naming, own) for one, own in pairs]
    return torch.stack(tables).sum(0)


def _against_off_screen(segment: Segment) -> Segment:
    """A sound that goes with a player is seldom off screen, even if it is unlike their others.

    Voices are excepted: the clusters of two speakers are so mixed that both go with one mouth.
    """
    best = (segment.evidence + segment.fitting).amax(0)
    against = _IN_VIEW_GAIN * (best - _BY_CHANCE).clamp(min=0) * (1 - segment.voice_of_sets())
    return replace(segment, counter_evidence=F.pad(against[None], (0, 0, len(segment.evidence), 0)))


def _weights(segments: Sequence[Segment]) -> list[float]:
    loudest = max(one.level for one in segments) or 1.0
    return [max(one.level / loudest, 1e-6) for one in segments]


def _sweep(
    segments: Sequence[Segment], settings: AssignmentSettings, seen: bool, known: int
) -> tuple[list[Tensor], list[Tensor]]:
    """Each segment's best assignment given the others, and the scores that it is the best under.

    With a picture, the last owner is what is off it.
    """
    count, dimensions = segments[0].clusters.centroids.shape
    sets, owners = members(count), len(segments[0].evidence) + seen
    expected = (torch.arange(owners - seen) < known)[:, None] / len(segments)
    weights, assignments, scores = _weights(segments), list[Tensor](), list[Tensor]()
    # Per segment and owner: the sum of the embeddings held, then their mass.
    held = torch.zeros(len(segments), owners, dimensions + 1)
    for sweep in range(_SWEEPS if len(segments) > 1 else 1):
        # The picture first judges each segment alone, and a segment where it says little has little
        # say. Without a picture the owners are interchangeable, so each segment follows the last.
        is_first, assignments, scores = seen and not sweep and len(segments) > 1, [], []
        for at, segment in enumerate(segments):
            others = (held.sum(0) - held[at]) * (not is_first)
            scores.append(_scores(segment, sets, others, settings, seen, expected))
            assignments.append(set_marginals(scores[-1], best=not is_first) @ sets)
            total, mass = segment.clusters.sums(assignments[-1])
            held[at] = weights[at] * torch.cat([total, mass[:, None]], 1)
    return assignments, scores


def _softened(segment: Segment, best: Tensor, scores: Tensor) -> Tensor:
    """The marginals, given that each player keeps their most typical cluster.

    Without that, two players whom the picture cannot tell apart would both get half of everything.
    """
    sets, (total, mass) = members(best.shape[1]), segment.clusters.sums(best)
    means = total / mass[:, None].clamp(min=1e-9)
    likeness = (means - means[mass > 0].mean(0)) @ segment.clusters.centroids.T
    typical = ((likeness + 1e-3) * segment.clusters.masses).masked_fill(best < 0.5, -torch.inf)
    lacks = (sets.T[typical.argmax(1)] == 0) & (mass > 0)[:, None]
    lacks[len(segment.evidence) :] = False
    return set_marginals(scores - 1e4 * lacks) @ sets


def _scores(
    segment: Segment,
    sets: Tensor,
    others: Tensor,
    settings: AssignmentSettings,
    seen: bool,
    expected: Tensor,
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
    fit[:players] += expected * (mass / FAIR_SHARE).clamp(max=1) - settings.source_cost * taken
    if seen:
        fit[players] -= settings.offscreen_cost * taken
    evidence = F.pad(segment.evidence + segment.fitting, (0, 0, 0, seen)) - segment.counter_evidence
    return settings.audio_weight * fit + settings.visual_weight * evidence * taken
