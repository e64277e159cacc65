"""Warps of the frequency axis between STFT bins and the rows that a network sees."""

import math
from typing import Literal

import torch
from torch import Tensor, nn

from seesep.dsp.resampling import interpolate
from seesep.dsp.stft import Stft

Scale = Literal["mel", "log"]
_MEL_CORNER_HZ = 700.0
_LOG_BASE = 21.0  # Sound of Pixels spaces its rows as 21 ** u


class FrequencyWarp(nn.Module):
    """Maps `(..., bins, frames)` to `(..., rows, frames)` and back. Both ways keep constants.

    `mel` rows are evenly spaced in mel and average the bins under a triangle, so that no partial
    falls between two rows. `log` rows are Sound of Pixels' point samples, which its weights need.
    """

    down: Tensor
    up: Tensor

    def __init__(self, stft: Stft, rows: int, scale: Scale) -> None:
        super().__init__()
        base = 1 + stft.rate_hz / 2 / _MEL_CORNER_HZ if scale == "mel" else _LOG_BASE
        row_axis = torch.linspace(0, 1, rows, dtype=torch.float64, device="cpu")
        bin_axis = torch.linspace(0, 1, stft.bins, dtype=torch.float64, device="cpu")
        up = _reader(row_axis, torch.log1p(bin_axis * (base - 1)) / math.log(base))
        down = _reader(bin_axis, (base**row_axis - 1) / (base - 1))
        if scale == "mel":
            coverage = up.sum(0)[:, None]
            down = torch.where(coverage > 1, up.T / coverage, down)
        self.register_buffer("down", down.float(), persistent=False)
        self.register_buffer("up", up.float(), persistent=False)

    def forward(self, spectrogram: Tensor) -> Tensor:
        return self.down.to(spectrogram.dtype) @ spectrogram

    def inverse(self, warped: Tensor) -> Tensor:
        return self.up.to(warped.dtype) @ warped


def _reader(known: Tensor, wanted: Tensor) -> Tensor:
    """The `(wanted, known)` matrix of linear interpolation."""
    return interpolate(torch.eye(len(known), dtype=known.dtype, device="cpu"), known, wanted, dim=0)
