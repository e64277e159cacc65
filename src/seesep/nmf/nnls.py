"""Non-negative least squares from activations to motion (Parekh et al., WASPAA 2017, eq. 3-4)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Unpack

import torch
from torch import Tensor

from seesep.nmf.factors import Batch, divide, floor_of
from seesep.nmf.solver import (
    Fit,
    LoopOptions,
    Solver,
    State,
    Weight,
    needs_gradient,
    require_at_least,
)


@dataclass(frozen=True, kw_only=True)
class Regression(Fit):
    """``motion ~ links.mT @ activations``.

    Attributes:
        links: ``A``, ``(..., components, clusters)``.
    """

    links: Tensor


class SparseNNLS(Solver):
    """Minimise ``|M - H'A|^2 / 2 + mu |A|_1`` over ``A >= 0``, with ``H`` fixed (eq. 4).

    Two details follow the sparse NMF routine of Le Roux et al. (2015) that the paper ran, and not
    the printed equation: the factor of one half, and rows of ``H`` scaled to unit norm, without
    which the penalty would weigh a component by its arbitrary scale.

    Args:
        sparsity: ``mu``. A tensor that requires a gradient gets one.
        normalise: Solve for unit-norm rows of ``H``. The links returned refer to ``H`` as given.
        iterations: The most that are run.
        **loop: ``tolerance``, ``check_every`` and ``checkpoint``; see `Solver`.
    """

    def __init__(
        self,
        sparsity: Weight = 5.0,
        *,
        normalise: bool = True,
        iterations: int = 200,
        **loop: Unpack[LoopOptions],
    ) -> None:
        super().__init__(iterations=iterations, **loop)
        require_at_least(0, sparsity=sparsity)
        self.sparsity = sparsity
        self.normalise = normalise

    def forward(
        self, activations: Tensor, motion: Tensor, *, links: Tensor | None = None, seed: int = 0
    ) -> Regression:
        """Explain each cluster's speed as a sum of activations.

        Args:
            activations: ``H``, non-negative, ``(..., components, frames)``.
            motion: The paper's ``M`` transposed, non-negative, ``(..., clusters, frames)``.
            links: Starting ``A``, ``(..., components, clusters)``; random if omitted.
            seed: Of the random start, which all items share.
        """
        batch = Batch(
            {
                "activations": (activations, "components", "frames"),
                "motion": (motion, "clusters", "frames"),
                "links": (links, "components", "clusters"),
            }
        )
        unrolled = needs_gradient(activations, motion, links, self.sparsity)
        h, m = batch.flatten(activations), batch.flatten(motion)
        norms = torch.linalg.vector_norm(h, dim=-1, keepdim=True)
        norms = norms if self.normalise else torch.ones_like(norms)
        h = divide(h, norms)
        gram, correlation = h @ h.mT, h @ m.mT
        if links is None:
            start = batch.random(h.shape[-2], m.shape[-2], torch.Generator().manual_seed(seed))
        else:
            start = batch.flatten(links) * norms
        floor = link_floor(start)

        def step(state: State, _: int) -> State:
            return (update_links(state[0], correlation, gram, self.sparsity, floor),)

        def cost(state: State) -> Tensor:
            return misfit(h, state[0], m) + self.sparsity * state[0].sum((-2, -1))

        (a,), costs, done = self._iterate(step, cost, (start,), unrolled=unrolled)
        a, costs = map(batch.restore, (divide(a, norms), costs))
        return Regression(links=a, costs=costs, iterations=done)

    __call__: Callable[..., Regression]


class NNLS(SparseNNLS):
    """Minimise ``|M - H'A|^2 / 2`` over ``A >= 0`` (eq. 3): `SparseNNLS` with no penalty."""

    def __init__(self, *, iterations: int = 200, **loop: Unpack[LoopOptions]) -> None:
        super().__init__(0.0, iterations=iterations, **loop)


def misfit(activations: Tensor, links: Tensor, motion: Tensor) -> Tensor:
    """Return half the squared error of the motion that the activations predict."""
    return (motion - links.mT @ activations).square().sum((-2, -1)) / 2


def link_floor(links: Tensor) -> Tensor:
    """Return a very low floor: how fast a component's links vanish still ranks its clusters."""
    return floor_of(links, torch.finfo(links.dtype).tiny ** 0.5)


def update_links(
    links: Tensor, correlation: Tensor, gram: Tensor, sparsity: Weight, floor: Tensor
) -> Tensor:
    """Apply ``A <- A * HM / (HH'A + mu)``."""
    return (divide(links, gram @ links + sparsity) * correlation).clamp_min(floor)
