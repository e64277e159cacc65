"""BSS Eval v3 (Vincent, Gribonval and Fevotte, 2006) and SI-SDR (Le Roux et al., 2019), in dB."""

from typing import NamedTuple

import torch
from scipy.fft import next_fast_len
from torch import Tensor

LIMIT_DB = 100.0  # past this a ratio is rounding error, as in the SAR of the mixture itself
_LOADINGS = (0.0, 1e-14, 1e-11, 1e-8)  # tried in turn, for references that repeat each other


class BssScores(NamedTuple):
    """Each is `(references, estimates)`: every estimate scored against every reference."""

    sdr: Tensor
    sir: Tensor
    sar: Tensor


def bss_eval(references: Tensor, estimates: Tensor, *, taps: int = 512) -> BssScores:
    """SDR, SIR and SAR with a time-invariant distortion filter, in float64.

    The three ratios need only the energies of two projections, so these come straight from the
    normal equations, and each system is factorised once for all estimates.

    Args:
        references: `(references, samples)`, none of them silent.
        estimates: `(estimates, samples)`, none of them silent.
        taps: The length of the filter that an estimate is forgiven.
    """
    references, estimates = (
        x.double() / x.double().norm(dim=-1, keepdim=True) for x in (references, estimates)
    )
    count, size = len(references), next_fast_len(references.shape[-1] + 2 * taps, real=True)
    known, guessed = torch.fft.rfft(references, size), torch.fft.rfft(estimates, size)
    own = torch.fft.irfft(known.conj()[:, None] * known, size)
    lags = torch.cat([own[..., 1 - taps :], own[..., :taps]], -1)
    gram = lags.unfold(-1, taps, 1).flip(-1)  # [i, j, a, b] = <s_i delayed by a, s_j delayed by b>
    cross = torch.stack([torch.fft.irfft(one.conj() * guessed, size)[:, :taps].T for one in known])
    target = torch.stack([_projected_energy(gram[at, at], cross[at]) for at in range(count)])
    sources = _projected_energy(gram.transpose(1, 2).reshape(count * taps, -1), cross.flatten(0, 1))
    return BssScores(
        _decibels(target, 1 - target),
        _decibels(target, sources - target),
        _decibels(sources, 1 - sources).expand_as(target),
    )


def si_sdr(references: Tensor, estimates: Tensor) -> Tensor:
    """The scale-invariant SDR of `(..., samples)`, with no mean removed."""
    scale = (references * estimates).sum(-1, keepdim=True) / (
        references.square().sum(-1, keepdim=True) + 1e-30
    )
    target = scale * references
    return _decibels(target.square().sum(-1), (estimates - target).square().sum(-1))


def _projected_energy(gram: Tensor, cross: Tensor) -> Tensor:
    identity = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
    for loading in _LOADINGS:
        factor, failed = torch.linalg.cholesky_ex(gram + loading * identity)
        if not failed:
            break
    return torch.linalg.solve_triangular(factor, cross, upper=False).square().sum(0)


def _decibels(wanted: Tensor, unwanted: Tensor) -> Tensor:
    ratio = wanted.clamp(min=1e-30) / unwanted.clamp(min=1e-30)
    return (10 * ratio.log10()).clamp(-LIMIT_DB, LIMIT_DB)
