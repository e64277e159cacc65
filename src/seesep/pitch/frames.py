"""Cuts a recording of any length into blocks of frames, 10 ms apart."""

import math
from collections.abc import Iterator

import torch
from torch import Tensor

from seesep.media import Audio
from seesep.pitch.scale import HOP_S, HOP_SAMPLES, RATE_HZ

BLOCK_FRAMES = 64  # the likelihood of a block then fits in the processor's cache
_READ_FRAMES = 16 * BLOCK_FRAMES


def frame_count(audio: Audio) -> int:
    """Number of frames whose centre lies within a recording."""
    return max(math.ceil(audio.duration_s / HOP_S - 1e-6), 1)


def frame_times_s(frames: int) -> Tensor:
    """The centre of each frame, ``(frames,)`` in float64."""
    return torch.arange(frames, dtype=torch.float64) * HOP_S


def framed_blocks(
    audio: Audio, window_samples: int, device: torch.device | None = None
) -> Iterator[tuple[slice, Tensor]]:
    """Yield runs of frames, each with its samples ``(frames, window_samples)`` at ``RATE_HZ``."""
    count = frame_count(audio)
    for first in range(0, count, _READ_FRAMES):
        start = first * HOP_SAMPLES - window_samples // 2
        stop = start + (min(_READ_FRAMES, count - first) - 1) * HOP_SAMPLES + window_samples
        samples = audio.mono(RATE_HZ, start / RATE_HZ, stop / RATE_HZ).to(device)
        for index, block in enumerate(
            samples.unfold(0, window_samples, HOP_SAMPLES).split(BLOCK_FRAMES)
        ):
            at = first + index * BLOCK_FRAMES
            yield slice(at, at + len(block)), block


def mean_and_deviation(audio: Audio) -> tuple[float, float]:
    """Mean and standard deviation of a recording's mono signal."""
    total = energy = 0.0
    for start, block in audio.blocks():
        stop = start + block.shape[-1]
        mono = audio.mono(None, start / audio.rate_hz, stop / audio.rate_hz).double()
        total, energy = total + float(mono.sum()), energy + float(mono @ mono)
    mean = total / max(audio.samples, 1)
    return mean, math.sqrt(max(energy / max(audio.samples, 1) - mean**2, 0))
