"""Units shared by the pitch modules.

A pitch track is a tensor ``(voices, frames)`` in which 0 means silence. Frame ``t`` is centred at
``t * HOP_S`` seconds. Sound is mono at ``RATE_HZ``.
"""

import torch
from torch import Tensor

RATE_HZ = 44_100
HOP_SAMPLES = 441
HOP_S = HOP_SAMPLES / RATE_HZ
HARMONICS = 50
QUARTER_TONE = 0.5  # in semitones
MIDI_ROWS = 138  # one for each MIDI number up to the Nyquist frequency, which is at 136.8


def hz_to_midi(hz: Tensor) -> Tensor:
    """Convert frequencies to fractional MIDI numbers; 0 stays 0."""
    return torch.where(hz > 0, 69 + 12 * torch.log2(hz.clamp_min(1e-6) / 440), 0)


def midi_to_hz(midi: Tensor) -> Tensor:
    """Convert fractional MIDI numbers to frequencies; 0 stays 0."""
    return torch.where(midi > 0, 440 * torch.exp2((midi - 69) / 12), 0)


def harmonic_offsets(like: Tensor) -> Tensor:
    """Semitones from a fundamental up to each of its harmonics, ``(HARMONICS,)``."""
    return 12 * torch.log2(torch.arange(1, HARMONICS + 1, device=like.device, dtype=like.dtype))
