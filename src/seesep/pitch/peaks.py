"""Spectral peaks, the observation of Duan, Pardo and Zhang's (2010) multi-pitch model."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor

from seesep.media import Audio
from seesep.pitch.frames import framed_blocks, mean_and_deviation
from seesep.pitch.scale import RATE_HZ, hz_to_midi

LOWEST_MIDI = 27.0  # just under the open E string of the double bass
ABSENT_MIDI = 200.0  # pads a frame's peaks, and keeps them sorted
HIGHEST_HZ = 20_000.0

_FFT_SAMPLES = 8192
_REFERENCE_WINDOW = 2048  # levels are those of an unnormalised FFT with this window
_DYNAMIC_RANGE_DB = 50.0
_PROMINENCE_DB = 4.0
_AVERAGE_BINS = 75  # 400 Hz
_MOST_PEAKS = 160


@dataclass(frozen=True)
class Peaks:
    """The peaks of a run of frames, each field ``(frames, peaks)``, from low to high frequency.

    Attributes:
        midi: Frequency, or ``ABSENT_MIDI`` where a frame has fewer peaks than the widest.
        level_db: Level, with the recording at unit RMS.
        prominence_db: Height above the 400 Hz moving average of the spectrum.
    """

    midi: Tensor
    level_db: Tensor
    prominence_db: Tensor

    @property
    def present(self) -> Tensor:
        """Which entries are peaks and not padding."""
        return self.midi < ABSENT_MIDI

    def nearest(self, midi: Tensor) -> Tensor:
        """Index of the peak nearest to each frequency of ``midi``, ``(frames, queries)``."""
        above = torch.searchsorted(self.midi, midi.contiguous()).clamp_max(self.midi.shape[1] - 1)
        below = (above - 1).clamp_min(0)
        nearer = midi - self.midi.gather(1, below) <= self.midi.gather(1, above) - midi
        return torch.where(nearer, below, above)


def peak_blocks(
    audio: Audio, *, window_samples: int, silence_rms: float, device: torch.device | None = None
) -> Iterator[tuple[slice, Peaks]]:
    """Find the peaks of every frame, a block of frames at a time.

    The recording is scaled to zero mean and unit RMS first, as the amplitude model is absolute.

    Args:
        audio: The recording.
        window_samples: Length of the Hamming window at ``RATE_HZ``.
        silence_rms: A frame whose windowed samples are weaker than this has no peaks.
        device: Where to compute.

    Yields:
        The frames of a block, and their peaks.
    """
    mean, deviation = mean_and_deviation(audio)
    window = torch.hamming_window(window_samples, device=device)
    window = (
        window / deviation if deviation > 1e-6 * abs(mean) + 1e-12 else torch.zeros_like(window)
    )
    for frames, samples in framed_blocks(audio, window_samples, device):
        windowed = (samples - mean) * window
        sounding = windowed.square().mean(1, keepdim=True) > silence_rms**2
        spectrum = torch.fft.rfft(windowed * (_REFERENCE_WINDOW / window_samples), _FFT_SAMPLES)
        power = spectrum.real.square() + spectrum.imag.square()
        yield frames, _pick_peaks(10 * torch.log10(power + 1e-12), sounding)


def _pick_peaks(spectrum_db: Tensor, sounding: Tensor) -> Peaks:
    bin_hz = RATE_HZ / _FFT_SAMPLES
    spectrum_db = spectrum_db[:, : int(HIGHEST_HZ / bin_hz)]
    prominence = (spectrum_db - _moving_average(spectrum_db))[:, 1:-1]
    left, centre, right = spectrum_db[:, :-2], spectrum_db[:, 1:-1], spectrum_db[:, 2:]
    is_peak = (centre > left) & (centre >= right) & (prominence >= _PROMINENCE_DB) & sounding
    is_peak &= centre >= spectrum_db.amax(1, keepdim=True) - _DYNAMIC_RANGE_DB

    # A peak's neighbour is never a peak, so the loudest are sought among half as many pairs.
    paired, paired_bins = F.max_pool1d(
        centre.masked_fill(~is_peak, -torch.inf)[:, None], 2, return_indices=True
    )
    width = int(is_peak.sum(1).max().clamp(1, _MOST_PEAKS))
    bins = paired_bins[:, 0].gather(1, paired[:, 0].topk(width, sorted=False).indices)
    left, centre, right = (side.gather(1, bins) for side in (left, centre, right))
    shift = (left - right) / (2 * (left - 2 * centre + right)).clamp_max(-1e-9)
    midi = hz_to_midi((bins + 1 + shift) * bin_hz)
    present = is_peak.gather(1, bins) & (midi >= LOWEST_MIDI)
    midi, order = midi.masked_fill(~present, ABSENT_MIDI).sort(1)
    level = (centre - shift * (left - right) / 4).masked_fill(~present, 0)
    return Peaks(midi, level.gather(1, order), prominence.gather(1, bins).gather(1, order))


def _moving_average(spectrum_db: Tensor) -> Tensor:
    half = _AVERAGE_BINS // 2
    running = F.pad(spectrum_db, (half + 1, half), mode="reflect").cumsum(1)
    return (running[:, _AVERAGE_BINS:] - running[:, :-_AVERAGE_BINS]) / _AVERAGE_BINS
