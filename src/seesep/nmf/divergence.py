"""The beta-divergence and the two halves of its gradient, on both execution paths.

Every multiplicative update is a ratio of the negative and the positive part of the gradient of
``D(V + e | WH + e)``. The offset ``e``, a tiny fraction of the mean of ``V``, keeps silence finite.
It acts as one more, constant, component, so the proofs of descent still hold.
"""

from __future__ import annotations

from collections.abc import Iterator

import torch
from torch import Tensor

from seesep.nmf.factors import negligible
from seesep.nmf.product import fastest_product

TILE_BYTES_PER_THREAD = 2**21  # a tile of the model then stays in the cache
MIN_TILE_ROWS = 64  # thinner matrix products lose more than the cache gains


def beta_divergence(data: Tensor, model: Tensor, beta: float = 1.0) -> Tensor:
    """Sum the beta-divergence of ``model`` from ``data`` over the last two axes.

    Args:
        data: Non-negative, ``(..., freq, frames)``; positive if ``beta <= 0``.
        model: Positive, broadcastable to ``data``.
        beta: 2 is half the squared Euclidean distance, 1 Kullback-Leibler, 0 Itakura-Saito.

    Returns:
        One value per item, ``(...)``.
    """
    if beta == 2:
        terms = (data - model).square() / 2
    elif beta == 1:
        ratio = (data / model).clamp_min(torch.finfo(data.dtype).tiny)
        terms = data * ratio.log() - data + model
    elif beta == 0:
        ratio = data / model
        terms = ratio - ratio.log() - 1
    else:
        terms = data**beta + (beta - 1) * model**beta - beta * data * model ** (beta - 1)
        terms = terms / (beta * (beta - 1))
    return terms.sum((-2, -1))


class DataTerm:
    """``D(V | WH)`` for one ``V`` of shape ``(batch, freq, frames)``, in differentiable steps."""

    def __init__(self, data: Tensor, beta: float) -> None:
        self.beta = beta
        mean = data.detach().mean((-2, -1), keepdim=True)
        self.offset = negligible(data.dtype) * torch.where(mean > 0, mean, 1.0)
        self.data = data.contiguous() + self.offset
        batch, bins, frames = data.shape
        self.tile_rows = bins
        if data.is_cpu:
            budget = TILE_BYTES_PER_THREAD * torch.get_num_threads()
            tiles = -(-batch * bins * frames * data.element_size() // budget)
            self.tile_rows = min(bins, max(MIN_TILE_ROWS, -(-bins // tiles)))
        self._tiles = self.data.split(self.tile_rows, 1)

    @torch.no_grad()
    def cost(self, patterns: Tensor, activations: Tensor) -> Tensor:
        """Return the divergence of each item, ``(batch,)``."""
        left, right = self._with_offset(patterns, activations)
        tiles = zip(self._tiles, left.split(self.tile_rows, 1), strict=True)
        return torch.stack([self._tile_cost(data, rows, right) for data, rows in tiles]).sum(0)

    def activation_parts(self, patterns: Tensor, activations: Tensor) -> tuple[Tensor, Tensor]:
        """Return the gradient's negative and positive parts, broadcastable to ``H``."""
        if self.beta == 2:
            left, right = self._with_offset(patterns, activations)
            return patterns.mT @ self.data, (patterns.mT @ left) @ right
        parts = self._sum_over_bins(patterns, activations)
        return parts[0], patterns.sum(-2).unsqueeze(-1) if self.beta == 1 else parts[1]

    def pattern_parts(self, patterns: Tensor, activations: Tensor) -> tuple[Tensor, Tensor]:
        """Return the gradient's negative and positive parts, broadcastable to ``W``."""
        if self.beta == 2:
            left, right = self._with_offset(patterns, activations)
            return (activations @ self.data.mT).mT, left @ (right @ activations.mT)
        parts = self._sum_over_frames(patterns, activations)
        return parts[0], activations.sum(-1).unsqueeze(-2) if self.beta == 1 else parts[1]

    def _with_offset(self, patterns: Tensor, activations: Tensor) -> tuple[Tensor, Tensor]:
        """Append the offset as a component, which saves a pass over the full-size model."""
        left = torch.cat([patterns, torch.ones_like(patterns[..., :1])], -1)
        right = torch.cat([activations, self.offset.expand_as(activations[:, :1])], -2)
        return left, right

    def _tile_cost(self, data: Tensor, left: Tensor, right: Tensor) -> Tensor:
        return beta_divergence(data, left @ right, self.beta)

    def _weights(self, patterns: Tensor, activations: Tensor) -> list[Tensor]:
        """Return ``V * model^(beta-2)`` and, unless it is all ones, ``model^(beta-1)``."""
        model = torch.bmm(*self._with_offset(patterns, activations))
        if self.beta == 1:
            return [self.data / model]
        positive = model ** (self.beta - 1)
        return [self.data / model * positive, positive]

    def _sum_over_bins(self, patterns: Tensor, activations: Tensor) -> list[Tensor]:
        return [patterns.mT @ weight for weight in self._weights(patterns, activations)]

    def _sum_over_frames(self, patterns: Tensor, activations: Tensor) -> list[Tensor]:
        return [(activations @ weight.mT).mT for weight in self._weights(patterns, activations)]


class InPlaceDataTerm(DataTerm):
    """The same sums without autograd, a few rows at a time, overwriting each tile of the model.

    The full-size model is never formed. Products put the components on the output's first axis,
    where BLAS runs at full speed even if their number is no multiple of the vector width.
    """

    def __init__(self, data: Tensor, beta: float) -> None:
        super().__init__(data, beta)
        self._multiply = fastest_product(self._tiles[0])

    def _tile_cost(self, data: Tensor, left: Tensor, right: Tensor) -> Tensor:
        model = self._multiply(left, right)
        if self.beta != 1:
            return beta_divergence(data, model, self.beta)
        return (data / model).log_().mul_(data).add_(model.sub_(data)).sum((-2, -1))

    def _tile_weights(self, patterns: Tensor, activations: Tensor) -> Iterator[list[Tensor]]:
        left, right = self._with_offset(patterns, activations)
        for data, rows in zip(self._tiles, left.split(self.tile_rows, 1), strict=True):
            model = self._multiply(rows, right)
            if self.beta == 1:
                yield [torch.div(data, model, out=model)]
            else:
                yield [(data / model).mul_(model.pow_(self.beta - 1)), model]

    def _sum_over_bins(self, patterns: Tensor, activations: Tensor) -> list[Tensor]:
        sums = [torch.zeros_like(activations) for _ in range(1 if self.beta == 1 else 2)]
        tiles = self._tile_weights(patterns, activations)
        for rows, weights in zip(patterns.split(self.tile_rows, 1), tiles, strict=True):
            for total, weight in zip(sums, weights, strict=True):
                total.add_(self._multiply(rows.mT, weight))
        return sums

    def _sum_over_frames(self, patterns: Tensor, activations: Tensor) -> list[Tensor]:
        tiles = [
            [self._multiply(activations, weight.mT).mT for weight in weights]
            for weights in self._tile_weights(patterns, activations)
        ]
        return [torch.cat(part, -2) for part in zip(*tiles, strict=True)]
