"""Soft motion-coupled NMF (Parekh et al., ICASSP 2017, eq. 4)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Unpack

import torch
from torch import Tensor
from torch.nn.functional import pad

from seesep.nmf.beta import KULLBACK_LEIBLER
from seesep.nmf.factors import Batch, divide, floor_of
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
class CoupledFactorisation(Factorisation):
    """``V ~ WH`` and ``H ~ scales[..., None] * motion``.

    Attributes:
        scales: The diagonal of ``S``, ``(..., components)``.
    """

    scales: Tensor


class SoftCoupledNMF(Solver):
    """Minimise ``KL(V | WH) + alpha |H - S Hm|_1 + beta sum (h[n] - h[n-1])^2``.

    There is one component for each row of the motion activations ``Hm``. The paper cites its
    updates without giving them. Ours each minimise exactly a bound that touches the cost, so the
    cost never rises. Two departures remove accidents of scale:

    - The columns of ``W`` sum to one. As printed, growing ``W`` and shrinking ``H`` would make the
      smoothness term vanish at no price.
    - ``V`` is divided by its mean column sum, as ``beta`` would otherwise depend on loudness. The
      costs refer to that ``V``; the factors returned refer to the ``V`` given.

    Args:
        coupling: ``alpha``. A tensor that requires a gradient gets one.
        smoothness: ``beta``, likewise.
        iterations: The most that are run.
        **loop: ``tolerance``, ``check_every`` and ``checkpoint``; see `Solver`.
    """

    def __init__(
        self,
        *,
        coupling: Weight = 10.0,
        smoothness: Weight = 0.3,
        iterations: int = 100,
        **loop: Unpack[LoopOptions],
    ) -> None:
        super().__init__(iterations=iterations, **loop)
        require_at_least(0, coupling=coupling, smoothness=smoothness)
        self.coupling = coupling
        self.smoothness = smoothness

    def forward(
        self,
        spectrogram: Tensor,
        motion: Tensor,
        *,
        patterns: Tensor | None = None,
        activations: Tensor | None = None,
        fix_patterns: bool = False,
        fix_activations: bool = False,
        seed: int = 0,
    ) -> CoupledFactorisation:
        """Factorise each item, drawing its activations towards its motion.

        Args:
            spectrogram: ``V``, non-negative, ``(..., freq, frames)``.
            motion: ``Hm``, non-negative and at any scale, ``(..., components, frames)``.
            patterns: Starting ``W``, ``(..., freq, components)``; random if omitted.
            activations: Starting ``H``, ``(..., components, frames)``; random if omitted.
            fix_patterns: Keep ``W`` as given, apart from making its columns sum to one.
            fix_activations: Keep ``H`` as given.
            seed: Of the random start, which all items share.
        """
        require_given("patterns", patterns, fixed=fix_patterns)
        require_given("activations", activations, fixed=fix_activations)
        batch = Batch(
            {
                "spectrogram": (spectrogram, "bins", "frames"),
                "motion": (motion, "components", "frames"),
                "patterns": (patterns, "bins", "components"),
                "activations": (activations, "components", "frames"),
            }
        )
        unrolled = needs_gradient(
            spectrogram, motion, patterns, activations, self.coupling, self.smoothness
        )
        v, m = batch.flatten(spectrogram), batch.flatten(motion)
        level = v.sum(-2, keepdim=True).mean(-1, keepdim=True)
        level = torch.where(level > 0, level, 1.0)
        term = data_term(v / level, KULLBACK_LEIBLER, unrolled=unrolled)
        generator = torch.Generator().manual_seed(seed)
        w, h = batch.start(
            term.data * level, patterns, activations, components=m.shape[-2], generator=generator
        )
        sums = w.sum(-2, keepdim=True)
        w, h = divide(w, sums), (h if fix_activations else h * sums.mT) / level
        s = divide(h.sum(-1, keepdim=True), m.sum(-1, keepdim=True))
        floor_w, floor_h = floor_of(w), floor_of(h)

        def step(state: State, _: int) -> State:
            w, h, s = state
            if not fix_activations:
                share = h * term.activation_parts(w, h)[0]
                h = self._follow_motion(h, share, s * m).clamp_min(floor_h)
            s = _weighted_median(divide(h, m), m)
            if not fix_activations:
                gain = self._gain(h, h * term.activation_parts(w, h)[0], s * m)
                h, s = h * gain, s * gain
            if not fix_patterns:
                share = w * term.pattern_parts(w, h)[0]
                total = share.sum(-2, keepdim=True)
                w = torch.where(total > 0, divide(share, total).clamp_min(floor_w), w)
            return w, h, s

        def cost(state: State) -> Tensor:
            w, h, s = state
            distance, roughness = self._penalties(h, s * m)
            return term.cost(w, h) + (distance + roughness).sum((-2, -1))

        (w, h, s), costs, done = self._iterate(step, cost, (w, h, s), unrolled=unrolled)
        w, h, s, costs = map(batch.restore, (w, h * level, (s * level).squeeze(-1), costs))
        return CoupledFactorisation(
            patterns=w, activations=h, scales=s, costs=costs, iterations=done
        )

    __call__: Callable[..., CoupledFactorisation]

    def _penalties(self, h: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        """Return the weighted coupling and smoothness terms of each row."""
        distance = (h - target).abs().sum(-1, keepdim=True)
        roughness = h.diff(dim=-1).square().sum(-1, keepdim=True)
        return self.coupling * distance, self.smoothness * roughness

    def _follow_motion(self, h: Tensor, share: Tensor, target: Tensor) -> Tensor:
        """Minimise Jensen's bound, ``h - share log h``, plus both penalties.

        Frames of one parity are independent given the others, so each half is solved exactly. The
        minimum is the target, unless a stationary point lies on its own side of that kink.
        """
        curvature = 2 * self.smoothness * _neighbour_sum(torch.ones_like(h))
        odd = torch.arange(h.shape[-1], device=h.device) % 2 == 1
        for half in (~odd, odd):
            slope = 1 - 2 * self.smoothness * _neighbour_sum(h)
            low = _minimiser(curvature, slope + self.coupling, share)
            high = _minimiser(curvature, slope - self.coupling, share)
            h = torch.where(half, torch.minimum(torch.maximum(target, low), high), h)
        return h

    def _gain(self, h: Tensor, share: Tensor, target: Tensor) -> Tensor:
        """Return the best common factor of each row and its scale.

        Under strong coupling ``h`` sits on its target, and neither can move without the other.
        """
        distance, roughness = self._penalties(h, target)
        total = h.sum(-1, keepdim=True)
        gain = _minimiser(2 * roughness, total + distance, share.sum(-1, keepdim=True))
        return torch.where(total > 0, gain, 1.0)


def _neighbour_sum(rows: Tensor) -> Tensor:
    padded = pad(rows, (1, 1))
    return padded[..., :-2] + padded[..., 2:]


def _minimiser(a: Tensor, b: Tensor, p: Tensor) -> Tensor:
    """Minimise ``a x^2 / 2 + b x - p log x`` over ``x >= 0``, free of cancellation."""
    root = (b.square() + 4 * a * p).clamp_min(torch.finfo(b.dtype).tiny).sqrt()
    return torch.where(b > 0, divide(2 * p, b.abs() + root), divide(root - b, 2 * a, math.inf))


def _weighted_median(values: Tensor, weights: Tensor) -> Tensor:
    """Return the ``x`` that minimises ``sum weights |values - x|`` along the last axis."""
    ordered, order = values.sort(dim=-1)
    running = weights.gather(-1, order).cumsum(-1)
    return ordered.gather(-1, (running < running[..., -1:] / 2).sum(-1, keepdim=True))
