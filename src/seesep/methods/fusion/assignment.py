"""One model decides who sounds, and whose sound is whose.

Each cluster of a segment goes to one owner: a player's voice, a player's other sound, or off
screen. An assignment's probability goes as the exponential of a weighted sum of cues
(`cues.py`). One more cue is the coherence: the scatter of the embeddings that each owner's centroid
explains. That centroid is shared with the owner's other segments, which keeps identities over time.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.methods.fusion.clustering import Segment
from seesep.methods.fusion.cues import FAIR_SHARE, Cues, fair_share
from seesep.methods.partitions import joint_scores, log_partition, members

NEVER = -1e4
_SWEEPS, _DOUBT_POWER = 3, 4
_LEAST_SHARE = 0.03  # of the recording, under which an owner is not a source
_SOURCE_BONUS_NATS = 2.0  # to miss a player is worse than to split one
_DOUBLINGS = 7  # of that bonus, for a source that the user says is there
_SHARPNESS = 3.0  # of the shares; stems that share many clusters are nearly copies of each other
_RIGHT_OVERLAP = 0.5  # intersection over union, from which a set counts as the true one


@dataclass(frozen=True)
class Scores:
    """Of each set of a segment's clusters, in nats.

    Attributes:
        owners: Each player's voice and other sound in turn, then off screen, `(..., owners, sets)`.
        players: For all that a player has, `(..., players, sets)`.
    """

    owners: Tensor
    players: Tensor

    @classmethod
    def of(cls, cues: Cues, weights: Mapping[str, Tensor | float]) -> "Scores":
        """The weighted sum of `(..., players, sets)` cues."""
        zero = torch.zeros_like(cues["player.prior"])
        sums = dict.fromkeys(("voice", "other", "player", "both"), zero)
        sums["off_screen"] = zero[..., :1, :]
        for name, cue in cues.items():
            owner = name.partition(".")[0]
            sums[owner] = sums[owner] + weights[name] * cue
        # Added to each outlet and taken from the player, it remains only if both outlets sound.
        outlets = torch.stack([sums["voice"], sums["other"]], -2) + sums["both"].unsqueeze(-2)
        owners = torch.cat([outlets.flatten(-3, -2), sums["off_screen"]], -2)
        return cls(owners, sums["player"] - sums["both"])

    @classmethod
    def by_sound(cls, sources: int, clusters: int, cost_nats: float) -> "Scores":
        """With no picture: each source costs the same, and nothing is off screen."""
        taken = members(clusters).amax(1)
        costs = torch.tensor([NEVER, -cost_nats] * sources + [NEVER])
        return cls(costs[:, None] * taken, torch.zeros(sources, len(taken)))

    def plus(self, owners: Tensor) -> "Scores":
        """With further scores for the owners."""
        return replace(self, owners=self.owners + owners)

    def with_unseen(self, count: int) -> "Scores":
        """With so many more players, who are scored as being off screen."""
        off_screen = self.owners[-1:]
        no_voice = F.pad(torch.full_like(off_screen[:, 1:], NEVER), (1, 0))
        owners = torch.cat([self.owners[:-1], *[no_voice, off_screen] * count, off_screen])
        return Scores(owners, F.pad(self.players, (0, 0, 0, count)))

    def log_partition(self, *, best: bool = False) -> Tensor:
        """The log-sum-exp of the scores of all assignments, or the best one's score."""
        voices, others = self.owners[..., :-1:2, :], self.owners[..., 1::2, :]
        players = joint_scores(voices, others, best=best) + self.players
        return log_partition(torch.cat([players, self.owners[..., -1:, :]], -2), best=best)

    def marginals(self, *, best: bool = False) -> Tensor:
        """The probability that each owner gets each set; with `best`, in the best assignment."""
        with torch.enable_grad():
            leaf = self.owners.detach().double().requires_grad_()
            total = Scores(leaf, self.players.double()).log_partition(best=best)
            return torch.autograd.grad(total.sum(), leaf)[0].float()


@dataclass(frozen=True)
class Assignment:
    """The answer for a segment.

    Attributes:
        best: The likeliest assignment, 0 or 1 in `(owners, clusters)`.
        scores: With the coherence.
    """

    segment: Segment
    best: Tensor
    scores: Scores

    def shares(self) -> Tensor:
        """The `(owners, clusters)` marginals, if each outlet keeps its most typical cluster.

        Without that, two players whom the picture cannot tell apart would get half of everything.
        """
        clusters, sets = self.segment.clusters, members(self.best.shape[1])
        total, mass = clusters.sums(self.best)
        means = total / mass[:, None].clamp(min=1e-9)
        likeness = (means - means[mass > 0].mean(0)) @ clusters.centroids.T
        typical = ((likeness + 1e-3) * clusters.masses).masked_fill(self.best < 0.5, -torch.inf)
        lacks = (sets.T[typical.argmax(1)] == 0) & (mass > 0)[:, None]
        lacks[-1] = False
        sharp = Scores(_SHARPNESS * self.scores.owners, _SHARPNESS * self.scores.players)
        return sharp.plus(_SHARPNESS * NEVER * lacks).marginals() @ sets

    def confidence(self, *, named: bool = True) -> Tensor:
        """The probability that each owner's true set is much like its best one, `(owners,)`.

        If owners are not `named`, it is enough that any of them has such a set.
        """
        sets, marginals = members(self.best.shape[1]), self.scores.marginals()
        alike = is_alike(self.best[:, None], sets, self.segment.clusters.masses)
        return ((marginals if named else marginals.sum(0)) * alike).sum(1).clamp(0, 1)


