"""Joint NMF and sparse NNLS (Parekh et al., WASPAA 2017, eq. 6 and Algorithm 1)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Unpack

import torch
from torch import Tensor

from seesep.nmf.beta import KULLBACK_LEIBLER
from seesep.nmf.factors import Batch, divide, floor_of
from seesep.nmf.nnls import link_floor, misfit, update_links
from seesep.nmf.solver import (
    Factorisation,
    LoopOptions,
    Solver,
    State,
    Weight,
    data_term,
    needs_gradient,
    require_at_least,
    require_given,
)


@dataclass(frozen=True, kw_only=True)
class JointFactorisation(Factorisation):
    """``V ~ WH`` and ``motion ~ links.mT @ H``.

    Attributes:
        links: ``A``, ``(..., components, clusters)``.
    """

    links: Tensor


class JointNMF(Solver):
    """Minimise ``KL(V | WH) + lambda/2 |M - H'A|^2 + mu |A|_1`` with unit-norm columns of ``W``.

    The updates are Algorithm 1 as printed. They belong to the cost with ``lambda / 2``, not to the
    printed one with ``lambda``, so that is the cost recorded. The update of ``W`` is a heuristic:
    it descends in practice, without proof. The best weights depend on the levels of ``V`` and
    ``M``, which are left to the caller.

    Args:
        components: ``K``.
        coupling: ``lambda``. A tensor that requires a gradient gets one.
        sparsity: ``mu``, likewise.
        iterations: The most that are run.
        **loop: ``tolerance``, ``check_every`` and ``checkpoint``; see `Solver`.
    """

    def __init__(
        self,
        components: int,
        *,
        coupling: Weight = 0.01,
        sparsity: Weight = 0.1,
        iterations: int = 200,
        **loop: Unpack[LoopOptions],
    ) -> None:
        super().__init__(iterations=iterations, **loop)
        require_at_least(1, components=components)
        require_at_least(0, coupling=coupling, sparsity=sparsity)
        self.components = components
        self.coupling = coupling
        self.sparsity = sparsity

    def forward(
        self,
        spectrogram: Tensor,
        motion: Tensor,
        *,
        patterns: Tensor | None = None,
        activations: Tensor | None = None,
        links: Tensor | None = None,
        fix_patterns: bool = False,
        fix_activations: bool = False,
        seed: int = 0,
    ) -> JointFactorisation:
        """Factorise each item along with its motion.

        Args:
            spectrogram: ``V``, non-negative, ``(..., freq, frames)``.
            motion: The paper's ``M`` transposed, non-negative, ``(..., clusters, frames)``.
            patterns: Starting ``W``, ``(..., freq, components)``; random if omitted.
            activations: Starting ``H``, ``(..., components, frames)``; random if omitted.
            links: Starting ``A``, ``(..., components, clusters)``; random if omitted.
            fix_patterns: Keep ``W`` as given, apart from normalising its columns.
            fix_activations: Keep ``H`` as given.
            seed: Of the random start, which all items share.
        """
        require_given("patterns", patterns, fixed=fix_patterns)
        require_given("activations", activations, fixed=fix_activations)
        batch = Batch(
            {
                "spectrogram": (spectrogram, "bins", "frames"),
                "motion": (motion, "clusters", "frames"),
                "patterns": (patterns, "bins", "components"),
                "activations": (activations, "components", "frames"),
                "links": (links, "components", "clusters"),
            },
            components=self.components,
        )
        coupling, sparsity = self.coupling, self.sparsity
        unrolled = needs_gradient(
            spectrogram, motion, patterns, activations, links, coupling, sparsity
        )
        term = data_term(batch.flatten(spectrogram), KULLBACK_LEIBLER, unrolled=unrolled)
        m = batch.flatten(motion)
        generator = torch.Generator().manual_seed(seed)
        w, h = batch.start(
            term.data, patterns, activations, components=self.components, generator=generator
        )
        norms = _column_norms(w)
        w, h = divide(w, norms), h if fix_activations else h * norms.mT  # lines 3 and 5
        if links is None:
            # Predicting motion far too large, the first update of H would undo a good start.
            a = batch.random(self.components, m.shape[-2], generator)
            a = a * divide(m.mean((-2, -1), keepdim=True), (a.mT @ h).mean((-2, -1), keepdim=True))
        else:
            a = batch.flatten(links)
            a = a if fix_activations else divide(a, norms.mT)  # line 4
        floor_w, floor_h, floor_a = floor_of(w), floor_of(h), link_floor(a)

        def step(state: State, _: int) -> State:
            w, h, a = state
            if not fix_activations:  # line 8
                negative, positive = term.activation_parts(w, h)
                negative = negative + coupling * (a @ m)
                positive = positive + coupling * (a @ (a.mT @ h))
                h = (h * divide(negative, positive, 1.0)).clamp_min(floor_h)
            if not fix_patterns:  # lines 10 and 11
                negative, positive = term.pattern_parts(w, h)
                grow = negative + w * (w * positive).sum(-2, keepdim=True)
                shrink = positive + w * (w * negative).sum(-2, keepdim=True)
                w = (w * divide(grow, shrink, 1.0)).clamp_min(floor_w)
                w = divide(w, _column_norms(w))
            correlation, gram = coupling * (h @ m.mT), coupling * (h @ h.mT)
            return w, h, update_links(a, correlation, gram, sparsity, floor_a)  # line 13

        def cost(state: State) -> Tensor:
            w, h, a = state
            return term.cost(w, h) + coupling * misfit(h, a, m) + sparsity * a.sum((-2, -1))

        state, costs, done = self._iterate(step, cost, (w, h, a), unrolled=unrolled)
        w, h, a, costs = map(batch.restore, (*state, costs))
        return JointFactorisation(patterns=w, activations=h, links=a, costs=costs, iterations=done)

    __call__: Callable[..., JointFactorisation]


def _column_norms(patterns: Tensor) -> Tensor:
    norms: Tensor = torch.linalg.vector_norm(patterns, dim=-2, keepdim=True)
    return norms
