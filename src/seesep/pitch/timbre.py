"""Timbre vectors of single pitches within a mixture (Duan, Han and Pardo 2014)."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor

from seesep.pitch.peaks import Peaks
from seesep.pitch.scale import QUARTER_TONE, RATE_HZ, harmonic_offsets, midi_to_hz

_CEPSTRUM_ORDER = 21


def harmonic_levels(peaks: Peaks, midi: Tensor) -> Tensor:
    """Level in dB of the peak within a quarter tone of each harmonic, or 0.

    Args:
        peaks: ``(frames, peaks)``.
        midi: ``(streams, frames)``, 0 for none.

    Returns:
        ``(streams, frames, HARMONICS)``.
    """
    harmonics = (midi.T[:, :, None] + harmonic_offsets(midi)).flatten(1)
    nearest = peaks.nearest(harmonics)
    found = (peaks.midi.gather(1, nearest) - harmonics).abs() <= QUARTER_TONE
    levels = (peaks.level_db.gather(1, nearest) * found).clamp_min(0)
    return levels.unflatten(1, (len(midi), -1)).transpose(0, 1) * (midi > 0)[:, :, None]


def harmonic_structure(peaks: Peaks, midi: Tensor) -> Tensor:
    """:func:`harmonic_levels` at unit norm: the feature for instruments."""
    return F.normalize(harmonic_levels(peaks, midi), dim=2)


def uniform_discrete_cepstrum(peaks: Peaks, midi: Tensor) -> Tensor:
    """Cepstrum of a log spectrum that is 0 except at the harmonics: the feature for speech.

    Returns:
        ``(streams, frames, 21)`` at unit norm.
    """
    frequency = midi_to_hz(midi[:, :, None] + harmonic_offsets(midi)) / RATE_HZ
    order = torch.arange(_CEPSTRUM_ORDER).to(midi)
    basis = torch.cos(2 * math.pi * frequency[..., None] * order) * torch.where(
        order > 0, 2**0.5, 1
    )
    return F.normalize(torch.einsum("sth,sthp->stp", harmonic_levels(peaks, midi), basis), dim=2)
