"""Splits a stretch of sound into a few atoms, each of which the ear takes for one source's."""

from dataclasses import dataclass

import torch
from torch import Tensor

from seesep.nets.ear import centres_of, closeness

ATOMS = 8
_DRAWN_BINS, _STARTS, _ITERATIONS = 3000, 24, 15


@dataclass(frozen=True)
class Atoms:
    """Clusters of the ear's vectors.

    Attributes:
        centres: `(atoms, d)`.
        masses: Each one's share of the weight of the bins, `(atoms,)`.
    """

    centres: Tensor
    masses: Tensor

    def masks(self, vectors: Tensor) -> Tensor:
        """`(rows, frames, d)` to soft masks `(atoms, rows, frames)` that sum to 1."""
        return (
            closeness(vectors.flatten(0, 1), self.centres)
            .softmax(-1)
            .T.unflatten(1, vectors.shape[:2])
        )

    def sums(self, members: Tensor) -> tuple[Tensor, Tensor]:
        """The weighted sum of vectors `(..., d)` and the mass `(...)` of `(..., atoms)` sets."""
        return members @ (self.masses[:, None] * self.centres), members @ self.masses

    def scatter(self, shares: Tensor) -> Tensor:
        """How unlike each other the atoms of `(sources, atoms)` shares are, `(sources,)`."""
        total, mass = self.sums(shares)
        mass = mass.clamp(min=1e-9)
        within = shares @ (self.masses * self.centres.square().sum(-1)) / mass
        return (within - (total / mass[:, None]).square().sum(-1)).clamp(min=0)


def find_atoms(
    vectors: Tensor, weights: Tensor, generator: torch.Generator, count: int = ATOMS
) -> Atoms:
    """The best of several k-means of `(rows, frames, d)`, under `(rows, frames)` weights."""
    ranks = (torch.arange(_DRAWN_BINS).double() + 0.5) / _DRAWN_BINS
    # Even steps through the weights vary less than a random draw.
    drawn = torch.searchsorted(weights.T.flatten().cpu().double().cumsum(0), ranks).to(
        weights.device
    )
    points = vectors.transpose(0, 1).flatten(0, 1)[drawn.clamp(max=weights.numel() - 1)]
    centres = _spread_starts(points, count, generator)
    for _ in range(_ITERATIONS):
        nearest = closeness(points, centres).argmax(-1)
        shares = torch.nn.functional.one_hot(nearest, count).to(points.dtype)
        centres = centres_of(points, shares)
    masses = shares.mean(1)
    best = (masses * centres.square().sum(-1)).sum(-1).argmax()
    return Atoms(centres[best], masses[best])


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