def is_alike(first: Tensor, second: Tensor, masses: Tensor) -> Tensor:
    """Whether two sets `(..., clusters)` hold mostly the same sound."""
    return (first * second) @ masses >= _RIGHT_OVERLAP * first.maximum(second) @ masses


def coherence(segment: Segment, remembered: Tensor | None = None) -> Tensor:
    """The scatter that each owner's centroid explains of each set, `(owners, sets)`.

    `remembered` is the sum of an owner's embeddings in other segments and their mass, `(owners,
    d + 1)`.
    """
    sets = members(len(segment.clusters.masses))
    total, mass = segment.clusters.sums(sets)
    if remembered is None:
        remembered = torch.zeros(1, total.shape[1] + 1)
    pooled = (total + remembered[:, None, :-1]).square().sum(-1)
    pooled /= (mass + remembered[:, -1:]).clamp(min=1e-9)
    if segment.spatial is not None:
        pooled += segment.spatial.sums(sets)[0].square().sum(-1) / mass.clamp(min=1e-9)
    return pooled - pooled[:, :1]


@dataclass(frozen=True)
class Assigner:
    """Inference over the segments of a recording.

    Attributes:
        coherence_nats: The weight of the coherence.
        memory: How many segments' worth an owner's other segments count for.
        seen: Whether there is a picture. If not, the owners are interchangeable.
    """

    segments: Sequence[Segment]
    coherence_nats: float
    memory: float
    seen: bool

    def assign(self, scores: Sequence[Scores]) -> list[Assignment]:
        """Each segment's best assignment given the others, from the scores of each."""
        count, dimensions = self.segments[0].clusters.centroids.shape
        sets, levels, several = members(count), self._levels(), len(scores) > 1
        held = torch.zeros(len(scores), len(scores[0].owners), dimensions + 1)
        for sweep in range(_SWEEPS if several else 1):
            # The picture first judges each segment alone, and has little say where it is in doubt.
            is_first, assignments = self.seen and several and not sweep, []
            for index, segment in enumerate(self.segments):
                others = (held.sum(0) - held[index]) * (not is_first)
                others *= self.memory / others[:, -1:].clamp(min=self.memory + 1e-9)
                whole = scores[index].plus(self.coherence_nats * coherence(segment, others))
                assignments.append(
                    Assignment(segment, whole.marginals(best=not is_first) @ sets, whole)
                )
                total, mass = segment.clusters.sums(assignments[-1].best ** _DOUBT_POWER)
                held[index] = levels[index] * torch.cat([total, mass[:, None]], 1)
        return assignments

    def sounding(self, scores: Sequence[Scores], count: int | None) -> list[int]:
        """The outlets that get a share of the sound, or the `count` likeliest ones."""
        is_outlet = (torch.arange(len(scores[0].owners)) < len(scores[0].owners) - 1)[:, None]
        for doubling in range(_DOUBLINGS):
            urged = self._urged(scores, _SOURCE_BONUS_NATS * 2**doubling * is_outlet)
            shares = self.loudness(self.assign(urged)).sum(0)[:-1]
            if (found := int((shares >= _LEAST_SHARE).sum())) >= (count or 0):
                break
        shares -= 1.0 * (scores[0].owners[:-1, 1] <= NEVER)
        return sorted(shares.argsort(descending=True, stable=True)[: count or found].tolist())

    def insisting(self, scores: Sequence[Scores], outlets: Tensor) -> list[Assignment]:
        """As `assign`, if each source must have a fair share of at least one segment.

        A source is one outlet, or both of a player's: 1 in `(sources, owners)`.
        """
        nats, is_whole = torch.full((len(outlets),), _SOURCE_BONUS_NATS), outlets.sum(1) > 1
        for _ in range(_DOUBLINGS):
            owners, players = (nats * ~is_whole) @ outlets, (nats * is_whole) @ outlets[:, 1::2]
            assignments = self.assign(self._urged(scores, owners[:, None], players[:, None]))
            masses = [outlets @ one.best @ one.segment.clusters.masses for one in assignments]
            if not (lacks := torch.stack(masses).amax(0) < FAIR_SHARE).any():
                break
            nats[lacks] *= 2
        return assignments

    def loudness(self, assignments: Sequence[Assignment]) -> Tensor:
        """What each owner has of the whole recording, `(segments, owners)`."""
        levels = self._levels()
        masses = torch.stack([one.best @ one.segment.clusters.masses for one in assignments])
        return masses * (levels / levels.sum())[:, None]

    def _urged(
        self, scores: Sequence[Scores], owners: Tensor, players: Tensor | float = 0.0
    ) -> list[Scores]:
        """With so many more nats for a fair share."""
        masses = (segment.clusters.masses for segment in self.segments)
        fair_shares = (fair_share(members(len(one)) @ one) for one in masses)
        return [
            Scores(one.owners + owners * fair, one.players + players * fair)
            for one, fair in zip(scores, fair_shares, strict=True)
        ]

    def _levels(self) -> Tensor:
        levels = torch.tensor([segment.level for segment in self.segments])
        return (levels / (levels.max() + 1e-30)).clamp(min=1e-6)
