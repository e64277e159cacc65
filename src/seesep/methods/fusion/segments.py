"""The sound of a scene, segment by segment, as the clusters that are then assigned."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from seesep.dsp.stft import power_of
from seesep.media import Audio
from seesep.methods.fusion.network.grid import STFT
from seesep.methods.fusion.stereo import Directions
from seesep.runtime.array_file import ArrayFile


class Sound(NamedTuple):
    """One segment.

    Attributes:
        power: Of its mono mix brought to an RMS of 1, `(freq, frames)`.
        level: The RMS that it had.
        spectrum: Complex; its power is `power`.
    """

    power: Tensor
    level: float
    spectrum: Tensor

    @classmethod
    def of(cls, spectrum: Tensor, level: float) -> "Sound":
        return cls(power_of(spectrum), level, spectrum)


def segment_sound(audio: Audio, span_s: Sequence[float], device: torch.device) -> Sound:
    """The sound from the first to the second time of `span_s`."""
    sound = audio.mono(STFT.rate_hz, *span_s[:2])
    level = float(sound.double().square().mean().sqrt())
    return Sound.of(STFT(sound.to(device) / (level or 1)), level)


def segment_directions(
    stereo: Audio | None, span_s: Sequence[float], device: torch.device
) -> Directions | None:
    """The directions of the bins, if there are two channels that differ."""
    if stereo is None:
        return None
    sound = stereo.resampled(STFT.rate_hz, span_s[0], span_s[1])
    return Directions.of(STFT((sound / (sound.abs().max() + 1e-30)).to(device)))


class SoundStore:
    """`segment_sound` of each segment in a temporary file, so that it is transformed once."""

    def __init__(self, device: torch.device) -> None:
        self._file, self._levels, self._device = ArrayFile(), list[float](), device

    def append(self, sound: Sound) -> None:
        self._file.append(sound.spectrum.mT.cpu().numpy())
        self._levels.append(sound.level)

    def __iter__(self) -> Iterator[Sound]:
        for stored, level in zip(self._file, self._levels, strict=True):
            yield Sound.of(torch.from_numpy(stored).to(self._device).mT, level)


class MaskStore:
    """Each segment's masks in a temporary file, as they would fill the memory of a long video."""

    def __init__(self, device: torch.device) -> None:
        self._file, self._device = ArrayFile(), device

    def append(self, masks: Tensor) -> None:
        """Take `(groups, rows, frames)` that sum to 1."""
        self._file.append(masks.half().cpu().numpy())

    def __iter__(self) -> Iterator[Tensor]:
        for stored in self._file:
            masks = torch.from_numpy(stored).to(self._device, torch.float32)
            yield masks / masks.sum(0)  # half precision does not quite sum to one
