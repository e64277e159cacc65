"""BSS Eval v3 (Vincent, Gribonval and Fevotte, 2006) and SI-SDR (Le Roux et al., 2019), in dB."""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import irfft, next_fast_len, rfft
from scipy.linalg import solve_triangular, toeplitz
from scipy.linalg.lapack import dpotrf
from torch import Tensor

LIMIT_DB = 100.0  # past this a ratio is rounding error, as in the SAR of the mixture itself
_SILENT_SHARE = 1e-4
_LOADINGS = (0.0, 1e-14, 1e-11, 1e-8)  # tried in turn, for references that repeat each other


class BssScores(NamedTuple):
    """Each is `(references, estimates)`: every estimate scored against every reference."""

    sdr: Tensor
    sir: Tensor
    sar: Tensor


def bss_eval(references: Tensor, estimates: Tensor, *, taps: int = 512) -> BssScores:
    """SDR, SIR and SAR with a time-invariant distortion filter, in float64 on the CPU.

    The three ratios need only the energies of two projections, so these come straight from the
    normal equations, and each system is factorised once for all estimates.

    Args:
        references: `(references, samples)`, none of them silent.
        estimates: `(estimates, samples)`, none of them silent.
        taps: The length of the filter that an estimate is forgiven.
    """
    count, size = len(references), next_fast_len(references.shape[-1] + taps, real=True)
    known, guessed = (_unit_spectra(sounds, size) for sounds in (references, estimates))
    # gram[i, a, j, b] is the product of reference i delayed by a and reference j delayed by b.
    gram = np.zeros((count, taps, count, taps))
    for i, j in combinations_with_replacement(range(count), 2):
        lags = irfft(known[i].conj() * known[j], size)
        gram[i, :, j] = toeplitz(lags[:taps], np.r_[lags[0], lags[:-taps:-1]])
    cross = np.stack([irfft(one.conj() * guessed, size)[:, :taps].T for one in known])
    joint = _whitened(gram.reshape(count * taps, -1), cross.reshape(count * taps, -1))
    # The first reference's own system is the leading block of the joint one.
    own = [joint[:taps], *(_whitened(gram[at, :, at], cross[at]) for at in range(1, count))]
    target = torch.from_numpy(np.square(own).sum(1)).to(references.device)
    sources = torch.from_numpy(np.square(joint).sum(0)).to(references.device)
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


def audible(sources: Tensor) -> Tensor:
    """Which of `(..., sources, samples)` are within 40 dB of their mixture, `(..., sources)`.

    A solo in a rest still has its noise floor. Its partners would be scored as if they played
    alone, against a mixture that is already perfect.
    """
    mixture = sources.sum(-2, keepdim=True).square().sum(-1)
    return (sources.square().sum(-1) > _SILENT_SHARE * mixture) & (mixture > 0)


def _unit_spectra(sounds: Tensor, size: int) -> np.ndarray:
    values = sounds.detach().cpu().double().numpy()
    return rfft(values / np.linalg.norm(values, axis=-1, keepdims=True), size)


def _whitened(gram: np.ndarray, cross: np.ndarray) -> np.ndarray:
    """Projections in an orthonormal basis. Only the upper triangle of `gram` is read."""
    for loading in _LOADINGS:
        loaded = gram.copy()
        loaded.flat[:: len(gram) + 1] += loading
        factor, failed = dpotrf(loaded.T, lower=True, clean=False, overwrite_a=True)
        if not failed:
            break
    return solve_triangular(factor, cross, lower=True, check_finite=False)


def _decibels(wanted: Tensor, unwanted: Tensor) -> Tensor:
    ratio = wanted.clamp(min=1e-30) / unwanted.clamp(min=1e-30)
    return (10 * ratio.log10()).clamp(-LIMIT_DB, LIMIT_DB)
