"""The one short-time Fourier transform."""

from dataclasses import dataclass
from typing import Literal

import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import pad

_WINDOWS = {"hann": torch.hann_window, "hamming": torch.hamming_window}
_LEAST_WEIGHT = 1e-11  # of a sample that no window covers


@dataclass(frozen=True)
class Stft:
    """An unnormalised STFT with a periodic window, whose frame n is centred on sample n * hop.

    The ends are padded with zeros, so a signal of any length has at least one frame.
    `fft_samples` pads each window with zeros; None means the window's own length.
    """

    rate_hz: int
    window_samples: int
    hop_samples: int
    window: Literal["hann", "hamming"] = "hann"
    fft_samples: int | None = None

    @property
    def n_fft(self) -> int:
        return self.fft_samples or self.window_samples

    @property
    def bins(self) -> int:
        return self.n_fft // 2 + 1

    @property
    def bin_hz(self) -> float:
        return self.rate_hz / self.n_fft

    @property
    def hop_s(self) -> float:
        return self.hop_samples / self.rate_hz

    def __call__(self, waveform: Tensor) -> Tensor:
        """`(..., samples)` to a complex `(..., freq, frames)`."""
        spectrum = torch.stft(
            waveform.reshape(-1, waveform.shape[-1]),
            self.n_fft,
            self.hop_samples,
            self.window_samples,
            self._window_like(waveform),
            pad_mode="constant",
            return_complex=True,
        )
        return spectrum.reshape(*waveform.shape[:-1], *spectrum.shape[-2:])

    def inverse(self, spectrum: Tensor, samples: int) -> Tensor:
        """A complex `(..., freq, frames)` to `(..., samples)`."""
        # torch.istft takes twice as long, and waits for a GPU to check the window.
        before = (self.n_fft - self.window_samples) // 2
        window = self._window_like(spectrum.real)
        frames = torch.fft.irfft(spectrum.mT, self.n_fft).narrow(-1, before, self.window_samples)
        sound = self._overlap_add(frames * window)
        weight = self._overlap_add(window.square().expand(spectrum.shape[-1], -1))
        kept = slice(self.n_fft // 2 - before, self.n_fft // 2 - before + samples)
        sound = sound[..., kept] / weight[kept].clamp(min=_LEAST_WEIGHT)
        return pad(sound, (0, samples - sound.shape[-1]))

    def frame_count(self, samples: int) -> int:
        return (samples - self.n_fft % 2) // self.hop_samples + 1

    def times_s(self, frames: int) -> Tensor:
        """The centre of each frame, `(frames,)` in float64."""
        return torch.arange(frames, dtype=torch.float64) * self.hop_s

    def frequencies_hz(self) -> Tensor:
        """The centre of each bin, `(freq,)` in float64."""
        return torch.arange(self.bins, dtype=torch.float64) * self.bin_hz

    def at_rate(self, rate_hz: int) -> "Stft":
        """The transform with the same window and hop in seconds at another sample rate."""
        if rate_hz == self.rate_hz:
            return self
        ratio = rate_hz / self.rate_hz
        window, hop = round(self.window_samples * ratio), max(1, round(self.hop_samples * ratio))
        padded = 2 * next_fast_len(max(round(self.n_fft * ratio), window) // 2 + 1, real=True)
        return Stft(rate_hz, window, hop, self.window, padded)

    def _overlap_add(self, frames: Tensor) -> Tensor:
        """From `(..., frames, window)` to `(..., samples)`."""
        count, parts = frames.shape[-2], frames.split(self.hop_samples, -1)
        hops = frames.new_zeros(*frames.shape[:-2], count + len(parts) - 1, self.hop_samples)
        for late, part in enumerate(parts):
            hops[..., late : late + count, : part.shape[-1]] += part
        return hops.flatten(-2)

    def _window_like(self, like: Tensor) -> Tensor:
        return _WINDOWS[self.window](self.window_samples, dtype=like.dtype, device=like.device)


def power_of(spectrum: Tensor) -> Tensor:
    """The squared magnitude of a complex tensor, without the slow root that `abs` takes."""
    return spectrum.real.square() + spectrum.imag.square()
