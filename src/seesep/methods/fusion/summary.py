"""What the masks say about each source: when it sounds, and what it sounds like."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from seesep.methods.fusion.clustering import Segment
from seesep.methods.fusion.network.grid import STFT
from seesep.scene import Series
from seesep.sound_classes import SOUND_CLASSES

_STEP_S = 0.1
_AUDIBLE = 1e-3  # of the power of the loudest moment; less is a rest
_ACTIVE_DB, _ACTIVE_WIDTH_DB = -20.0, 4.0  # against the source's loud moments
_SEVERAL = 0.12  # if a split of a source explains this much scatter, it likely is two


class Summary:
    """Adds up over the segments of a recording."""

    def __init__(self, sources: int, duration_s: float) -> None:
        self._power = torch.zeros(sources, math.ceil(duration_s / _STEP_S) + 1, dtype=torch.float64)
        self._kept, self._split = torch.zeros(2, sources, dtype=torch.float64)
        self._classes = torch.zeros(sources, len(SOUND_CLASSES), dtype=torch.float64)

    def add(
        self, start_s: float, masks: Tensor, power: Tensor, segment: Segment, shares: Tensor
    ) -> None:
        """Take in a segment.

        Args:
            start_s: Where it begins.
            masks: `(sources, freq, frames)`.
            power: Of the mixture at an RMS of 1, `(freq, frames)`.
            segment: Its clusters.
            shares: `(sources, clusters)`.
        """
        masks, power = masks.cpu().double(), power.cpu().double() * segment.level**2
        kept = (masks.square() * power).sum(1)
        self._kept += kept.sum(1)
        self._split += segment.clusters.split_gain(shares) * kept.sum(1)
        self._note_power(self._power, start_s, kept)
        if segment.classes is not None:
            self._classes += segment.level * (shares * segment.clusters.masses) @ segment.classes

    def add_stem(
        self, source: int, start_s: float, power: Tensor, level: float, classes: Tensor | None
    ) -> None:
        """Take in a segment of a source whose sound is given, with its `(classes,)` if known."""
        over_time = power.sum(0, keepdim=True).cpu().double() * level**2
        self._note_power(self._power[source : source + 1], start_s, over_time)
        if classes is not None:
            self._classes[source] += level * classes.cpu()

    def classes(self, sources: Sequence[int]) -> Tensor | None:
        """The probability of each of `SOUND_CLASSES` for these sources together, if it is known."""
        total = self._classes[sources].sum(0)
        return total / total.sum() if total.any() else None

    def seems_several(self, source: int) -> bool:
        """Whether the source falls into two parts that are as unlike as two sources are."""
        return bool(self._split[source] > _SEVERAL * self._kept[source])

    @staticmethod
    def _note_power(loudest: Tensor, start_s: float, power: Tensor) -> None:
        steps = ((start_s + STFT.times_s(power.shape[1])) / _STEP_S).round().long()
        steps = steps.clamp(max=loudest.shape[1] - 1).expand_as(power)
        loudest.scatter_reduce_(1, steps, power, "amax")

    def activity(self, sources: Sequence[int]) -> Series:
        """Near 1 while these sources together are within 20 dB of their loud moments."""
        power = self._power[sources].sum(0)
        loud = power[power >= _AUDIBLE * power.max()].quantile(0.95)
        level_db = 10 * (power / (loud + 1e-60) + 1e-12).log10()
        values = ((level_db - _ACTIVE_DB) / _ACTIVE_WIDTH_DB).sigmoid().float()
        return Series(torch.arange(len(power), dtype=torch.float64) * _STEP_S, values)
