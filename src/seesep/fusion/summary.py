"""What the masks say about each source: when it sounds, and how far to trust it."""

import math

import torch
from torch import Tensor

from seesep.nets.ear import STFT
from seesep.scene import Series

_STEP_S = 0.1
_ACTIVE_DB, _ACTIVE_WIDTH_DB = -20.0, 4.0  # against the source's loud moments
_HALF_TRUST_DB, _TRUST_WIDTH_DB = 4.0, 4.0
_SCATTER_AS_ERROR = 0.3  # a source that holds unlike atoms may be two, however firm its mask


class Summary:
    """Adds up over the stretches of a recording."""

    def __init__(self, sources: int, duration_s: float) -> None:
        self._power = torch.zeros(sources, math.ceil(duration_s / _STEP_S) + 1, dtype=torch.float64)
        self._kept, self._doubted = torch.zeros(2, sources, dtype=torch.float64)

    def add(self, start_s: float, masks: Tensor, power: Tensor, scatter: Tensor) -> None:
        """Take in a stretch.

        Args:
            start_s: Where it begins.
            masks: `(sources, freq, frames)`.
            power: Of the mixture, `(freq, frames)`.
            scatter: Among each source's atoms, `(sources,)`.
        """
        masks, power = masks.cpu().double(), power.cpu().double()
        kept = (masks.square() * power).sum(1)
        self._kept += kept.sum(1)
        self._doubted += (masks * (1 - masks).clamp(min=0) * power).sum((1, 2))
        self._doubted += _SCATTER_AS_ERROR * scatter * kept.sum(1)
        steps = ((start_s + STFT.times_s(kept.shape[1])) / _STEP_S).round().long()
        self._power.scatter_reduce_(
            1, steps.clamp(max=self._power.shape[1] - 1).expand_as(kept), kept, "amax"
        )

    def activity(self, source: int) -> Series:
        """Near 1 while the source is within 20 dB of its loud moments."""
        power = self._power[source]
        level_db = 10 * (power / (power.quantile(0.95) + 1e-60) + 1e-12).log10()
        values = ((level_db - _ACTIVE_DB) / _ACTIVE_WIDTH_DB).sigmoid().float()
        return Series(torch.arange(len(power), dtype=torch.float64) * _STEP_S, values)

    def confidence(self, source: int) -> float:
        """From 0 to 1: the SDR that the stem would have if its mask were each bin's true chance.

        A mask m then keeps m^2 of a bin's power and errs by m (1 - m) of it. Doubt about the
        grouping and doubt about the naming both draw masks towards one half, and so both count.
        """
        ratio = (self._kept[source] + 1e-70) / (self._doubted[source] + 1e-60)
        return float(((10 * ratio.log10() - _HALF_TRUST_DB) / _TRUST_WIDTH_DB).sigmoid())
