"""Moving signals from one clock to another."""

from math import gcd

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad


def resample(waveform: Tensor, from_hz: int, to_hz: int) -> Tensor:
    """Band-limited resampling of `(..., samples)`, to `ceil(samples * to_hz / from_hz)` samples.

    SciPy's polyphase filter stays small for rates with no common factor (44,101 Hz), where
    torchaudio's dense kernel takes gigabytes. No gradient passes.
    """
    if from_hz == to_hz:
        return waveform
    from scipy.signal import resample_poly  # a slow import; the picture is read in the meantime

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


def resample_motion(values: np.ndarray, times_s: np.ndarray, new_times_s: np.ndarray) -> np.ndarray:
    """`interpolate` for `(..., frames)` arrays of motion, in float32. Clocks may be uneven.

    On a slower clock each new frame is the mean over its own span, so fast motion does not alias.
    """
    signals, known, wanted = (
        torch.tensor(np.asarray(one), dtype=torch.float64) for one in (values, times_s, new_times_s)
    )
    if len(known) == 0:
        return np.zeros((*signals.shape[:-1], len(wanted)), np.float32)
    if min(len(known), len(wanted)) > 1:
        old_step_s, step_s = (float(np.median(np.diff(one))) for one in (times_s, new_times_s))
        if step_s > 1.5 * old_step_s:
            return _span_means(signals, known, wanted, step_s).float().numpy()
    return interpolate(signals, known, wanted).float().numpy()


def _span_means(values: Tensor, times_s: Tensor, centres_s: Tensor, span_s: float) -> Tensor:
    starts_s, stops_s = centres_s - span_s / 2, centres_s + span_s / 2
    before_s, after_s = starts_s[:1].minimum(times_s[:1]), stops_s[-1:].maximum(times_s[-1:])
    knots_s = torch.cat([before_s - 1, times_s, after_s + 1])
    held = torch.cat([values[..., :1], values, values[..., -1:]], -1)
    areas = pad(torch.cumulative_trapezoid(held, knots_s), (1, 0))
    return (interpolate(areas, knots_s, stops_s) - interpolate(areas, knots_s, starts_s)) / span_s
