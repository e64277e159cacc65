"""Deciding which source each component belongs to, and the masks that follow."""

import torch
from torch import Tensor
from torch.nn.functional import normalize
from torchaudio.functional import melscale_fbanks

from seesep.dsp import ratio_masks
from seesep.nmf.beta import EUCLIDEAN, BetaNMF
from seesep.nmf.factors import divide

MEL_RANGE = 1e4  # of power, that the logarithm spreads out
MEL_ITERATIONS = 100
MEL_RESTARTS = 10


def likeness(activations: Tensor, motion: Tensor) -> Tensor:
    """The cosine of each activation with each row of motion, `(..., components, rows)`."""
    tiny = torch.finfo(activations.dtype).tiny
    return normalize(activations, dim=-1, eps=tiny) @ normalize(motion, dim=-1, eps=tiny).mT


def winners(scores: Tensor, tie_break: Tensor | None = None) -> Tensor:
    """One vote per row for its highest column. A tie that `tie_break` leaves splits the vote."""
    best = scores == scores.amax(-1, keepdim=True)
    if tie_break is not None:
        return winners(tie_break.masked_fill(~best, -torch.inf))
    return best.to(scores.dtype) / best.sum(-1, keepdim=True)


def soft_winners(scores: Tensor, sharpness: float) -> Tensor:
    """Votes in proportion to `scores ** sharpness`: a differentiable stand-in for `winners`."""
    return (sharpness * scores.clamp_min(torch.finfo(scores.dtype).tiny ** 0.5).log()).softmax(-1)


def source_masks(patterns: Tensor, activations: Tensor, shares: Tensor) -> Tensor:
    """The soft masks `Wj Hj / WH`, `(..., sources, freq, frames)`. They sum to one.

    Args:
        patterns: `(..., freq, components)`.
        activations: `(..., components, frames)`.
        shares: Each source's share of each component, `(..., components, sources)`.
    """
    owned = shares.mT.unsqueeze(-1) * activations.unsqueeze(-3)
    return ratio_masks(patterns.unsqueeze(-3) @ owned)


def mel_timbres(patterns: Tensor, activations: Tensor, *, rate_hz: int, bands: int) -> Tensor:
    """The log mel power of each pattern, `(bands, components)` (Spiertz and Gnann 2009).

    The logarithm turns a note times its instrument's filter into a sum, which NMF can take apart.
    Each pattern is first given the norm that it would have if its activation had the same.
    """
    power = patterns.square() * divide(activations.norm(dim=-1), patterns.norm(dim=-2))
    filters = melscale_fbanks(len(patterns), 0.0, rate_hz / 2, bands, rate_hz, norm="slaney")
    mel = filters.to(power).T @ power
    return (MEL_RANGE * divide(mel, mel.amax())).log1p()


def group_by_timbre(timbres: Tensor, count: int, *, seed: int = 0) -> Tensor:
    """Cluster `(bands, components)` by an NMF of rank `count`, into `(components, count)` shares.

    A start that leaves a group empty is replaced by another, a few times at most.
    """
    solver = BetaNMF(count, beta=EUCLIDEAN, iterations=MEL_ITERATIONS, check_every=MEL_ITERATIONS)
    for restart in range(MEL_RESTARTS):
        fit = solver(timbres, seed=seed * MEL_RESTARTS + restart)
        shares = winners(fit.activations.T * fit.patterns.sum(0))
        if shares.any(0).all():
            break
    return shares
