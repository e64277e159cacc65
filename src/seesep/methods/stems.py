"""From masks to stems at the input's rate, for a whole scene or window by window."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from seesep.dsp import Stft, apply_masks
from seesep.media import Audio
from seesep.scene import Scene

_BLOCK_SAMPLES = 1 << 21  # per block of masking, over all channels


class Window(NamedTuple):
    """A stretch of a scene, and how far it overlaps the stretches before and after it."""

    start_s: float
    stop_s: float
    fade_in_s: float = 0.0
    fade_out_s: float = 0.0


def windows(duration_s: float, length_s: float, overlap_s: float) -> list[Window]:
    """Equal windows of at most `length_s` that cover a scene, each overlapping the next."""
    if duration_s <= length_s:
        return [Window(0.0, duration_s)]
    count = math.ceil((duration_s - overlap_s) / (length_s - overlap_s))
    step_s = (duration_s - overlap_s) / count
    return [
        Window(
            index * step_s,
            duration_s if index == count - 1 else (index + 1) * step_s + overlap_s,
            overlap_s if index > 0 else 0.0,
            overlap_s if index < count - 1 else 0.0,
        )
        for index in range(count)
    ]


class Stems:
    """Collects each source's sound, cross-fading where windows overlap.

    Attributes:
        audio: One stem per source. The list grows when a later window brings a new source.
    """

    def __init__(self, scene: Scene, count: int = 0) -> None:
        self._mixture = scene.audio
        self.audio: list[Audio] = []
        self._grow(count)

    def add(
        self, window: Window, masks: Tensor, stft: Stft, sources: Sequence[int] | None = None
    ) -> None:
        """Mask one window of the mixture and add the result to the stems.

        Args:
            window: The stretch; frame 0 of the masks is centred on its start.
            masks: `(sources, freq, frames)` on the grid of `stft`.
            stft: The transform of the masks, at any rate.
            sources: The stem of each mask; by default the first ones, in order.
        """
        sources = range(len(masks)) if sources is None else sources
        self._grow(max(sources, default=-1) + 1)
        rate_hz = self._mixture.rate_hz
        first = round(window.start_s * rate_hz)
        last = min(round(window.stop_s * rate_hz), self._mixture.samples)
        step = max(_BLOCK_SAMPLES // self._mixture.channels, rate_hz)
        margin_frames = math.ceil(stft.n_fft / stft.hop_samples)
        for start in range(first, last, step):
            stop = min(start + step, last)
            frame = max(int((start - first) / rate_hz / stft.hop_s) - margin_frames, 0)
            low = first + round(frame * stft.hop_s * rate_hz)
            high = stop + round(margin_frames * stft.hop_s * rate_hz)
            frames = math.ceil((high - low) / rate_hz / stft.hop_s) + 2
            block = self._mixture.centred(low, high).to(masks.device)
            parts = apply_masks(block, rate_hz, masks[..., frame : frame + frames], stft)
            faded = parts[..., start - low : stop - low].cpu() * _fade(window, start, stop, rate_hz)
            for source, part in zip(sources, faded, strict=True):
                self.audio[source].add(start, part)

    def _grow(self, count: int) -> None:
        mixture = self._mixture
        while len(self.audio) < count:
            self.audio.append(Audio(mixture.rate_hz, mixture.channels, mixture.samples))


def mask_scene(scene: Scene, masks: Tensor, stft: Stft) -> list[Audio]:
    """The stems of `(sources, freq, frames)` masks that cover the whole scene."""
    stems = Stems(scene, len(masks))
    stems.add(Window(0.0, scene.duration_s), masks, stft)
    return stems.audio


def _fade(window: Window, start: int, stop: int, rate_hz: int) -> Tensor:
    times_s = torch.arange(start, stop, dtype=torch.float64) / rate_hz
    gain = torch.ones_like(times_s)
    if window.fade_in_s:
        gain = gain.minimum((times_s - window.start_s) / window.fade_in_s)
    if window.fade_out_s:
        gain = gain.minimum((window.stop_s - times_s) / window.fade_out_s)
    return gain.clamp(min=0).float()
