"""The harmonic sound that starts at an onset: its pitch (section V-D) and course (Table IV).

Spectrograms here are `(freq, frames)` at the paper's hop of 40 ms, which its ratios refer to.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from seesep.methods.onsets.audio import NO_FLOOR, relative_rise

CANDIDATES_PER_OCTAVE = 96
PITCH_FLOOR_SHARE = 0.2  # of the frame's loudest bin; a low floor lets sidelobes and noise vote
HALVING_SHARE = 0.25
LARGEST_DIVISION = 5
GLIDE_SEMITONES = 0.5  # per frame, either way
GLIDE_CANDIDATES = 21
TRACKING_FLOOR_SHARE = 0.02  # of the sound's loudest harmonic
SIXTEEN_BITS = 2.0**15
ATTACK_FRAMES = 3  # two for the window to fill with a new sound, and one for the sound to swell


@dataclass(frozen=True)
class Notes:
    """Tracked sounds. Frame 0 of each is the frame of its own onset.

    Attributes:
        pitch_hz: `(notes, frames)`; it means nothing once the note has ended.
        amplitudes: `(notes, harmonics, frames)`; zero where a harmonic is not active (Eq. 36).
    """

    pitch_hz: Tensor
    amplitudes: Tensor


def onset_pitch(
    magnitude: Tensor,
    frames: Tensor,
    *,
    bin_hz: float,
    harmonics: int,
    range_hz: tuple[float, float],
    refined: bool = True,
) -> Tensor:
    """The pitch of what is new at each onset, by the harmonic product spectrum of Eq. 31.

    The frames on either side of the onset are compared, because its own frame holds only half of
    the new sound. The product is of `1 + rise`, so one missing harmonic does not zero it, and
    harmonic `k` has the power `k ** -0.5`. That favours the true pitch over its fractions; one
    that wins all the same is known by the emptiness of its other harmonics, and multiplied back.

    Args:
        magnitude: `(freq, frames)`.
        frames: `(notes,)`, the frame of each onset.
        bin_hz: The spacing of the bins.
        harmonics: The paper's K.
        range_hz: The lowest and highest pitch.
        refined: If not, it is the plain product for the onset's own frame, as in the paper.

    Returns:
        `(notes,)` in Hz.
    """
    padded = functional.pad(magnitude, (1, 1))
    before, now = padded[:, frames], padded[:, frames + 1 + refined]
    floor = PITCH_FLOOR_SHARE * now.amax(0, keepdim=True) * (1 if refined else NO_FLOOR)
    rise = relative_rise(now, before, floor, drift_bins=1)
    count = int(math.log2(range_hz[1] / range_hz[0]) * CANDIDATES_PER_OCTAVE) + 1
    grid_hz = range_hz[0] * torch.exp2(torch.arange(count).to(rise) / CANDIDATES_PER_OCTAVE)
    orders = torch.arange(1, harmonics + 1).to(rise)
    notes = torch.arange(len(frames), device=frames.device)
    logs = _read(rise.log1p(), grid_hz[:, None] * orders / bin_hz, notes[:, None, None])
    best = (logs @ orders.rsqrt() if refined else (logs.expm1() + NO_FLOOR).log().sum(-1)).argmax(
        -1
    )
    pitch_hz, logs = grid_hz[best], logs[notes, best]
    factor = torch.ones_like(pitch_hz)
    for multiple in range(2, min(harmonics, LARGEST_DIVISION) + 1):
        shared = logs[:, multiple - 1 :: multiple]
        others = (logs.sum(-1) - shared.sum(-1)) / (harmonics - shared.shape[-1])
        hollow = (others < HALVING_SHARE * shared.mean(-1)) & (logs[:, 0] < shared.amax(-1) / 2)
        factor = torch.where(hollow & (multiple * pitch_hz <= range_hz[1]), multiple, factor)
    return pitch_hz * factor


def track_notes(
    magnitude: Tensor,
    frames: Tensor,
    pitch_hz: Tensor,
    *,
    bin_hz: float,
    harmonics: int,
    min_harmonics: int,
    interference_ratio: float,
    fade_ratio: float,
    max_frames: int,
    refined: bool = True,
) -> Notes:
    """Follow every note from its onset until it has too few harmonics left (Table IV).

    Step 2 sums the logarithms, as the appendix describes it; squaring them, as the table prints
    it, would favour the emptiest bins of a quiet recording. The ratios are tested only after the
    attack, in which every harmonic of the note itself grows like an interference.

    Args:
        magnitude: `(freq, frames)`.
        frames: `(notes,)`, the frame of each onset.
        pitch_hz: `(notes,)`, the pitch there.
        bin_hz: The spacing of the bins.
        harmonics: The paper's K.
        min_harmonics: A note with fewer active harmonics has ended.
        interference_ratio: A harmonic that grows this much in a frame is dropped (Eq. 35).
        fade_ratio: So is one that shrinks to this.
        max_frames: The longest note.
        refined: If not, it is Table IV as printed, for samples on the scale of 16 bits.
    """
    padded = functional.pad(magnitude, (0, max_frames))
    orders = torch.arange(1, harmonics + 1).to(padded)
    glides = torch.exp2(torch.linspace(-1, 1, GLIDE_CANDIDATES).to(padded) * GLIDE_SEMITONES / 12)
    notes = torch.arange(len(frames), device=frames.device)
    level = _read(padded, pitch_hz[:, None] * orders / bin_hz, frames[:, None])
    active = torch.ones_like(level, dtype=torch.bool)
    pitches, amplitudes = [pitch_hz], [level]
    for age in range(1, max_frames):
        nearby_hz = pitch_hz[:, None] * glides
        levels = _read(padded, nearby_hz[..., None] * orders / bin_hz, frames[:, None, None] + age)
        floor = TRACKING_FLOOR_SHARE * levels.amax((1, 2), keepdim=True)
        logs = (levels / floor.clamp_min(torch.finfo(floor.dtype).tiny)).log1p()
        if not refined:
            logs = (levels * SIXTEEN_BITS).clamp_min(1).log().square()
        best = (logs * active[:, None]).sum(-1).argmax(-1)
        pitch_hz, previous, level = nearby_hz[notes, best], level, levels[notes, best]
        if age > ATTACK_FRAMES * refined:
            active &= (level < interference_ratio * previous) & (level > fade_ratio * previous)
            active &= active.sum(-1, keepdim=True) >= min_harmonics
        pitches.append(pitch_hz)
        amplitudes.append(level * active)
    return Notes(torch.stack(pitches, -1), torch.stack(amplitudes, -1))


def _read(spectra: Tensor, bins: Tensor, columns: Tensor) -> Tensor:
    """`spectra[bins, columns]` at fractional bins, and zero above the top one."""
    top = len(spectra) - 1
    below = bins.long().clamp(max=top - 1)
    between = torch.lerp(spectra[below, columns], spectra[below + 1, columns], bins - below)
    return torch.where(bins <= top, between, 0)
