"""Non-negative matrix factorisation under a beta-divergence."""

from __future__ import annotations

from collections.abc import Callable
from typing import Unpack

import torch
from torch import Tensor

from seesep.nmf.factors import Batch, divide, floor_of
from seesep.nmf.solver import (
    Factorisation,
    LoopOptions,
    Solver,
    State,
    data_term,
    needs_gradient,
    require_at_least,
    require_given,
)

EUCLIDEAN, KULLBACK_LEIBLER, ITAKURA_SAITO = 2.0, 1.0, 0.0
MAX_MOMENTUM = 0.93
MAX_EXTRAPOLATED_RATIO = 4.0


class BetaNMF(Solver):
    """Minimise ``D_beta(V | WH)`` by the majorise-minimise updates of Fevotte and Idier (2011).

    An iteration updates ``H``, then ``W``. The cost never rises, and zeros in a given factor stay.

    Args:
        components: ``K``.
        beta: 2 for Euclidean, 1 for Kullback-Leibler, 0 for Itakura-Saito, or any other from 0 up.
        iterations: The most that are run.
        extrapolate: Start each update from a point further along the factor's last move. This
            needs far fewer iterations, but gives up the guarantee that every one descends.
        **loop: ``tolerance``, ``check_every`` and ``checkpoint``; see `Solver`.

    Example:
        >>> fit = BetaNMF(3, iterations=20)(torch.ones(2, 16, 40))
        >>> fit.patterns.shape, fit.activations.shape, fit.costs.shape
        (torch.Size([2, 16, 3]), torch.Size([2, 3, 40]), torch.Size([2, 3]))
    """

    def __init__(
        self,
        components: int,
        *,
        beta: float = KULLBACK_LEIBLER,
        iterations: int = 200,
        extrapolate: bool = False,
        **loop: Unpack[LoopOptions],
    ) -> None:
        super().__init__(iterations=iterations, **loop)
        require_at_least(1, components=components)
        require_at_least(0, beta=beta)
        self.components = components
        self.beta = beta
        self.extrapolate = extrapolate

    def forward(
        self,
        spectrogram: Tensor,
        *,
        patterns: Tensor | None = None,
        activations: Tensor | None = None,
        fix_patterns: bool = False,
        fix_activations: bool = False,
        seed: int = 0,
    ) -> Factorisation:
        """Factorise each item.

        Args:
            spectrogram: ``V``, non-negative, ``(..., freq, frames)``.
            patterns: Starting ``W``, ``(..., freq, components)``; random if omitted.
            activations: Starting ``H``, ``(..., components, frames)``; random if omitted.
            fix_patterns: Keep ``W`` as given.
            fix_activations: Keep ``H`` as given.
            seed: Of the random start, which all items share.
        """
        require_given("patterns", patterns, fixed=fix_patterns)
        require_given("activations", activations, fixed=fix_activations)
        batch = Batch(
            {
                "spectrogram": (spectrogram, "bins", "frames"),
                "patterns": (patterns, "bins", "components"),
                "activations": (activations, "components", "frames"),
            },
            components=self.components,
        )
        unrolled = needs_gradient(spectrogram, patterns, activations)
        term = data_term(batch.flatten(spectrogram), self.beta, unrolled=unrolled)
        generator = torch.Generator().manual_seed(seed)
        start = batch.start(
            term.data, patterns, activations, components=self.components, generator=generator
        )
        floor_w, floor_h = map(floor_of, start)

        def step(state: State, iteration: int) -> State:
            w, h, last_w, last_h = state
            if not fix_activations:
                ahead = self._ahead(h, last_h, iteration)
                last_h, h = h, self._update(ahead, term.activation_parts(w, ahead), floor_h)
            if not fix_patterns:
                ahead = self._ahead(w, last_w, iteration)
                last_w, w = w, self._update(ahead, term.pattern_parts(ahead, h), floor_w)
            return w, h, last_w, last_h

        (w, h, *_), costs, done = self._iterate(
            step, lambda state: term.cost(*state[:2]), start + start, unrolled=unrolled
        )
        w, h, costs = map(batch.restore, (w, h, costs))
        return Factorisation(patterns=w, activations=h, costs=costs, iterations=done)

    __call__: Callable[..., Factorisation]

    def _update(self, factor: Tensor, parts: tuple[Tensor, Tensor], floor: Tensor) -> Tensor:
        ratio = divide(*parts, otherwise=1.0)
        if not 1 <= self.beta <= 2:  # outside this range only a damped step is sure to descend
            ratio = ratio ** (1 / (2 - self.beta) if self.beta < 1 else 1 / (self.beta - 1))
        return (factor * ratio).clamp_min(floor)

    def _ahead(self, factor: Tensor, last: Tensor, iteration: int) -> Tensor:
        """Extrapolate the logarithm by Nesterov's schedule, so entries stay positive."""
        if not self.extrapolate:
            return factor
        move = divide(factor, last, 1.0).clamp(1 / MAX_EXTRAPOLATED_RATIO, MAX_EXTRAPOLATED_RATIO)
        return factor * (move.log() * min(MAX_MOMENTUM, iteration / (iteration + 3))).exp()
