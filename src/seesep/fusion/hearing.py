"""A vector for each bin of a stretch: what the ear makes of it, and whose pitch it lies on."""

from functools import cache
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional as F

from seesep.checkpoint import load_tensors
from seesep.dsp import interpolate
from seesep.nets.ear import ROWS, STFT, Ear
from seesep.pitch.masks import MASK_STFT, MaskSettings, harmonic_masks
from seesep.pitch.scale import HOP_S

WEIGHTS_FILE = Path(__file__).with_name("ear.pt")
_VIEWS = ((0, 0), (5, 13), (-5, 3))  # shifts in rows and frames, off the grid of the ear's strides
_ON_PARTIAL_HZ, _ON_PARTIAL_SHARE = 12.0, 0.006
# The share of the energy that lies on the streams' partials, and then how much the streams count.
_TONALITY, _PITCH_WEIGHT = torch.tensor([0.35, 0.6, 0.85, 0.95]), torch.tensor([0, 0.18, 0.18, 0.4])


@cache
def shipped_ear(device: torch.device) -> Ear:
    """The network that `python -m seesep.training.ear` made."""
    with torch.random.fork_rng(devices=[]):
        ear = Ear()
    ear.load_state_dict(load_tensors(WEIGHTS_FILE))
    return ear.to(device).eval().requires_grad_(False)


def timbre_vectors(ear: Ear, power: Tensor, views: int) -> Tensor:
    """The ear's vectors for a warped `(rows, frames)` power, `(rows, frames, d)`.

    They are averaged over up to three slightly shifted `views`, whose errors differ.
    """
    rows, total = torch.arange(ROWS, device=power.device), power.new_zeros(())
    for up, late in _VIEWS[:views]:
        shifted = F.pad(power[(rows + up).clamp(0, ROWS - 1)], (late, 0))
        vectors = ear(shifted[None])[0].unflatten(0, shifted.shape)
        total = total + vectors[(rows - up).clamp(0, ROWS - 1), late:]
    return total / views


def with_pitch(
    vectors: Tensor,
    ear: Ear,
    power: Tensor,
    magnitude: Tensor,
    f0_hz: Tensor,
    settings: MaskSettings,
) -> Tensor:
    """Append each pitch stream's share of each bin, the more heavily the more tonal the sound is.

    The ear tells kinds of sound apart; streams tell apart two voices of one kind.

    Args:
        vectors: `(rows, frames, d)`.
        ear: For its frequency warp.
        power: The stretch under the ear's transform, not warped, `(freq, frames)`.
        magnitude: The stretch under `MASK_STFT`, which has the same frames.
        f0_hz: `(streams, frames)` on the 10 ms clock, from the stretch's start.
        settings: Of the harmonic masks.
    """
    frames = power.shape[-1]
    masks = harmonic_masks(magnitude, f0_hz, settings)
    masks = interpolate(
        F.pad(masks, (0, frames - masks.shape[-1])),
        MASK_STFT.frequencies_hz(),
        STFT.frequencies_hz(),
        dim=-2,
    )
    shares = ear.warp(masks * power) / (ear.warp(power) + 1e-30)
    weight = interpolate(
        _PITCH_WEIGHT.to(power), _TONALITY.to(power), _tonality(magnitude, f0_hz)[None]
    )
    return torch.cat([vectors * (1 - weight).sqrt(), shares.permute(1, 2, 0) * weight.sqrt()], -1)


def _tonality(magnitude: Tensor, f0_hz: Tensor) -> Tensor:
    pitch = f0_hz[:, None, :: round(MASK_STFT.hop_s / HOP_S)].to(magnitude)
    pitch = F.pad(pitch, (0, magnitude.shape[-1] - pitch.shape[-1]))
    frequency = MASK_STFT.frequencies_hz().to(magnitude)[:, None]
    partial = (frequency / pitch.clamp(min=1)).round().clamp(min=1) * pitch
    near = ((frequency - partial).abs() < _ON_PARTIAL_HZ + _ON_PARTIAL_SHARE * frequency) & (
        pitch > 0
    )
    return (magnitude.square() * near.any(0)).sum() / (magnitude.square().sum() + 1e-30)
