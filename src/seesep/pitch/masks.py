"""Harmonic soft masks from pitch streams.

Each source is a comb of partials at its pitch. The combs start with amplitudes 1/h, so partials
that overlap are shared by the inverse square of their harmonic numbers (the usual rule). The
amplitudes are then fitted to the mixture as a product of a loudness per frame, a weight per
harmonic and a spectral envelope, so that what a source shows in its clear partials decides its
share of the overlapped ones. A last step fits each note's own partials.
"""

import torch
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat
from torch import Tensor

from seesep.config import Settings
from seesep.dsp import Stft, ratio_masks
from seesep.pitch.scale import HOP_S, MIDI_ROWS, hz_to_midi

MASK_STFT = Stft(22_050, 2048, 441)

_LOBE_HZ = 8.0  # half the width of a steady partial under the window of MASK_STFT
_LOBE_SHARE = 0.004  # it widens with frequency, for vibrato and for errors of pitch
_BETWEEN_PARTIALS = 0.01  # breath and bow noise, against the nearest partial
_FITTED_HARMONICS = 30
_BANDS_PER_OCTAVE = 4
_LOWEST_BAND_HZ = 50.0


class MaskSettings(Settings):
    """See `configs/method/pitch_streams.yaml`."""

    iterations: NonNegativeInt
    hold_s: NonNegativeFloat
    power: PositiveFloat


def harmonic_masks(magnitude: Tensor, f0_hz: Tensor, settings: MaskSettings) -> Tensor:
    """Masks ``(sources, freq, frames)`` that sum to 1 where any source has a pitch, else to 0.

    Args:
        magnitude: The mixture under `MASK_STFT`, ``(freq, frames)``.
        f0_hz: Streams ``(sources, frames)`` on the 10 ms clock, which starts with the mixture.
        settings: See `MaskSettings`.
    """
    step, frames = round(MASK_STFT.hop_s / HOP_S), magnitude.shape[1]
    f0_hz = torch.nn.functional.pad(f0_hz, (0, frames * step - f0_hz.shape[1]))
    f0_hz = hold_pitches(f0_hz.to(magnitude), round(settings.hold_s / HOP_S))[:, ::step]
    models = harmonic_models(
        magnitude / magnitude.amax().clamp_min(1e-30), f0_hz, settings.iterations
    )
    return ratio_masks(models / models.amax(0).clamp_min(1e-30), power=settings.power) * (
        f0_hz > 0
    ).any(0)


def hold_pitches(f0_hz: Tensor, frames: int) -> Tensor:
    """Extend each note into the silence around it, to catch its attack and release."""
    for _ in range(frames):
        padded = torch.nn.functional.pad(f0_hz, (1, 1))
        neighbour = torch.where(padded[:, :-2] > 0, padded[:, :-2], padded[:, 2:])
        f0_hz = torch.where(f0_hz > 0, f0_hz, neighbour)
    return f0_hz


def harmonic_models(magnitude: Tensor, f0_hz: Tensor, iterations: int) -> Tensor:
    """Each source's magnitude ``(sources, freq, frames)``, fitted under the KL divergence.

    Args:
        magnitude: The mixture under `MASK_STFT`, ``(freq, frames)``.
        f0_hz: Streams on the same frames, ``(sources, frames)``.
        iterations: Rounds of multiplicative updates. With 0 the combs keep their 1/h shape.
    """
    frequency = MASK_STFT.frequencies_hz().to(magnitude)[:, None]
    pitch = f0_hz.clamp_min(1)[:, None]
    harmonic = (frequency / pitch).round_().clamp_min_(1)
    partial = harmonic * pitch
    distance = (frequency - partial).square_() / (_LOBE_HZ**2 + (_LOBE_SHARE * partial).square_())
    models = ((1 + distance / 2) ** -2 + _BETWEEN_PARTIALS) / harmonic * (f0_hz > 0)[:, None]

    frame = torch.arange(magnitude.shape[1], device=magnitude.device)
    number = harmonic.clamp_max_(_FITTED_HARMONICS).long() - 1
    band = (_BANDS_PER_OCTAVE * torch.log2((frequency / _LOWEST_BAND_HZ).clamp_min(1))).long()
    for _ in range(iterations):
        _rescale(models, magnitude, frame, len(frame))
        _rescale(models, magnitude, number, _FITTED_HARMONICS)
        _rescale(models, magnitude, band, len(frequency))
    if iterations:
        note = hz_to_midi(pitch).round().long().clamp(0, MIDI_ROWS - 1)
        _rescale(
            models, magnitude, note * _FITTED_HARMONICS + number, MIDI_ROWS * _FITTED_HARMONICS
        )
    return models


def _rescale(models: Tensor, magnitude: Tensor, group: Tensor, groups: int) -> None:
    """One multiplicative update of a gain that each source shares over a group of bins."""
    index = group.expand_as(models).flatten(1)
    claimed = models * (magnitude / models.sum(0).clamp_min(1e-20))
    wanted, given = (
        models.new_full((len(models), groups), 1e-20).scatter_add_(1, index, part.flatten(1))
        for part in (claimed, models)
    )
    models.mul_((wanted / given).gather(1, index).view_as(models))
