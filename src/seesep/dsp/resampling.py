"""Moving signals from one clock to another."""

from math import gcd

import torch
from scipy.signal import resample_poly
from torch import Tensor


def resample(waveform: Tensor, from_hz: int, to_hz: int) -> Tensor:
    """Band-limited resampling of `(..., samples)`, to `ceil(samples * to_hz / from_hz)` samples.

    SciPy's polyphase filter stays small for rates with no common factor (44,101 Hz), where
    torchaudio's dense kernel takes gigabytes. No gradient passes.
    """
    if from_hz == to_hz:
        return waveform
    common = gcd(from_hz, to_hz)
    samples = waveform.detach().cpu().numpy()
    moved = resample_poly(
        samples, to_hz // common, from_hz // common, axis=-1, window=("kaiser", 8)
    )
    return torch.from_numpy(moved).to(waveform)


def interpolate(values: Tensor, known: Tensor, wanted: Tensor, *, dim: int = -1) -> Tensor:
    """Linear interpolation along `dim`, holding the first and last value beyond the ends.

    Args:
        values: Any shape, with `len(known)` entries along `dim`.
        known: Rising positions of those entries, in any unit.
        wanted: Positions to read at, in the same unit.
    """
    # Positions need float64, which Apple's GPUs do not have.
    known, wanted = (positions.cpu().double().contiguous() for positions in (known, wanted))
    above = torch.searchsorted(known, wanted).clamp(max=len(known) - 1)
    below = (above - 1).clamp(min=0)
    weight = ((wanted - known[below]) / (known[above] - known[below]).clamp(min=1e-12)).clamp(0, 1)
    shape = [1] * values.dim()
    shape[dim] = -1
    low, high = (values.index_select(dim, index.to(values.device)) for index in (below, above))
    return torch.lerp(low, high, weight.to(values.dtype).to(values.device).reshape(shape))
