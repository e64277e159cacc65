"""Splits the bins of a segment into a few clusters, by k-means on their embeddings."""

from dataclasses import dataclass

import torch
from torch import Tensor

from seesep.methods.fusion.network.embedding import centroids_of, mask_logits
from seesep.methods.partitions import members
from seesep.sound_classes import SOUND_CLASSES

CLUSTERS = 8
_DRAWN_BINS, _STARTS, _ITERATIONS = 3000, 24, 15


@dataclass(frozen=True)
class Clusters:
    """Groups of bins, each of which is taken to belong to one source.

    Attributes:
        centroids: `(clusters, d)`.
        masses: Each one's share of the weight of the bins, `(clusters,)`.
    """

    centroids: Tensor
    masses: Tensor

    def masks(self, embeddings: Tensor) -> Tensor:
        """`(rows, frames, d)` to soft masks `(clusters, rows, frames)` that sum to 1."""
        return (
            mask_logits(embeddings.flatten(0, 1), self.centroids)
            .softmax(-1)
            .T.unflatten(1, embeddings.shape[:2])
        )

    def sums(self, sets: Tensor) -> tuple[Tensor, Tensor]:
        """The sum of embeddings `(..., d)` and the mass `(...)` of `(..., clusters)` sets."""
        return sets @ (self.masses[:, None] * self.centroids), sets @ self.masses

    def split_gain(self, shares: Tensor) -> Tensor:
        """For `(sources, clusters)` shares, the scatter that the best split of each explains."""
        total, mass = self.sums(shares[:, None] * members(len(self.masses)))
        explained = total.square().sum(-1) / mass.clamp(min=1e-9)
        # The sets in reverse order are the complements.
        gain = (explained + explained.flip(1)).amax(1) - explained[:, -1]
        return gain.clamp(min=0) / mass[:, -1].clamp(min=1e-9)


def find_clusters(
    embeddings: Tensor, weights: Tensor, generator: torch.Generator, count: int = CLUSTERS
) -> Clusters:
    """The best of several k-means of `(rows, frames, d)`, under `(rows, frames)` weights."""
    # Even steps through the weights vary less than a random draw.
    totals = weights.T.flatten().cumsum(0, dtype=torch.float64 if weights.is_cpu else None)
    ranks = (torch.arange(_DRAWN_BINS, device=weights.device).to(totals) + 0.5) / _DRAWN_BINS
    drawn = torch.searchsorted(totals, ranks).clamp(max=weights.numel() - 1)
    points = embeddings[drawn % len(weights), drawn // len(weights)]
    centroids = _spread_starts(points, count, generator)
    # Of equal centroids the first takes the points.
    preference = torch.arange(count, 0, -1, device=points.device).to(points)[:, None]
    for _ in range(_ITERATIONS):
        # All starts share each matrix product. With the points last, it needs no slow argmax.
        flat = centroids.flatten(0, 1)
        nearness = torch.addmm(flat.square().sum(1, keepdim=True), flat, points.T, beta=-0.5)
        nearness = nearness.unflatten(0, (_STARTS, count))
        nearest = nearness.ge_(nearness.amax(1, keepdim=True)).mul_(preference)
        shares = nearest.ge_(nearest.amax(1, keepdim=True))
        centroids = centroids_of(points, shares.flatten(0, 1).T).view_as(centroids)
    masses = shares.mean(2)
    best = (masses * centroids.square().sum(-1)).sum(-1).argmax(0, keepdim=True)
    return Clusters(centroids[best][0], masses[best][0])


def _spread_starts(points: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """k-means++ for all starts at once, `(starts, count, d)`."""
    luck = torch.rand(count, _STARTS, 1, generator=generator).to(points)
    distance, chosen = points.new_full((_STARTS, len(points)), 4.0), []
    for draw in luck:
        ranks = distance.cumsum(1)
        chosen.append(
            points[torch.searchsorted(ranks, draw * ranks[:, -1:])[:, 0].clamp(max=len(points) - 1)]
        )
        distance = distance.minimum((2 - 2 * chosen[-1] @ points.T).clamp(min=1e-9))
    return torch.stack(chosen, 1)


def voice_share(classes: Tensor | None, count: int) -> Tensor:
    """The probability of a voice in each of `count` sounds; one half where no class is known."""
    return (
        torch.full((count,), 0.5) if classes is None else classes[:, SOUND_CLASSES.index("voice")]
    )
