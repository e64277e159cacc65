"""Sound of any length, with bounded memory."""

import math
import tempfile
import threading
import weakref
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from seesep.dsp import resample
from seesep.runtime.array_file import discard, no_room

_IN_MEMORY_BYTES = 32 << 20
_BLOCK_SAMPLES = 1 << 19
_OPPOSED = -0.5  # the correlation below which a channel counts as wired in opposite phase
_LEAST_OFFSET, _OFFSET_SPAN_S = 0.01, 0.5  # of the RMS; the mean of a shorter sound is part of it


class Audio:
    """Float32 samples with their rate. Past 32 MB they live in a temporary file.

    Several threads may read it and add to it.

    Args:
        rate_hz: Samples per second.
        channels: Number of channels.
        samples: Initial length, all of it silence.

    Attributes:
        layout: FFmpeg's name for the loudspeakers of more than two channels, if a file gave it.
    """

    def __init__(self, rate_hz: int, channels: int, samples: int = 0) -> None:
        self.rate_hz, self.channels, self.samples = rate_hz, channels, samples
        self.layout: str | None = None
        self._store = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._measured: tuple[Tensor, Tensor] | None = None
        self._lock = threading.RLock()
        weakref.finalize(self, discard, self._store)

    @classmethod
    def from_tensor(cls, waveform: Tensor, rate_hz: int) -> "Audio":
        """From `(samples,)` or `(channels, samples)`."""
        waveform = torch.atleast_2d(waveform)
        audio = cls(rate_hz, len(waveform))
        audio.write(0, waveform)
        return audio

    @property
    def duration_s(self) -> float:
        return self.samples / self.rate_hz

    def read(self, start: int = 0, stop: int | None = None) -> Tensor:
        """Samples `start` to `stop` as `(channels, samples)`, with silence outside the sound."""
        stop = self.samples if stop is None else stop
        block = np.zeros((max(stop - start, 0), self.channels), np.float32)
        inside = block[max(-start, 0) : max(self.samples - start, 0)]
        if inside.size:
            with self._lock:
                self._store.seek(max(start, 0) * 4 * self.channels)
                self._store.readinto(inside.data.cast("B"))
        return torch.from_numpy(np.ascontiguousarray(block.T))

    def centred(self, start: int, stop: int) -> Tensor:
        """`read` without a constant offset, which nobody hears and no source has made."""
        block = self.read(start, stop)
        block[:, max(-start, 0) : max(self.samples - start, 0)] -= self._measures()[0][:, None]
        return block

    def is_silent(self) -> bool:
        """Whether there is nothing but zeros, or a constant offset."""
        spans = ((start, start + block.shape[-1]) for start, block in self.blocks())
        return not any(self.centred(*span).any() for span in spans)

    def write(self, start: int, waveform: Tensor) -> None:
        """Put `(channels, samples)` at sample `start`, growing the sound if need be."""
        with self._lock:
            try:
                if (start + waveform.shape[-1]) * 4 * self.channels > _IN_MEMORY_BYTES:
                    self._store.rollover()  # first, or a long gap before `start` would fill memory
                self._store.seek(start * 4 * self.channels)
                self._store.write(waveform.detach().float().cpu().numpy().T.tobytes())
                self._store.flush()
            except OSError as error:
                raise no_room(error) from None
            self.samples, self._measured = max(self.samples, start + waveform.shape[-1]), None

    def add(self, start: int, waveform: Tensor) -> None:
        """Mix `(channels, samples)` in at sample `start`."""
        with self._lock:
            self.write(start, self.read(start, start + waveform.shape[-1]) + waveform.cpu())

    def blocks(self) -> Iterator[tuple[int, Tensor]]:
        """The whole sound as pairs of a first sample and a `(channels, samples)` block."""
        for start in range(0, self.samples, _BLOCK_SAMPLES):
            yield start, self.read(start, min(start + _BLOCK_SAMPLES, self.samples))

    def rms(self) -> float:
        """The root mean square over all channels and samples."""
        energy = sum(float(block.double().square().sum()) for _, block in self.blocks())
        return math.sqrt(energy / max(self.samples * self.channels, 1))

    def peak(self) -> float:
        """The largest magnitude of any sample."""
        return max((float(block.abs().max()) for _, block in self.blocks()), default=0.0)

    def mapped(self, matrix: Tensor) -> "Audio":
        """A new sound whose channels are `matrix`, `(new channels, channels)`, times these."""
        audio = Audio(self.rate_hz, len(matrix))
        for start, block in self.blocks():
            audio.write(start, matrix @ block)
        return audio

    def scaled(self, gain: float) -> "Audio":
        """This sound times `gain`; itself if that is 1."""
        if gain == 1:
            return self
        audio = self.mapped(gain * torch.eye(self.channels))
        audio.layout = self.layout
        return audio

    def mono(
        self, rate_hz: int | None = None, start_s: float = 0.0, stop_s: float | None = None
    ) -> Tensor:
        """One channel for analysis, `(samples,)` at `rate_hz`, with silence outside the sound.

        It is the mean of the channels, with any in opposite phase turned over so as not to cancel,
        and without a constant offset.
        """
        stop_s = self.duration_s if stop_s is None else stop_s
        return self.resampled(rate_hz or self.rate_hz, start_s, stop_s, self._measures()[1][None])[
            0
        ]

    def resampled(
        self, rate_hz: int, start_s: float, stop_s: float, matrix: Tensor | None = None
    ) -> Tensor:
        """A `centred` excerpt at `rate_hz`, `(channels, samples)`. `matrix` is as in `mapped`."""
        matrix = torch.eye(self.channels) if matrix is None else matrix
        first, count = round(start_s * rate_hz), max(1, round((stop_s - start_s) * rate_hz))
        # Whole periods of both clocks, with a margin for the filter, make any excerpt sample-exact.
        common = math.gcd(rate_hz, self.rate_hz)
        new, old = rate_hz // common, self.rate_hz // common
        margin = 0 if new == old else math.ceil(16 / min(new, old))
        result = torch.empty(len(matrix), count)
        for at in range(0, count, _BLOCK_SAMPLES):
            start, stop = first + at, first + min(at + _BLOCK_SAMPLES, count)
            low, high = start // new - margin, -(-stop // new) + margin
            block = resample(matrix @ self.centred(low * old, high * old), old, new)
            result[:, at : at + stop - start] = block[:, start - low * new : stop - low * new]
        return result

    def _measures(self) -> tuple[Tensor, Tensor]:
        """Each channel's offset, and its weight in the mono mix."""
        if self._measured is None:
            total = torch.zeros(self.channels, dtype=torch.float64)
            gram = torch.zeros(self.channels, self.channels, dtype=torch.float64)
            for _, block in self.blocks():
                total += block.double().sum(1)
                gram += block.double() @ block.double().T
            mean, gram = total / max(self.samples, 1), gram / max(self.samples, 1)
            by_chance = 25 / max(self.samples, 1)  # five standard errors of the mean of a noise
            plain = mean.square() > max(_LEAST_OFFSET**2, by_chance) * gram.diagonal()
            offset = mean * plain * (self.duration_s >= _OFFSET_SPAN_S)
            gram = gram - offset[:, None] * offset
            energy = gram.diagonal().clamp(min=0)
            loudest = energy.argmax()
            opposed = gram[loudest] < _OPPOSED * (energy * energy[loudest]).sqrt()
            opposed[loudest] = False
            self._measured = offset.float(), (1 - 2 * opposed.float()) / self.channels
        return self._measured
