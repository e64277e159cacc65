"""The one masking path: from time-frequency masks to waveforms."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from seesep.dsp.resampling import interpolate
from seesep.dsp.stft import Stft

_EDGE_BAND = (0.70, 0.90)  # of the analysis band; above it a resampler's roll-off begins


def ratio_masks(parts: Tensor, *, power: float = 1.0) -> Tensor:
    """Each part's share of the whole, `(..., sources, freq, frames)`. Empty bins split evenly."""
    weights = (parts if power == 1 else parts**power) + torch.finfo(parts.dtype).tiny ** 0.5
    return weights / weights.sum(-3, keepdim=True)


def apply_masks(waveform: Tensor, rate_hz: int, masks: Tensor, stft: Stft) -> Tensor:
    """Filter a waveform with masks that may have been computed at another sample rate.

    The masks are read onto a transform with the same window in seconds at the waveform's own rate.
    Above their bandwidth each frame takes its mask's energy-weighted mean over the top of the band,
    so that a source keeps its treble. Masks that sum to one give stems that sum to the input.

    Args:
        waveform: `(channels, samples)`; every channel gets the same masks.
        rate_hz: The waveform's rate.
        masks: `(sources, freq, frames)` on the grid of `stft`, from the waveform's first sample.
            Complex ones also move the phase.
        stft: The transform that the masks belong to.

    Returns:
        `(sources, channels, samples)`.
    """
    native, samples = stft.at_rate(rate_hz), waveform.shape[-1]
    # One more hop keeps the last samples under the middle of a window, where the inverse is stable.
    spectrum = native(pad(waveform, (0, native.hop_samples)))
    frames, masks = spectrum.shape[-1], masks.to(spectrum if masks.is_complex() else waveform)
    stems = waveform.new_empty(len(masks), *waveform.shape)
    for index, mask in enumerate(masks):
        mask = interpolate(mask, stft.times_s(mask.shape[-1]), native.times_s(frames))
        if native != stft:
            mask = _on_native_bins(mask, stft, native, spectrum)
        stems[index] = native.inverse(spectrum * mask, samples)
    return stems


def _on_native_bins(mask: Tensor, stft: Stft, native: Stft, spectrum: Tensor) -> Tensor:
    mask = interpolate(mask, stft.frequencies_hz(), native.frequencies_hz(), dim=-2)
    if native.rate_hz > stft.rate_hz:
        low, high = (int(share * stft.rate_hz / 2 / native.bin_hz) for share in _EDGE_BAND)
        weight = spectrum[:, low:high].abs().square().sum(0) + 1e-20
        treble = (mask[low:high].real * weight).sum(0) / weight.sum(0)
        top = int(stft.rate_hz / 2 / native.bin_hz) + 1
        mask = torch.cat([mask[:top], treble.expand(len(mask) - top, -1)])
    return mask
