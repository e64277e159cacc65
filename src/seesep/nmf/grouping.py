"""Deciding which source each component belongs to, and the masks that follow."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, normalize, one_hot
from torchaudio.functional import melscale_fbanks

from seesep.dsp import ratio_masks
from seesep.nmf.beta import EUCLIDEAN, BetaNMF
from seesep.nmf.factors import divide

MEL_RANGE = 1e4  # of power, that the logarithm spreads out
MEL_ITERATIONS = 100
MEL_RESTARTS = 10
GROUP_BANDS, GROUP_STARTS, GROUP_ITERATIONS = 24, 24, 8
PEAK_WIDTH_HZ, ABRUPT_FRAMES, DETAIL_WEIGHT = 125.0, 9, 3.0
SINKHORN_ITERATIONS = 8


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


def sound_groups(
    patterns: Tensor, activations: Tensor, count: int, *, rate_hz: int, seed: int
) -> Tensor:
    """Group `(freq, components)` patterns that are alike, into `(components, count)` shares.

    It is a k-means on a component's mel envelope, how peaked its spectrum is and how abruptly it
    comes and goes. Not in the papers.
    """
    w, h = (
        divide(one, one.sum(-1, keepdim=True)).detach().float().cpu()
        for one in (patterns.T, activations)
    )
    mel = w @ mel_filters(w.shape[1], rate_hz)
    bin_hz = rate_hz / 2 / (w.shape[1] - 1)
    widths = (2 * round(PEAK_WIDTH_HZ / 2 / bin_hz) + 1, ABRUPT_FRAMES)
    detail = [
        DETAIL_WEIGHT * (one - avg_pool1d(one, width, 1, width // 2)).abs().sum(1, keepdim=True)
        for one, width in zip((w, h), widths, strict=True)
    ]
    points = torch.cat([envelope_features(mel), *detail], 1)
    masses = (patterns.norm(dim=0) * activations.sum(1)).detach().sqrt().float().cpu()
    return one_hot(k_means(points, masses, count, seed).argmin(1), count).to(patterns)


def mel_filters(bins: int, rate_hz: int) -> Tensor:
    """`(bins, bands)` up to 8 kHz, for `envelope_features`."""
    return melscale_fbanks(bins, 0.0, min(rate_hz / 2, 8000), GROUP_BANDS, rate_hz)


def envelope_features(mel: Tensor, weight: float = 1.0) -> Tensor:
    """The shape of `(sounds, bands)` magnitudes: their roots times `weight`, and their logs."""
    levels = (divide(mel, mel.amax(1, keepdim=True)) + 0.01).log()
    roots = divide(mel, mel.sum(1, keepdim=True)).sqrt()
    return torch.cat([weight * roots, normalize(levels - levels.mean(1, keepdim=True))], 1)


def k_means(points: Tensor, masses: Tensor, count: int, seed: int) -> Tensor:
    """The squared distances `(points, count)` to the centres of the best of several starts."""
    draws = torch.rand(GROUP_STARTS, len(points), generator=torch.Generator().manual_seed(seed))
    by_mass = (draws.log() / (masses + 1e-30)).argsort(dim=1, descending=True)
    centres = points[by_mass[:, torch.arange(count) % len(points)]]
    for _ in range(GROUP_ITERATIONS):
        distances = torch.cdist(points.expand(len(centres), -1, -1), centres).square()
        weights = (one_hot(distances.argmin(-1), count) * masses[:, None]).mT
        centres = divide(weights @ points, weights.sum(-1, keepdim=True))
    return distances[(distances.amin(-1) @ masses).argmin()]


def pooled_shares(strengths: Tensor, groups: Tensor, sharpness: float | Tensor) -> Tensor:
    """Each source's share of each component, when the components of a group vote together.

    The shares of groups in sources are scaled to sum to one both ways (Sinkhorn), so a player who
    shows nothing gets the sound that no other claims.

    Args:
        strengths: Of each component's tie to each source, `(components, sources)`.
        groups: `(components, sources)`.
        sharpness: The power to which the groups' votes are raised.
    """
    votes = groups.T @ strengths
    logs = sharpness * (divide(votes, votes.sum(0, keepdim=True)) + 1e-3).log()
    for _ in range(SINKHORN_ITERATIONS):
        logs = logs.log_softmax(0).log_softmax(1)
    return groups @ logs.exp()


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
